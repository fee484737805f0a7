package main

import (
	"embed"
	"strconv"
	"strings"
)

//go:embed workload
var workloadFiles embed.FS

// workload is a database and a policy. Each has the table invoices, and a function per_query that gives a Staff user's keys.
type workload struct {
	name, policy string
	// variation is run after the reference schema. It is empty for the reference workload, which alone has targets.
	variation string
}

var workloads = []workload{
	{name: "erp", policy: "erp.yaml"},
	{name: "erp-upp", policy: "erp-upp.yaml"},
	{name: "uuid", policy: "erp.yaml", variation: "uuid.sql"},
	{name: "skew", policy: "erp.yaml", variation: "skew.sql"},
	{name: "lines", policy: "lines.yaml", variation: "lines.sql"},
	{name: "folders", policy: "folders.yaml", variation: "folders.sql"},
	{name: "personal", policy: "personal.yaml", variation: "personal.sql"},
}

func (w workload) isReference() bool { return w.variation == "" }

// size is how large a workload is made. Groups and counterparties grow with the users.
type size struct {
	Rows  int `json:"rows"`
	Users int `json:"users"`
}

// file returns a workload file with the sizes filled in.
func (s size) file(name string) string {
	text, err := workloadFiles.ReadFile("workload/" + name)
	if err != nil {
		panic(err)
	}
	return strings.NewReplacer(
		":rows", strconv.Itoa(s.Rows), ":users", strconv.Itoa(s.Users), ":groups", strconv.Itoa(max(s.Users/10, 4)),
		":parties", strconv.Itoa(s.Users*25), ":party_groups", strconv.Itoa(max(s.Users/4, 8)),
	).Replace(string(text))
}

// staff returns up to n users, evenly spread, whose only role is Staff: those for whom the peers answer.
func (s size) staff(n int) []int {
	var all, chosen []int
	for user := 2; user <= s.Users; user++ {
		if user%5 != 0 {
			all = append(all, user)
		}
	}
	n = min(n, len(all))
	for i := range n {
		chosen = append(chosen, all[i*len(all)/n])
	}
	return chosen
}

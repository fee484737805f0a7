//go:build unix

package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

// TestRecipes runs each recipe of the page: its tables, its rule, and the answers that it states.
func TestRecipes(t *testing.T) {
	block := func(section, language string) string {
		return regexp.MustCompile("(?s)```" + language + "\n(.*?)\n```").FindStringSubmatch(section)[1] + "\n"
	}
	sections := strings.Split(readShipped(t, "docs/recipes.md"), "\n## ")
	for _, recipe := range sections[1:] {
		title, _, _ := strings.Cut(recipe, "\n")
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			db, rule := pgtest.New(t), block(recipe, "yaml")
			db.Exec(block(sections[0], "sql") + block(recipe, "sql"))
			policy := block(sections[0], "yaml") + regexp.MustCompile(`(?m)^(.)`).ReplaceAllString(rule, "      $1")
			_, catalog, err := readCatalog(t.Context(), cdc.Config{URL: db.URL})
			if err != nil {
				t.Fatal(err)
			}
			if report, err := evaluator.Lint("policy.yaml", []byte(policy), catalog); err != nil || len(report.Findings()) > 0 {
				t.Fatalf("lint says: %v %v", report.Findings(), err)
			}
			client := workertest.Client(t, workertest.Start(t, workertest.Config(t, db, policy)))
			table, _, _ := strings.Cut(rule, ":")
			answers := regexp.MustCompile("`(\\w+)` reads ([0-9, ]+)\\.").FindAllStringSubmatch(recipe, -1)
			for _, answer := range answers {
				set, err := client.Set(t.Context(), query.Target{User: answer[1], Table: table})
				if err != nil {
					t.Fatal(err)
				}
				if got := strings.Join(slices.Collect(set.All()), ", "); got != answer[2] {
					t.Errorf("%s reads %s, and the page says %s", answer[1], got, answer[2])
				}
			}
			if len(answers) == 0 {
				t.Error("the recipe states no answers")
			}
		})
	}
}

//go:build extras

package query_test

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/testkit/release"
)

// pollingReader reads a table's name from each line, and prints user 1's keys or the code of the error. It never waits for a position.
const pollingReader = `package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	"github.com/allowset/allowset/query"
)

func main() {
	client, err := query.Connect(os.Args[1], query.Config{Name: os.Args[2], MaxStaleness: 5 * time.Second, Timeout: time.Second})
	if err != nil {
		log.Fatal(err)
	}
	for table := ""; ; {
		if _, err := fmt.Scan(&table); err != nil {
			return
		}
		if set, err := client.Set(context.Background(), query.Target{User: "1", Table: table}); err != nil {
			fmt.Println(query.CodeOf(err))
		} else {
			fmt.Println(slices.Collect(set.All()))
		}
	}
}
`

func TestAReleasedClientsSetOfAStoppedTableLapses(t *testing.T) {
	db, config := openShop(t)
	program := release.Program(t, pollingReader)
	w := startWithFile(t, db, config)
	// start returns a function that waits until a new client gives an answer for a table.
	start := func() (await func(table, want string)) {
		reader := exec.Command(program, w.NATSURL, db.Name)
		questions, answers := must(reader.StdinPipe()), bufio.NewReader(must(reader.StdoutPipe()))
		startProcess(t, reader)
		return func(table, want string) {
			t.Helper()
			eventually(t, func() error {
				fmt.Fprintln(questions, table)
				if got := strings.TrimSpace(must(answers.ReadString('\n'))); got != want {
					return fmt.Errorf("%s is %s, want %s", table, got, want)
				}
				return nil
			})
		}
	}
	early := start()
	early("files", "["+theFile+"]")
	early("invoices", "[1 2 3]")

	db.Exec(stopFiles)
	early("invoices", "[2 3]")
	// This one has seen no later position, so it may be given the last right version, and must not keep that either.
	late := start()
	for _, await := range []func(string, string){late, early} {
		await("files", "unavailable")
		await("invoices", "[2 3]")
		await("files", "unavailable")
	}
	db.Exec(resumeFiles)
	early("files", "[]")
	late("files", "[]")
}

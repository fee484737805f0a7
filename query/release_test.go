//go:build extras

package query_test

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/release"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/query"
)

// releasedReader reads lines of a table and a position, and prints user 1's keys for each on one line.
const releasedReader = `package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/allowset/allowset/query"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	client := must(query.Connect(os.Args[1], query.Config{Name: os.Args[2], Timeout: 2 * time.Minute}))
	for {
		var table, position string
		if _, err := fmt.Scan(&table, &position); err != nil {
			return
		}
		ctx := query.After(context.Background(), must(query.ParsePosition(position)))
		set := must(client.Set(ctx, query.Target{User: "1", Table: table}))
		fmt.Println(strings.Join(slices.Collect(set.All()), " "))
	}
}
`

// startProcess runs a command until the test ends.
func startProcess(t *testing.T, command *exec.Cmd) {
	t.Helper()
	command.Stderr = t.Output()
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = command.Process.Kill() // It may have ended by itself.
		_ = command.Wait()
	})
}

func TestTheReleasedClientReadsFromThisWorker(t *testing.T) {
	t.Parallel()
	program := release.Program(t, releasedReader)
	db, policy := keysDatabase(t)
	w := workertest.Start(t, workertest.Config(t, db, policy))
	reader := exec.Command(program, w.NATSURL, db.Name)
	questions, answers := must(reader.StdinPipe()), bufio.NewReader(must(reader.StdoutPipe()))
	startProcess(t, reader)
	checkKeysAsTheyChange(t, db, func(table string, at query.Position) []string {
		fmt.Fprintln(questions, table, at)
		line, err := answers.ReadString('\n')
		if err != nil {
			t.Fatalf("the released client ended: %v", err)
		}
		return strings.Fields(line)
	})
}

func TestThisClientReadsFromTheReleasedWorker(t *testing.T) {
	t.Parallel()
	binary := release.Binary(t)
	db, policy := keysDatabase(t)
	config := workertest.Config(t, db, policy).Index
	server := must(broker.Start(broker.Config{Name: db.Name, Listen: worker.FreePort, StoreDir: t.TempDir(), Logger: config.Logger}))
	t.Cleanup(server.Close)
	startProcess(t, exec.Command(binary, "serve", "--postgres", db.URL, "--policy", config.PolicyFile, "--data", config.DataDir,
		"--name", db.Name, "--nats", server.URL(), "--http", "off"))
	client := must(query.Connect(server.URL(), query.Config{Name: db.Name}))
	t.Cleanup(client.Close)
	checkKeysAsTheyChange(t, db, keysFrom(t, client))
}

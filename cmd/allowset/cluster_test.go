//go:build unix

package main

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// startProcess kills the process when the test ends.
func startProcess(t *testing.T, cmd *exec.Cmd) *exec.Cmd {
	t.Helper()
	cmd.Stderr = t.Output()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	return cmd
}

func startCluster(t *testing.T, bin string) (nodes []*exec.Cmd, urls string) {
	routes := []string{"nats://" + freeAddress(t), "nats://" + freeAddress(t), "nats://" + freeAddress(t)}
	var addresses []string
	for i, route := range routes {
		address := freeAddress(t)
		host, port, _ := net.SplitHostPort(address)
		nodes = append(nodes, startProcess(t, exec.Command(filepath.Join(bin, "nats-server"), "--name", fmt.Sprint("node", i), "--addr", host, "--port", port,
			"--jetstream", "--store_dir", t.TempDir(), "--cluster_name", "test", "--cluster", route, "--routes", strings.Join(routes, ","))))
		addresses = append(addresses, address)
	}
	return nodes, strings.Join(addresses, ",")
}

const clusterPolicy = `
users: {table: users, roles: [R]}
roles: {R: {tables: {docs: {read: WHERE owner = &CurrentUser}, notes: {read: WHERE owner = &CurrentUser}}}}`

// answer says that a table's set was right after a write made at some time.
type answer struct {
	table   string
	written time.Time
}

// TestFailoverOnACluster runs two shards, one of them with a standby. Under writes, it pauses that shard's leader, kills
// a NATS node, kills the next leader, and then the other shard. Each write replaces the user's one row in each table with
// the next, so the only right answer after it is that row.
func TestFailoverOnACluster(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1);
		CREATE TABLE docs (id int PRIMARY KEY, owner int); CREATE TABLE notes (LIKE docs INCLUDING ALL)`)
	index := workertest.Config(t, db, clusterPolicy).Index
	bin := linkPrograms(t)
	nodes, urls := startCluster(t, bin)
	workers := map[string]*exec.Cmd{}
	for slot, shard := range map[string]string{db.Name + "_a": "docs", db.Name + "_b": "docs", db.Name + "_notes": "notes"} {
		workers[slot] = startProcess(t, exec.Command(filepath.Join(bin, "allowset"), "serve", "--postgres", db.URL, "--policy", index.PolicyFile,
			"--data", t.TempDir(), "--nats", urls, "--name", db.Name, "--slot", slot, "--shard", shard, "--http", "off"))
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	admin, err := remote.Connect(remote.Config{URL: urls, Name: db.Name})
	if err != nil {
		t.Fatal(err)
	}
	defer admin.Close()
	leaderWithWarmStandby := func() *exec.Cmd {
		t.Helper()
		for ; ; time.Sleep(50 * time.Millisecond) {
			status, err := admin.WaitReady(ctx)
			if err != nil {
				t.Fatal(err)
			}
			if len(status) == 3 && status[0].Leader && !status[1].Leader && status[1].State == status[0].State {
				return workers[status[0].Slot]
			}
		}
	}
	first := leaderWithWarmStandby()

	answers := make(chan answer)
	var load sync.WaitGroup
	defer load.Wait()
	defer cancel()
	load.Go(func() { defer cancel(); writeAndRead(ctx, t, db, urls, answers) })
	survive := func(fault string, victim *exec.Cmd, signal syscall.Signal, tables ...string) {
		t.Helper()
		if err := victim.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
		struck := time.Now()
		for _, table := range tables {
			for later := 0; later < 5; {
				select {
				case right := <-answers:
					if right.table == table && right.written.After(struck) {
						later++
					}
				case <-ctx.Done():
					t.Fatalf("no answers for %s after %s", table, fault)
				}
			}
			t.Logf("%s answered five new writes %s after %s", table, time.Since(struck).Round(time.Millisecond), fault)
		}
	}
	survive("pausing the leader", first, syscall.SIGSTOP, "notes", "docs")
	survive("waking the former leader", first, syscall.SIGCONT, "notes", "docs")
	survive("killing a NATS node", nodes[0], syscall.SIGKILL, "notes", "docs")
	survive("killing the leader", leaderWithWarmStandby(), syscall.SIGKILL, "notes", "docs")
	survive("killing the other shard", workers[db.Name+"_notes"], syscall.SIGKILL, "docs")
	_, _, err = admin.Sets(ctx, remote.Wait{}, access.Target{User: "1", Table: "notes"})
	if access.CodeOf(err) != access.Unavailable || !strings.Contains(err.Error(), "shard notes") {
		t.Errorf("the shard that is down gives %v", err)
	}
}

func writeAndRead(ctx context.Context, t *testing.T, db *pgtest.DB, urls string, answers chan<- answer) {
	client, err := query.Connect(urls, query.Config{Name: db.Name, Timeout: 250 * time.Millisecond})
	if err != nil {
		t.Error(err)
		return
	}
	defer client.Close()
	reached := map[string]query.Position{}
	for row := 1; ctx.Err() == nil; row++ {
		for _, table := range []string{"docs", "notes"} {
			written := time.Now()
			if _, err := db.Query(fmt.Sprintf("UPDATE %s SET owner = NULL WHERE owner = 1; INSERT INTO %[1]s VALUES (%d, 1)", table, row)); err != nil {
				t.Error(err)
				return
			}
			// The call takes the client's short timeout, so that writes go on through a fault.
			set, err := client.Set(query.After(context.Background(), db.Position()), query.Target{User: "1", Table: table})
			if err != nil {
				continue
			}
			if keys := slices.Collect(set.All()); !slices.Equal(keys, []string{strconv.Itoa(row)}) || set.Position() < reached[table] {
				t.Errorf("after write %d to %s and an answer at %s: got %v at %s", row, table, reached[table], keys, set.Position())
				return
			}
			reached[table] = set.Position()
			select {
			case answers <- answer{table, written}:
			case <-time.After(10 * time.Millisecond):
			}
		}
	}
}

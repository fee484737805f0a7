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

	"github.com/allowset/allowset/internal/pgserver/pgtest"
	"github.com/allowset/allowset/internal/remote"
	"github.com/allowset/allowset/internal/worker/workertest"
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

// TestFailoverOnACluster pauses the leader, kills a NATS node and kills the next leader, under writes.
// Each write replaces the user's one row with the next, so the only right answer after it is that row.
func TestFailoverOnACluster(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); CREATE TABLE docs (id int PRIMARY KEY, owner int);
		INSERT INTO users VALUES (1); INSERT INTO docs VALUES (0, 1)`)
	index := workertest.Config(t, db, "users: {table: users, roles: [R]}\nroles: {R: {tables: {docs: {read: WHERE owner = &CurrentUser}}}}").Index
	bin := linkPrograms(t)
	nodes, urls := startCluster(t, bin)
	workers := map[string]*exec.Cmd{}
	for _, slot := range []string{db.Name + "_a", db.Name + "_b"} {
		workers[slot] = startProcess(t, exec.Command(filepath.Join(bin, "allowset"), "serve", "--postgres", db.URL, "--policy", index.PolicyFile,
			"--data", t.TempDir(), "--nats", urls, "--name", db.Name, "--slot", slot, "--http", "off"))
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
			if len(status) == 2 && status[0].Leader && !status[1].Leader && status[1].State == status[0].State {
				return workers[status[0].Slot]
			}
		}
	}
	first := leaderWithWarmStandby()

	// answered passes on the time at which each rightly answered write was made.
	answered := make(chan time.Time)
	var load sync.WaitGroup
	defer load.Wait()
	defer cancel()
	load.Go(func() { defer cancel(); writeAndRead(ctx, t, db, urls, answered) })
	survive := func(fault string, victim *exec.Cmd, signal syscall.Signal) {
		t.Helper()
		if err := victim.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
		struck := time.Now()
		for later := 0; later < 10; {
			select {
			case written := <-answered:
				if written.After(struck) {
					later++
				}
			case <-ctx.Done():
				t.Fatalf("no answers after %s", fault)
			}
		}
		t.Logf("ten new writes were answered %s after %s", time.Since(struck).Round(time.Millisecond), fault)
	}
	survive("pausing the leader", first, syscall.SIGSTOP)
	survive("waking the former leader", first, syscall.SIGCONT)
	survive("killing a NATS node", nodes[0], syscall.SIGKILL)
	survive("killing the leader", leaderWithWarmStandby(), syscall.SIGKILL)
}

func writeAndRead(ctx context.Context, t *testing.T, db *pgtest.DB, urls string, answered chan<- time.Time) {
	client, err := query.Connect(urls, query.Config{Name: db.Name, Timeout: 250 * time.Millisecond})
	if err != nil {
		t.Error(err)
		return
	}
	defer client.Close()
	var reached query.Position
	for row := 1; ctx.Err() == nil; row++ {
		written := time.Now()
		if _, err := db.Query(fmt.Sprintf("UPDATE docs SET owner = NULL WHERE owner = 1; INSERT INTO docs VALUES (%d, 1)", row)); err != nil {
			t.Error(err)
			return
		}
		// The call takes the client's short timeout, so that writes go on through a fault.
		set, err := client.Set(query.After(context.Background(), db.Position()), query.Target{User: "1", Table: "docs"})
		if err != nil {
			continue
		}
		if keys := slices.Collect(set.All()); !slices.Equal(keys, []string{strconv.Itoa(row)}) || set.Position() < reached {
			t.Errorf("after write %d and an answer at %s: got %v at %s", row, reached, keys, set.Position())
			return
		}
		reached = set.Position()
		select {
		case answered <- written:
		case <-time.After(10 * time.Millisecond):
		}
	}
}

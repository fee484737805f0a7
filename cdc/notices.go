package cdc

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
)

// notices is what a person should know about PostgreSQL just now. Each step that has something to say owns one entry.
type notices struct {
	mu      sync.Mutex
	entries map[*notice][]string
}

// notice is one step's entry. The step must call set with no lines when it is done.
type notice struct{ board *notices }

func (n *notices) open() *notice { return &notice{n} }

func (n *notice) set(lines ...string) {
	n.board.mu.Lock()
	defer n.board.mu.Unlock()
	if len(lines) == 0 {
		delete(n.board.entries, n)
	} else {
		n.board.entries[n] = lines
	}
}

// Warnings lists what a person should know about PostgreSQL just now: the processes that the Source is waiting for and,
// while Watch runs, unsafe settings and a slot that is about to be lost. It does not reach the server.
func (s *Source) Warnings() []string {
	s.notices.mu.Lock()
	defer s.notices.mu.Unlock()
	lines := slices.Concat(slices.Collect(maps.Values(s.notices.entries))...)
	slices.Sort(lines)
	return slices.Compact(lines)
}

// nameProcesses describes server processes for a message. Zero stands for a prepared transaction, as in pg_blocking_pids.
// It uses the columns of pg_stat_activity that every role can see. If it cannot look, it gives the numbers alone.
func nameProcesses(ctx context.Context, conn *pgx.Conn, processes []int32) string {
	const mostNamed = 3
	processes = slices.Compact(slices.Sorted(slices.Values(processes)))
	var names []string
	for _, process := range processes[:min(len(processes), mostNamed)] {
		var role, database, application string
		err := conn.QueryRow(ctx, `
			SELECT coalesce(usename, ''), coalesce(datname, ''), coalesce(application_name, '') FROM pg_catalog.pg_stat_get_activity($1) a
			LEFT JOIN pg_catalog.pg_user u USING (usesysid) LEFT JOIN pg_catalog.pg_database d ON d.oid = a.datid`, process).Scan(&role, &database, &application)
		switch {
		case process == 0:
			names = append(names, "a prepared transaction (see pg_prepared_xacts)")
		case err != nil:
			names = append(names, fmt.Sprintf("PostgreSQL process %d", process))
		default:
			names = append(names, fmt.Sprintf("PostgreSQL process %d (role %q, database %q, application %q)", process, role, database, application))
		}
	}
	if more := len(processes) - mostNamed; more > 0 {
		names = append(names, fmt.Sprintf("%d more", more))
	}
	if len(names) == 0 {
		return "another PostgreSQL process"
	}
	return strings.Join(names, " and ")
}

// waitFor posts that a step waits for some processes, or withdraws that if there are none.
func (n *notice) waitFor(ctx context.Context, conn *pgx.Conn, step string, processes []int32) {
	if len(processes) == 0 {
		n.set()
	} else {
		n.set(step + " waits for " + nameProcesses(ctx, conn, processes))
	}
}

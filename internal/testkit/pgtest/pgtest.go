// Package pgtest gives each test a fresh database on a real PostgreSQL.
//
//	func TestMain(m *testing.M) { pgtest.Main(m) }
//
//	db := pgtest.New(t)
//	db.Exec(`CREATE TABLE docs (id int PRIMARY KEY); INSERT INTO docs VALUES (1)`)
//	ids := db.Strings(`SELECT id FROM docs`)
package pgtest

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/allowset/allowset/internal/app/pgserver"
)

var (
	started   atomic.Pointer[pgserver.Server]
	databases atomic.Int64

	shared = sync.OnceValues(func() (*pgserver.Server, error) {
		server, err := pgserver.Start(context.Background(), pgserver.Options{})
		started.Store(server)
		return server, err
	})
)

// Main runs the tests, stops the shared server if one was started, checks for leaked goroutines and exits.
func Main(m *testing.M, options ...goleak.Option) {
	goleak.VerifyTestMain(m, append(options, goleak.Cleanup(func(status int) {
		if server := started.Load(); server != nil {
			if err := server.Stop(); err != nil {
				fmt.Fprintln(os.Stderr, err)
				status = 1
			}
		}
		os.Exit(status)
	}))...)
}

// New returns an empty database on the server that the test binary shares. It is dropped, with its slots, when the test ends.
// Slots and roles belong to the whole server: name them after DB.Name.
func New(t testing.TB) *DB {
	t.Helper()
	server, err := shared()
	if err != nil {
		t.Fatal(err)
	}
	admin := Open(t, server, "postgres")
	defer admin.disconnect()
	name := fmt.Sprintf("test%d", databases.Add(1))
	admin.Exec("CREATE DATABASE " + name + " STRATEGY FILE_COPY")
	t.Cleanup(func() {
		admin.Exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1`, name)
		admin.Await(`SELECT NOT EXISTS (SELECT FROM pg_replication_slots WHERE database = $1 AND active)`, name)
		admin.Exec("DROP DATABASE " + name + " WITH (FORCE)") // This drops its inactive slots too.
	})
	return Open(t, server, name)
}

// Private returns a database on a server of the test's own, which it may restart, crash or configure.
func Private(t testing.TB, settings map[string]string) *DB {
	t.Helper()
	server, err := pgserver.Start(t.Context(), pgserver.Options{Settings: settings})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("PostgreSQL's log ends:\n" + server.Log())
		}
		if err := server.Stop(); err != nil {
			t.Error(err)
		}
	})
	return Open(t, server, "postgres")
}

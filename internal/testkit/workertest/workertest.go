// Package workertest starts a whole worker for a test, on a database from pgtest.
//
//	db := pgtest.New(t)
//	db.Exec(schema)
//	w := workertest.Start(t, workertest.Config(t, db, policy))
//	client := workertest.Client(t, w)
package workertest

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/query"
)

// Config returns the settings of a worker on db, with the policy in a file, and NATS and HTTP on free ports.
func Config(t testing.TB, db *pgtest.DB, policy string) worker.Config {
	t.Helper()
	dir := t.TempDir()
	policyFile := filepath.Join(dir, "policy.yaml")
	if err := os.WriteFile(policyFile, []byte(policy), 0o600); err != nil {
		t.Fatal(err)
	}
	return worker.Config{
		Index: indexer.Config{
			Postgres: db.URL, Name: db.Name, PolicyFile: policyFile, DataDir: filepath.Join(dir, "data"),
			Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
		},
		Listen: worker.FreePort, HTTP: worker.FreePort,
	}
}

// Start returns a worker that answers, and stops it when the test ends.
func Start(t testing.TB, config worker.Config) *worker.Worker {
	t.Helper()
	w, err := worker.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := w.Close(); err != nil {
			t.Errorf("stopping the worker: %v", err)
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := w.AwaitReady(ctx); err != nil {
		t.Fatal(err)
	}
	return w
}

// Client returns a client of the worker, and closes it when the test ends.
func Client(t testing.TB, w *worker.Worker) *query.Client {
	t.Helper()
	config, err := w.Remote()
	if err != nil {
		t.Fatal(err)
	}
	client, err := query.Connect(config.URL, query.Config{Name: config.Name, NATS: config.NATS})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

package query_test

import (
	"context"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

var files = query.Target{User: "1", Table: "files"}

const (
	theFile = "00000000-0000-0000-0000-000000000001"
	// stopFiles breaks the rule of one table, and then revokes its row, which the worker can no longer follow.
	stopFiles   = `ALTER TABLE files RENAME owner TO holder; UPDATE files SET holder = 2; DELETE FROM invoices WHERE id = 1`
	resumeFiles = `ALTER TABLE files RENAME holder TO owner`
)

// startWithFile returns a worker whose own bound never lapses, so that only its readers' can.
func startWithFile(t *testing.T, db *pgtest.DB, config worker.Config) *worker.Worker {
	db.Exec(`INSERT INTO files VALUES ($1, 1)`, theFile)
	config.Index.MaxStaleness = 24 * time.Hour
	return workertest.Start(t, config)
}

// The clock belongs to the whole process, so this test is not parallel.
func TestAStoppedTableAnswersForItsOwnPositionUntilTheBound(t *testing.T) {
	db, config := newShop(t)
	w := startWithFile(t, db, config)
	client := must(query.Connect(w.NATSURL, query.Config{Name: db.Name, MaxStaleness: time.Hour}))
	defer client.Close()
	expectKeys(t.Context(), t, client, files, theFile)
	expectKeys(t.Context(), t, client, invoices, "1 2 3")

	db.Exec(stopFiles)
	stopped := db.Position()
	expectKeys(query.After(t.Context(), stopped), t, client, invoices, "2 3")
	for range 2 { // The second comes from the cache.
		if set, err := client.Set(t.Context(), files); err != nil || set.Len() != 1 || set.Position() >= stopped {
			t.Fatalf("the last right version, from before %s: got %+v, %v", stopped, set, err)
		}
	}
	soon, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if _, err := client.Set(query.After(soon, stopped), files); query.CodeOf(err) != query.Unavailable {
		t.Errorf("at a position that the table does not follow: %v", err)
	}

	clock.Skip(2 * time.Hour)
	expectKeys(query.Fresh(t.Context()), t, client, invoices, "2 3")
	if _, err := client.Set(t.Context(), files); query.CodeOf(err) != query.Unavailable {
		t.Errorf("past the bound, while heartbeats come: %v", err)
	}
	db.Exec(resumeFiles)
	expectKeys(query.Fresh(t.Context()), t, client, files, "")
}

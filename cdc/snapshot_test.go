package cdc_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestTableRewrittenUnderASnapshot(t *testing.T) {
	for rewrite, spoils := range map[string]bool{
		`TRUNCATE docs; INSERT INTO docs VALUES (7, 7)`:         false,
		`ALTER TABLE docs ADD seed float8 DEFAULT random()`:     false,
		`ALTER TABLE docs ALTER owner TYPE int USING owner + 1`: true,
	} {
		db := pgtest.New(t)
		db.Exec(docs)
		m := newMirror(t, db, nil, "docs")
		application := db.Connect()
		_, err := application.Exec(m.ctx, "BEGIN; "+rewrite)
		must(t, err)
		type outcome struct {
			snapshot *cdc.Snapshot
			err      error
		}
		done := make(chan outcome)
		go func() {
			snapshot, err := m.source.Snapshot(m.ctx, cdc.NoSlot, m.selections)
			done <- outcome{snapshot, err}
		}()
		db.Await(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'ROLLBACK TO lock%')`)
		_, err = application.Exec(m.ctx, "COMMIT")
		must(t, err)
		got := <-done
		if spoils {
			wantError[*cdc.SchemaChange](t, got.err, "rewritten")
			continue
		}
		must(t, got.err)
		m.rows = map[schema.OID][]mirroredRow{}
		must(t, got.snapshot.Copy(m.ctx, m.Insert))
		got.snapshot.Close()
		m.compare()
	}
}

func TestSnapshotGivesWayToTheApplication(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs)
	db.Exec(`CREATE TABLE big AS SELECT generate_series(1, 1000) AS id; ANALYZE big, docs`)
	m := newMirror(t, db, nil, "big", "docs")
	snapshot := m.snapshot(cdc.NoSlot)
	db.Exec(`TRUNCATE docs`)
	err := snapshot.Copy(m.ctx, m.Insert)
	if wantError[error](t, err, "public.docs"); !errors.Is(err, cdc.ErrGaveWay) {
		t.Errorf("got %v", err)
	}

	// The small table is copied first, and is free while the large one is copied.
	snapshot = m.snapshot(cdc.NoSlot)
	truncate := sync.OnceFunc(func() { db.Exec(`BEGIN; LOCK docs NOWAIT; TRUNCATE docs; COMMIT`) })
	must(t, snapshot.Copy(m.ctx, func(_, _ schema.OID, _ [][]byte) error { truncate(); return nil }))
	wantError[error](t, snapshot.Query(m.ctx, `TABLE docs`, nil), "public.docs was truncated")
}

func TestQueriesSeeTheSnapshot(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE EXTENSION citext; CREATE TABLE users (login citext PRIMARY KEY); INSERT INTO users VALUES ('Ann')`)
	m := newMirror(t, db, nil, "users")
	must(t, m.publish())
	snapshot := m.snapshot(cdc.TemporarySlot)
	db.Exec(`DELETE FROM users`)
	var got []string
	collect := func(row [][]byte) error { got = append(got, texts(row)...); return nil }
	wantError[*cdc.QueryError](t, snapshot.Query(m.ctx, `SELECT 1 / 0`, collect), "22012")
	wantError[*cdc.QueryError](t, snapshot.Query(m.ctx, `DELETE FROM users`, collect), "read-only")
	must(t, snapshot.Query(m.ctx, `SELECT login, NULL FROM public.users WHERE login = 'ANN'`, collect))
	if !slices.Equal(got, []string{"Ann", "NULL"}) {
		t.Errorf("got %q", got)
	}
}

func TestTimesAreTheServers(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(docs)
	m := follow(t, db, "docs")
	const now = `SELECT clock_timestamp()`
	before := db.Value(now)
	report, err := m.stream.Check(m.ctx, m.fingerprint)
	must(t, err)
	joined, err := m.source.Recopy(m.ctx, nil, m.selections)
	must(t, err)
	defer joined.Close()
	for _, moment := range []time.Time{report.Time, joined.Time, m.snapshot(cdc.NoSlot).Time, m.snapshot(cdc.TemporarySlot).Time} {
		if db.Value(`SELECT $1::timestamptz BETWEEN $2::timestamptz AND (`+now+`)`, moment, before) != "t" {
			t.Errorf("%s is not between %s and now", moment, before)
		}
	}
}

func TestCopyStopsAtTheCallersError(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE big AS SELECT i, repeat('x', 100) FROM generate_series(1, 50000) i`)
	m := newMirror(t, db, nil, "big")
	enough, calls := errors.New("enough"), 0
	err := m.snapshot(cdc.NoSlot).Copy(m.ctx, func(_, _ schema.OID, _ [][]byte) error { calls++; return enough })
	if !errors.Is(err, enough) || calls != 1 {
		t.Errorf("got %v after %d calls", err, calls)
	}
}

func TestFailedSnapshotLeavesNoSlot(t *testing.T) {
	const noSlot = `SELECT NOT EXISTS (SELECT FROM pg_replication_slots WHERE database = current_database())`
	db := pgtest.New(t)
	db.Exec(docs)
	m := newMirror(t, db, nil, "docs")
	_, err := m.source.Snapshot(m.ctx, cdc.NewSlot, m.selections)
	wantError[*cdc.SchemaChange](t, err, "publication")
	db.Await(noSlot)

	// Making a slot waits for this transaction, until we give up.
	must(t, m.publish())
	_, err = db.Connect().Exec(m.ctx, `BEGIN; DELETE FROM docs`)
	must(t, err)
	ctx, cancel := context.WithCancel(m.ctx)
	done := make(chan error)
	go func() {
		_, err := m.source.Snapshot(ctx, cdc.NewSlot, m.selections)
		done <- err
	}()
	db.Await(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid')`)
	m.awaitWarning("making a replication slot waits for PostgreSQL process " + db.Value(`SELECT pid FROM pg_locks WHERE relation = 'docs'::regclass`))
	cancel()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	db.Await(noSlot)
}

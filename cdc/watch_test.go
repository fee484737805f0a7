package cdc_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// watch runs Source.Watch until the test ends, or until stop is called for its log.
func (m *mirror) watch() (stop func() string) {
	ctx, cancel := context.WithCancel(m.ctx)
	var log bytes.Buffer
	var watching sync.WaitGroup
	watching.Go(func() { m.source.Watch(ctx, slog.New(slog.NewTextHandler(&log, nil))) })
	stop = func() string {
		cancel()
		watching.Wait()
		return log.String()
	}
	m.t.Cleanup(func() { stop() })
	return stop
}

// inBackground runs a statement on a connection of its own. wait requires that it succeeded.
func (m *mirror) inBackground(sql string) (process string, wait func()) {
	conn, done := m.db.Connect(), make(chan error, 1)
	process = fmt.Sprint(conn.PgConn().PID())
	go func() {
		_, err := conn.Exec(m.ctx, sql)
		done <- err
	}()
	return process, func() {
		m.t.Helper()
		must(m.t, <-done)
	}
}

func (m *mirror) exec(conn *pgx.Conn, sql string) {
	m.t.Helper()
	_, err := conn.Exec(m.ctx, sql)
	must(m.t, err)
}

func TestTableThatLosesItsKeyIsUnpublished(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(shop)
	m := follow(t, db, shopTables...)
	stop := m.watch()
	db.Exec(`ALTER TABLE low REPLICA IDENTITY NOTHING`)
	db.Await(`SELECT NOT EXISTS (SELECT FROM pg_publication_tables WHERE tablename = 'low')`)
	db.Exec(`UPDATE docs SET owner = 2; ALTER TABLE low REPLICA IDENTITY DEFAULT`)
	if stopped, copied := m.heal(); stopped != "docs" || copied != "low" {
		t.Errorf("stopped %q and copied %q", stopped, copied)
	}
	if log := stop(); !strings.Contains(log, "table=public.low") {
		t.Errorf("the log is %s", log)
	}
}

func TestPublicationStopsWhileALockKeepsAKeylessTableInIt(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(shop + `ALTER DATABASE ` + db.Name + ` SET deadlock_timeout = '300ms'`)
	m := follow(t, db, shopTables...)
	report := db.Connect()
	m.exec(report, `BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT`) // The index waits for this.
	db.Exec(`ALTER TABLE tags DROP CONSTRAINT tags_pkey`)
	builder, indexed := m.inBackground(`CREATE UNIQUE INDEX CONCURRENTLY next_key ON tags (id)`)
	db.Await(`SELECT wait_event IS NOT DISTINCT FROM 'virtualxid' FROM pg_stat_activity WHERE pid = ` + builder)
	m.watch()
	m.awaitWarning("nothing is published, so that the application can update public.tags")
	m.awaitWarning("PostgreSQL process " + builder)
	db.Exec(`UPDATE tags SET n = 5; UPDATE users SET level = 5`)
	m.specs = shopTables[:2]
	m.choose()
	wantError[error](t, m.publish(), "nothing is published")
	db.Exec(`UPDATE tags SET n = 6`)

	m.exec(report, `COMMIT`)
	indexed()
	db.Exec(`ALTER TABLE tags ADD PRIMARY KEY USING INDEX next_key`)
	m.specs = shopTables
	m.choose()
	if _, copied := m.heal(); copied != "high low tags users" {
		t.Errorf("copied %q", copied)
	}
}

func TestPublicationIsNotMadeDuringARestore(t *testing.T) {
	t.Parallel()
	// pg_restore is known by its name, and a script by the lock of the index that it is building.
	for _, restoring := range []string{`SET application_name = pg_restore`, `BEGIN; CREATE INDEX ON other (n)`} {
		db := pgtest.New(t)
		db.Exec(docs + `CREATE TABLE other (n int)`)
		m := follow(t, db, "docs")
		m.stop()
		comment := db.Value(`SELECT quote_literal(obj_description(oid, 'pg_publication')) FROM pg_publication`)
		db.Exec(`DROP PUBLICATION pub; DROP TABLE docs;` + docs)
		m.choose()
		restorer, done := db.Connect(), make(chan error)
		m.exec(restorer, restoring)
		go func() { done <- m.publish() }()
		m.awaitWarning(fmt.Sprint("making the publication waits for PostgreSQL process ", restorer.PgConn().PID()))
		db.Exec(`CREATE PUBLICATION pub; COMMENT ON PUBLICATION pub IS ` + comment)
		db.Exec(`ALTER PUBLICATION pub ADD TABLE ONLY docs`)
		must(t, restorer.Close(m.ctx))
		must(t, <-done)
		m.start()
		db.Exec(bump)
		m.agree()
	}
}

func TestUnsafeSettingsAreWarnedOf(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, map[string]string{"max_slot_wal_keep_size": "-1", "synchronous_standby_names": `ANY 1 (a, "*")`,
		"synchronous_commit": "local", "max_replication_slots": "1", "max_wal_senders": "1"})
	db.Exec(docs)
	m := follow(t, db, "docs")
	stop := m.watch()
	for _, words := range []string{"max_slot_wal_keep_size is not set", "synchronous_standby_names is", "no slot to spare", "no sender to spare"} {
		m.awaitWarning(words)
	}
	m.stop()
	db.Exec(`ALTER SYSTEM SET max_slot_wal_keep_size = '80MB'`)
	db.Exec(`ALTER SYSTEM SET synchronous_standby_names = 'a, b'`)
	db.Exec(`SELECT pg_reload_conf()`)
	for range 5 {
		db.Exec(bump + `; SELECT pg_switch_wal()`)
	}
	m.awaitWarning("is about to be lost")
	if now := strings.Join(m.source.Warnings(), "\n"); strings.Contains(now, "is not set") || strings.Contains(now, "synchronous") {
		t.Errorf("still: %s", now)
	}
	if log := stop(); strings.Count(log, "max_slot_wal_keep_size is not set") != 1 {
		t.Errorf("the log is %s", log)
	}
}

func TestSetupIsSufficientAndSafeAtEachStep(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(shop + `CREATE SCHEMA "Odd; name"; CREATE TABLE "Odd; name".log (n int) PARTITION BY LIST (n);
		CREATE TABLE first PARTITION OF "Odd; name".log FOR VALUES IN (1); ALTER TABLE tags ENABLE ROW LEVEL SECURITY;
		CREATE TABLE child () INHERITS (tags); CREATE VIEW v AS SELECT 1 AS n`)
	role := db.Name + "-Reader"
	setUp := func(tables ...string) {
		m := newMirror(t, db, nil, tables...)
		steps, err := m.source.Setup(m.ctx, role, m.selections)
		must(t, err)
		for _, step := range steps {
			for _, statement := range step.Statements {
				db.Exec(statement)
				db.Exec(`DELETE FROM "Odd; name".log; UPDATE tags SET n = n + 1`)
			}
		}
	}
	setUp("docs", "log")
	setUp(append(shopTables, "log")...)
	m := newMirror(t, db, func(c *cdc.Config) { c.URL = db.URLAs(role) }, append(shopTables, "log")...).start()
	db.Exec(`CREATE TABLE top PARTITION OF docs DEFAULT; INSERT INTO docs VALUES (500, 1); TRUNCATE low`)
	if _, copied := m.heal(); copied != "top" {
		t.Errorf("copied %q", copied)
	}
	db.Exec(`CREATE TABLE second PARTITION OF "Odd; name".log DEFAULT; DELETE FROM "Odd; name".log`)

	view := newMirror(t, db, nil, "v")
	_, err := view.source.Setup(m.ctx, role, view.selections)
	wantError[*cdc.Refusal](t, err, "a view")
}

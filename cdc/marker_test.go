package cdc_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const asksForMessages = `SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'walsender' AND datname = current_database() AND query LIKE '%messages%'`

// likeAurora returns a database that gives one position for every record that is inserted.
func likeAurora(t *testing.T, position string) *pgtest.DB {
	t.Helper()
	db := pgtest.Private(t, map[string]string{"synchronous_commit": "off", "wal_writer_delay": "10s"})
	emit := db.Value(`SELECT oid::regprocedure FROM pg_proc WHERE proname = 'pg_logical_emit_message' AND proargtypes[2] = 'text'::regtype`)
	db.Exec(docs + `CREATE ROLE rds_replication; ALTER FUNCTION pg_current_wal_insert_lsn RENAME TO real_lsn; ALTER FUNCTION ` + emit + ` RENAME TO real_emit;
		CREATE FUNCTION pg_catalog.aurora_version() RETURNS text RETURN '15.13.0';
		CREATE FUNCTION pg_catalog.pg_current_wal_insert_lsn() RETURNS pg_lsn RETURN '` + position + `'::pg_lsn;
		CREATE FUNCTION pg_catalog.pg_logical_emit_message(bool, text, text) RETURNS pg_lsn
			LANGUAGE sql AS $$SELECT real_emit($1, $2, $3::text); SELECT '` + position + `'::pg_lsn$$`)
	return db
}

func TestInsertPositionsOfAnotherCountAreNotTrusted(t *testing.T) {
	t.Parallel()
	for _, position := range []string{"B0234/7C794C04", "0/100"} {
		db := likeAurora(t, position)
		m := follow(t, db, "docs")
		for _, sql := range []string{
			bump,
			`SELECT pg_logical_emit_message(true, 'allowset', 'x'), pg_logical_emit_message(false, 'allowset', 'y'); ` + bump,
			// These are streamed, with rows and without.
			bump + `; SELECT pg_logical_emit_message(true, 'outbox', repeat('x', 100000)) FROM generate_series(1, 60)`,
			`SELECT pg_logical_emit_message(true, 'outbox', repeat('x', 100000)) FROM generate_series(1, 60)`,
		} {
			db.Exec(sql)
			m.agree()
		}
		if db.Value(asksForMessages) != "1" {
			t.Error("the stream asks for no messages")
		}
		m.stop()
		steps, err := m.source.Setup(m.ctx, "reader", m.selections)
		if !strings.Contains(fmt.Sprint(steps), "CREATE ROLE reader LOGIN; GRANT rds_replication TO reader;") {
			t.Errorf("the setup is %v, %v", steps, err)
		}
	}
}

func TestAMarkerIsFoundByItsContent(t *testing.T) {
	t.Parallel()
	db := likeAurora(t, "B0234/7C794C04")
	m := follow(t, db, "docs")
	// Now no position that SQL gives will ever be streamed.
	db.Exec(`ALTER FUNCTION pg_current_wal_flush_lsn RENAME TO real_flush;
		CREATE FUNCTION pg_catalog.pg_current_wal_flush_lsn() RETURNS pg_lsn RETURN 'A0000/0'::pg_lsn`)
	for range 3 {
		db.Exec(`SELECT pg_logical_emit_message(true, 'allowset', 'FORGED')`)
		db.Exec(bump)
		lastWrite := m.mark.LastEnd
		w, err := m.stream.Watermark(m.ctx)
		must(t, err)
		for m.mark.Position < w.Due() {
			must(t, m.reach(m.mark.Position+1))
		}
		m.compare()
		if m.mark.LastEnd <= lastWrite || m.mark.LastEnd >= w.Due() {
			t.Errorf("the last transaction ends at %s, and the marker at %s", m.mark.LastEnd, w.Due())
		}
	}
}

func TestOtherServersSendNoMessages(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs)
	follow(t, db, "docs").agree()
	if db.Value(asksForMessages) != "0" {
		t.Error("the stream asks for messages")
	}
}

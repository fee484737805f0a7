package cdc_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestStreamedTransactions(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs + `CREATE TABLE notes (id int PRIMARY KEY); CREATE TABLE noise (n int);
		ALTER DATABASE ` + db.Name + ` SET logical_decoding_work_mem = '64kB'`)
	m := follow(t, db, "docs", "notes")
	fill := func(table string, from int) string {
		return fmt.Sprintf(`INSERT INTO %s SELECT generate_series(%d, %[2]d + 1499);`, table, from)
	}
	// step has the stream reach everything so far, so that each statement is streamed before the next one runs.
	first, second := db.Connect(), db.Connect()
	step := func() {
		db.Exec(`UPDATE docs SET owner = owner + 1 WHERE id = 1`)
		m.agree()
	}
	m.exec(first, `BEGIN;`+fill("docs", 10000)+`SAVEPOINT a;`+fill("docs", 20000)+`SAVEPOINT b;`+fill("notes", 1)+`RELEASE b`)
	m.exec(second, `BEGIN;`+fill("docs", 30000))
	step()
	m.exec(first, `ROLLBACK TO a; ALTER TABLE notes ADD extra int;`+fill("notes", 5000)+`DELETE FROM docs WHERE id = 10001`)
	m.exec(second, `ROLLBACK`)
	m.exec(first, `COMMIT`)
	step()
	// The table was described only to the streamed transaction.
	db.Exec(`DELETE FROM notes WHERE id = 5000`)
	step()

	// Nothing is left of these two for us. A later stream may not be sent them, and must not take that for a restore.
	last := m.mark.LastEnd
	m.exec(first, `BEGIN;`+fill("noise", 1)+`SAVEPOINT a;`+fill("docs", 40000))
	m.agree()
	m.exec(first, `ROLLBACK TO a; COMMIT`)
	db.Exec(fill("noise", 1))
	if m.agree(); m.mark.LastEnd != last {
		t.Errorf("the last transaction moved from %s to %s", last, m.mark.LastEnd)
	}
	db.Await(`SELECT stream_txns >= 4 AND spill_txns = 0 FROM pg_stat_replication_slots WHERE slot_name = $1`, db.Name)
	db.Exec(`ALTER DATABASE ` + db.Name + ` RESET logical_decoding_work_mem`)
	m.exec(first, `BEGIN; TRUNCATE notes;`+fill("notes", 1))
	must(t, m.resume())
	m.exec(first, `COMMIT`)
	step()
}

// A sender that waits for a lock on the catalog is as silent as one that works through a large transaction, and costs no CPU.
func TestBusySenderIsWaitedFor(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs)
	const timeout = 3 * time.Second
	m := newMirror(t, db, func(c *cdc.Config) { c.StallTimeout = timeout }, "docs").start()
	sender := db.Value(`SELECT active_pid FROM pg_replication_slots WHERE slot_name = $1`, db.Name)
	writer, locker := db.Connect(), db.Connect()
	m.exec(writer, `BEGIN;`+bump)
	m.exec(locker, `BEGIN; LOCK pg_publication_rel`)
	m.exec(writer, `COMMIT`)
	m.awaitWarning("waits for PostgreSQL process " + sender)
	db.Await(`SELECT clock_timestamp() > waitstart + $1::interval FROM pg_locks WHERE pid = $2::int AND NOT granted`, (timeout + time.Second).String(), sender)
	m.exec(locker, `COMMIT`)
	m.agree()
}

func TestOtherEncodings(t *testing.T) {
	t.Parallel()
	admin := pgtest.Private(t, nil)
	for i, c := range []struct{ encoding, text, stray string }{
		{"WIN1251", "север ё €", `\x98`}, {"SQL_ASCII", "côte", `\xe9`}, {"EUC_JP", "北 ｱ é", `\xa9a1`},
	} {
		name := fmt.Sprint("legacy", i)
		admin.Exec(`CREATE DATABASE ` + name + ` TEMPLATE template0 LOCALE 'C' ENCODING ` + c.encoding)
		admin.Exec(`ALTER DATABASE ` + name + ` SET client_encoding = UTF8`)
		db := pgtest.Open(t, admin.Server, name)
		db.Exec(fmt.Sprintf(`CREATE TABLE notes (id text PRIMARY KEY, "%s" text, body text)`, c.text))
		m := follow(t, db, "notes:id,"+c.text)
		stray := fmt.Sprintf(`convert_from('%s', '%s')`, c.stray, c.encoding)
		db.Exec(fmt.Sprintf(`INSERT INTO notes VALUES ('%s', 'a %[1]s z', %s), ('plain', NULL, NULL); UPDATE notes SET id = id || '%[1]s'`, c.text, stray))
		m.agree()

		db.Exec(`INSERT INTO notes VALUES (` + stray + `)`)
		wantError[error](t, m.catchUp(), "column id of public.notes has no form in UTF-8")
		m.stop()
	}
}

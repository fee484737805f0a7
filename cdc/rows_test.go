package cdc_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const docs = `CREATE TABLE docs (id int PRIMARY KEY, owner int); INSERT INTO docs VALUES (1, 1), (2, 2);`

func TestRowsFollowPostgreSQL(t *testing.T) {
	for name, c := range map[string]struct {
		schema  string
		tables  []string
		changes []string
	}{
		"unchanged TOAST and key changes": {
			`CREATE TABLE notes (id text PRIMARY KEY, tag text, body text); ALTER TABLE notes ALTER body SET STORAGE EXTERNAL;
			INSERT INTO notes VALUES ('a', 'x', repeat('b', 9000)), ('b', NULL, '')`,
			[]string{"notes"},
			[]string{`UPDATE notes SET tag = 'y'`, `UPDATE notes SET id = id || '2'`, `UPDATE notes SET body = NULL; DELETE FROM notes WHERE id = 'b2'`},
		},
		"no key, with twins": {
			`CREATE TABLE grants (who int, tag text); ALTER TABLE grants REPLICA IDENTITY FULL; INSERT INTO grants VALUES (1, 'a'), (1, 'a'), (2, NULL)`,
			[]string{"grants"},
			[]string{`DELETE FROM grants WHERE ctid = '(0,1)'`, `UPDATE grants SET tag = 'b'`},
		},
		"identity by an index, and a deferrable key": {
			`CREATE TABLE a (id int PRIMARY KEY, code int NOT NULL UNIQUE); ALTER TABLE a REPLICA IDENTITY USING INDEX a_code_key;
			CREATE TABLE b (id int PRIMARY KEY DEFERRABLE, v text); ALTER TABLE b REPLICA IDENTITY FULL;
			INSERT INTO a VALUES (1, 10), (2, 20); INSERT INTO b VALUES (1, 'one'), (2, 'two')`,
			[]string{"a", "b"},
			[]string{`UPDATE a SET id = id + 10; UPDATE a SET code = code + 1`, `UPDATE b SET id = 3 - id`, `TRUNCATE a, b; INSERT INTO a VALUES (5, 5)`},
		},
		"partitions with their own column order": {
			`CREATE TABLE docs (id int PRIMARY KEY, owner int) PARTITION BY RANGE (id);
			CREATE TABLE low PARTITION OF docs FOR VALUES FROM (0) TO (100);
			CREATE TABLE mid PARTITION OF docs FOR VALUES FROM (100) TO (200) PARTITION BY RANGE (id);
			CREATE TABLE deep (owner int, id int PRIMARY KEY); ALTER TABLE mid ATTACH PARTITION deep DEFAULT;
			INSERT INTO docs VALUES (1, 7), (2, 8), (101, 9)`,
			[]string{"docs", "deep"},
			[]string{`UPDATE docs SET id = 102 WHERE id = 2`, `TRUNCATE low`, `UPDATE docs SET owner = 0`, `TRUNCATE docs; INSERT INTO docs VALUES (3, 3)`},
		},
		"inheritance": {
			docs + `CREATE TABLE keyed (extra int, PRIMARY KEY (id)) INHERITS (docs); CREATE TABLE whole () INHERITS (docs);
			ALTER TABLE whole REPLICA IDENTITY FULL; INSERT INTO keyed VALUES (1, 5, 5); INSERT INTO whole VALUES (3, 6)`,
			[]string{"docs"},
			[]string{`UPDATE docs SET owner = owner + 1`, `DELETE FROM keyed`, `TRUNCATE ONLY docs`},
		},
		"rollbacks and strangers' messages": {
			docs, []string{"docs:id"},
			[]string{`BEGIN; INSERT INTO docs VALUES (3, 3); SAVEPOINT s; DELETE FROM docs; ROLLBACK TO s; INSERT INTO docs VALUES (4, 4); COMMIT`,
				`BEGIN; DELETE FROM docs; ROLLBACK`, `SELECT pg_logical_emit_message(true, 'allowset', 'x'), pg_logical_emit_message(false, 'allowset', 'y')`},
		},
		"awkward names, text and types": {
			`CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN small AS int; CREATE DOMAIN feeling AS mood;
			CREATE TABLE "Odd; --Таблица" ("select" small PRIMARY KEY, "a b" text, m feeling, ms mood[]);
			INSERT INTO "Odd; --Таблица" VALUES (1, E'tab\t nl\n cr\r \\ \b\f\x0b \x01 я', 'ok', '{sad}'), (2, '\N', NULL, NULL), (3, '', 'sad', '{}'), (4, '\.', NULL, NULL)`,
			[]string{"Odd; --Таблица"},
			[]string{`UPDATE "Odd; --Таблица" SET "select" = "select" + 10`},
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := pgtest.New(t)
			db.Exec(c.schema)
			m := follow(t, db, c.tables...)
			m.agree()
			for _, change := range c.changes {
				db.Exec(change)
				m.agree()
			}
		})
	}
}

func TestTextIgnoresTheRolesSettings(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE v (id int PRIMARY KEY, d date, at timestamptz, b bytea, f float8, i interval, s text);
		INSERT INTO v VALUES (1, '2024-03-04', '2024-03-04 05:06+00', '\x00ff', 0.1::float8 + 0.2, '1 day 2 hours', 'я')`)
	// The test's own connection is open already, and keeps the defaults.
	for _, setting := range []string{"DateStyle = German", "TimeZone = 'Asia/Tokyo'", "bytea_output = escape", "extra_float_digits = -3",
		"IntervalStyle = iso_8601", "client_encoding = WIN1251", "default_transaction_read_only = on", "idle_in_transaction_session_timeout = 1"} {
		db.Exec("ALTER DATABASE " + db.Name + " SET " + setting)
	}
	m := follow(t, db, "v")
	db.Exec(`INSERT INTO v SELECT 2, d, at, b, f, i, s FROM v`)
	m.agree()
}

func TestWritesThroughoutTheCopyArriveOnce(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE docs (id int PRIMARY KEY, owner int); INSERT INTO docs SELECT i, 0 FROM generate_series(1, 30000) i`)
	writer, stop := db.Connect(), make(chan struct{})
	var writing sync.WaitGroup
	finish := sync.OnceFunc(func() { close(stop); writing.Wait() })
	defer finish()
	writing.Go(func() {
		for i := 1; ; i++ {
			select {
			case <-stop:
				return
			default:
			}
			sql := fmt.Sprintf(`INSERT INTO docs VALUES (-%d, 0); UPDATE docs SET id = id + 1000000 WHERE id = %[1]d`, i)
			if _, err := writer.Exec(context.Background(), sql); err != nil {
				t.Error(err)
				return
			}
		}
	})
	old := follow(t, db, "docs")
	beside := newMirror(t, db, nil, "docs:id")
	beside.copy(cdc.TemporarySlot)
	finish()

	// One stream feeds both copies, each from its own position and with its own columns.
	for end := db.Position(); old.mark.Position < end; {
		batch, err := old.stream.Next(old.ctx)
		must(t, err)
		for _, transaction := range batch.Transactions {
			must(t, transaction.Apply(old.projection, old))
			if transaction.Mark.Position > beside.mark.Position {
				must(t, transaction.Apply(beside.projection, beside))
			}
		}
		old.mark = batch.Mark
	}
	old.compare()
	beside.compare()
	db.Await(`SELECT count(*) = 1 FROM pg_replication_slots WHERE database = current_database()`)
}

// counter is a Sink that keeps nothing.
type counter struct {
	cdc.Sink
	rows int
}

func (c *counter) Insert(_, _ schema.OID, _ [][]byte) error { c.rows++; return nil }

func TestLargeTransactionStaysOnDisk(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE big (id int PRIMARY KEY, body text)`)
	m := follow(t, db, "big")
	const rows, width = 40000, 1500
	db.Exec(`INSERT INTO big SELECT i, repeat('x', $2::int) FROM generate_series(1, $1::int) i`, rows, width)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	batch := m.nextTransactions()
	defer batch.Release()
	var sink counter
	for range 2 {
		must(t, batch.Transactions[0].Apply(m.projection, &sink))
	}
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; sink.rows != 2*rows || allocated > rows*width/2 {
		t.Errorf("read %d rows, allocating %d bytes", sink.rows, allocated)
	}
}

func (m *mirror) nextTransactions() *cdc.Batch {
	m.t.Helper()
	for {
		batch, err := m.stream.Next(m.ctx)
		must(m.t, err)
		if len(batch.Transactions) > 0 {
			return batch
		}
	}
}

func TestRowsOfAnotherShapeAreRefused(t *testing.T) {
	for change, word := range map[string]string{
		`ALTER TABLE docs DROP owner`:            "dropped or renamed",
		`ALTER TABLE docs ALTER owner TYPE text`: "changed its type",
		`ALTER TABLE docs RENAME id TO x; ALTER TABLE docs RENAME owner TO id; ALTER TABLE docs RENAME x TO owner`:                          "swapped",
		`ALTER TABLE docs ALTER owner SET NOT NULL; CREATE UNIQUE INDEX o ON docs (owner); ALTER TABLE docs REPLICA IDENTITY USING INDEX o`: "identity",
	} {
		t.Run(strings.Fields(word)[0], func(t *testing.T) {
			db := pgtest.New(t)
			db.Exec(docs)
			m := follow(t, db, "docs")
			db.Exec(change + `; DELETE FROM docs`)
			batch := m.nextTransactions()
			if !batch.Described {
				t.Error("the batch does not say that its table was described")
			}
			wantError[*cdc.SchemaChange](t, batch.Transactions[0].Apply(m.projection, m), word)
		})
	}
}

func TestGeneratedColumns(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE g (n int, twice int GENERATED ALWAYS AS (2 * n) STORED); ALTER TABLE g REPLICA IDENTITY FULL; INSERT INTO g VALUES (1)`)
	m := newMirror(t, db, nil, "g")
	if db.Value(`SELECT current_setting('server_version_num')::int < 180000`) == "t" {
		wantError[*cdc.Refusal](t, m.publish(), "twice", "generated")
		m = newMirror(t, db, nil, "g:n")
	} else {
		db.Exec(`CREATE TABLE v (n int, twice int GENERATED ALWAYS AS (2 * n) VIRTUAL); ALTER TABLE v REPLICA IDENTITY FULL`)
		wantError[*cdc.Refusal](t, newMirror(t, db, nil, "v:n").publish(), "virtual column twice")
	}
	m.start()
	db.Exec(`UPDATE g SET n = 5`)
	m.agree()
}

package cdc_test

import (
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const shop = `
	CREATE TYPE mood AS ENUM ('sad', 'ok');
	CREATE TABLE users (id int PRIMARY KEY, login text NOT NULL UNIQUE, mood mood, note text);
	CREATE TABLE docs (id int PRIMARY KEY, owner int REFERENCES users) PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF docs FOR VALUES FROM (0) TO (100);
	CREATE TABLE high PARTITION OF docs FOR VALUES FROM (100) TO (200);
	CREATE TABLE tags (id int PRIMARY KEY, n int);
	CREATE TABLE spare (id int PRIMARY KEY, owner int);
	INSERT INTO users VALUES (1, 'a', 'ok'), (2, 'b', 'sad'); INSERT INTO docs VALUES (1, 1), (101, 2); INSERT INTO tags VALUES (1, 1);
	ALTER TABLE users ADD level int NOT NULL DEFAULT 3;`

var shopTables = []string{"users:id,login,mood,level", "docs", "tags"}

func TestHarmlessChangesCostNothing(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(shop)
	m := follow(t, db, shopTables...)
	for _, change := range []string{
		`VACUUM FULL`, `ANALYZE`, `VACUUM FREEZE`, `CLUSTER users USING users_pkey`, `REINDEX TABLE users`, `REINDEX TABLE CONCURRENTLY tags`,
		`TRUNCATE low`, `TRUNCATE tags; INSERT INTO tags VALUES (2, 2)`,
		`ALTER TABLE docs ADD extra int DEFAULT 4`, `ALTER TABLE users ADD seed float8 DEFAULT random()`,
		`ALTER TABLE users ALTER note TYPE int USING 1`, `ALTER TABLE users DROP note`,
		`CREATE TABLE other (id int); DROP TABLE other`, `CREATE SCHEMA archive; CREATE TABLE archive.users (id int)`, `CREATE TEMP TABLE low (id int)`,
		`GRANT SELECT ON users TO PUBLIC; GRANT SELECT (owner) ON docs TO PUBLIC`, `COMMENT ON TABLE users IS 'x'`,
		`CREATE INDEX ON docs (owner); CREATE UNIQUE INDEX ON tags (n)`, `ALTER TABLE tags ALTER n SET NOT NULL, ALTER n SET DEFAULT 0`,
		`ALTER TABLE tags REPLICA IDENTITY FULL`, `ALTER PUBLICATION pub ADD TABLE spare; INSERT INTO spare VALUES (1, 1)`,
		`ALTER TABLE public.low RENAME TO lower`, `ALTER TABLE tags ENABLE ROW LEVEL SECURITY`,
	} {
		db.Exec(change)
		db.Exec(`UPDATE users SET level = level + 1; UPDATE docs SET owner = 3 - owner; UPDATE tags SET n = n + 1`)
		if err := m.catchUp(); err != nil {
			t.Fatalf("%s: %v", change, err)
		}
		m.compare()
	}
	if same, err := m.stream.CheckSchema(m.ctx, m.fingerprint); same != m.fingerprint || err != nil {
		t.Errorf("with no change, got another fingerprint or %v", err)
	}
}

func TestSilentChangesAreNoticed(t *testing.T) {
	for _, c := range []struct{ change, words string }{
		{`ALTER TABLE docs ATTACH PARTITION spare DEFAULT`, "partition or child of public.docs"},
		{`ALTER TABLE docs DETACH PARTITION low`, "partition or child of public.docs"},
		{`ALTER TABLE docs DETACH PARTITION low; ALTER TABLE docs ATTACH PARTITION low FOR VALUES FROM (0) TO (100)`, "detached or attached"},
		{`CREATE TABLE child () INHERITS (tags)`, "partition or child of public.tags"},
		{`ALTER TABLE docs ALTER owner TYPE int USING 3 - owner`, "owner of public.docs was rewritten"},
		{`ALTER TABLE users ALTER level TYPE int USING 0`, "level of public.users was rewritten"},
		{`ALTER TABLE tags ALTER n TYPE bigint`, "n of public.tags changed its type"},
		{`ALTER TABLE users ALTER login TYPE text COLLATE "C"`, "collation"},
		{`ALTER TABLE tags DROP n, ADD n int DEFAULT 9`, "n of public.tags was replaced"},
		{`ALTER TABLE tags RENAME n TO m`, "dropped or renamed"},
		{`ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'`, "enum labels"},
		{`ALTER TYPE mood RENAME VALUE 'ok' TO 'x'; ALTER TYPE mood RENAME VALUE 'x' TO 'ok'`, "labels were renamed"},
		{`ALTER PUBLICATION pub DROP TABLE tags`, "lacks public.tags"},
		{`ALTER PUBLICATION pub DROP TABLE tags; ALTER PUBLICATION pub ADD TABLE tags`, "put back"},
		{`ALTER PUBLICATION pub SET TABLE users, low, high, tags WHERE (id > 0)`, "filters the rows"},
		{`ALTER PUBLICATION pub SET (publish = 'insert')`, "four actions"},
		{`ALTER PUBLICATION pub SET (publish = 'insert'); ALTER PUBLICATION pub SET (publish = 'insert, update, delete, truncate')`, "altered"},
		{`DROP PUBLICATION pub`, "publication pub was dropped"},
		{`DROP TABLE tags; CREATE TABLE tags (id int PRIMARY KEY, n int)`, "public.tags was dropped"},
		{`ALTER TABLE tags RENAME TO x; ALTER TABLE spare RENAME TO tags`, "renamed to public.x"},
		{`CREATE SCHEMA postgres; CREATE TABLE postgres.tags (id int)`, "tags no longer means"},
		{`ALTER TABLE docs DROP CONSTRAINT docs_owner_fkey`, "foreign key on (owner)"},
		{`ALTER TABLE users DROP CONSTRAINT users_login_key`, "unique constraint on (login)"},
		{`ALTER TABLE users ALTER login DROP NOT NULL`, "no longer NOT NULL"},
		{`ALTER TABLE tags DROP CONSTRAINT tags_pkey`, "primary key"},
		{`ALTER TABLE low REPLICA IDENTITY NOTHING`, "replica identity of public.low"},
	} {
		t.Run(c.words, func(t *testing.T) {
			db := pgtest.New(t)
			db.Exec(shop)
			m := follow(t, db, shopTables...)
			must(t, m.catchUp())
			db.Exec(c.change)
			_, err := m.stream.CheckSchema(m.ctx, m.fingerprint)
			wantError[*cdc.SchemaChange](t, err, c.words)
		})
	}
}

func TestCheckCoversAsynchronousCommits(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, map[string]string{"synchronous_commit": "off", "wal_writer_delay": "10s", "autovacuum": "off"})
	db.Exec(docs)
	m := follow(t, db, "docs")
	for range 20 {
		db.Exec(`UPDATE docs SET owner = owner + 1`)
		m.agree()
	}

	// After a switch, the insert position lies past a page header, where no record ends.
	db.Exec(`SELECT pg_switch_wal()`)
	m.agree()

	const nextXID = `SELECT pg_snapshot_xmax(pg_current_snapshot())`
	before := db.Value(nextXID)
	for range 10 {
		m.agree()
		m.stop()
		must(t, m.resume())
		m.agree()
	}
	// The background writer may have logged one record of its own meanwhile.
	if db.Value(`SELECT (`+nextXID+`)::text::int8 - $1::int8 <= 1`, before) != "t" {
		t.Error("checks or new streams wrote to an idle database")
	}
}

func TestSearchPathIsFollowed(t *testing.T) {
	t.Parallel()
	const schemas = `CREATE SCHEMA blue; CREATE TABLE blue.docs (id int PRIMARY KEY); CREATE SCHEMA green; CREATE TABLE green.docs (id int PRIMARY KEY);`
	db := pgtest.Private(t, map[string]string{"search_path": "first, blue"})
	db.Exec(schemas)
	for _, c := range []struct{ change, undo string }{
		{`ALTER DATABASE postgres SET search_path = green`, `ALTER DATABASE postgres RESET search_path`},
		{`ALTER ROLE postgres SET search_path = green, blue`, `ALTER ROLE postgres RESET ALL`},
		{`ALTER SCHEMA green RENAME TO first`, `ALTER SCHEMA first RENAME TO green`},
		{`ALTER SYSTEM SET search_path = green`, ``},
	} {
		m := follow(t, db, "docs")
		db.Exec(`ALTER ROLE postgres SET work_mem = '5MB'`)
		m.agree()
		db.Exec(c.change)
		if c.undo == "" {
			db.Exec(`SELECT pg_reload_conf()`)
			db.Await(`SELECT current_setting('search_path') = 'green'`)
		}
		_, err := m.stream.CheckSchema(m.ctx, m.fingerprint)
		if err == nil {
			t.Errorf("%s went unseen", c.change)
		}
		must(t, m.resume())
		wantError[*cdc.SchemaChange](t, m.catchUp(), "the name docs no longer means")
		_, err = m.source.Snapshot(m.ctx, cdc.NoSlot, m.selections)
		wantError[*cdc.SchemaChange](t, err, "the name docs no longer means")
		m.stop()
		db.Exec(c.undo)
	}
}

// A commit that waits for a standby is flushed, and so streamed, but not yet visible. Any commit is like that for a moment.
func TestChangeThatIsStreamedButNotVisible(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, map[string]string{"synchronous_standby_names": "absent", "synchronous_commit": "local", "autovacuum": "off"})
	db.Exec(shop)
	var m *mirror
	// hang returns once the mirror has the position of a commit that hangs.
	hang := func(sql string) (finish func()) {
		process, committed := m.inBackground(`SET synchronous_commit = on; ` + sql)
		db.Await(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep')`)
		must(t, m.reach(db.Position()))
		return func() {
			db.Exec(`SELECT pg_cancel_backend(` + process + `)`)
			committed()
		}
	}

	// A position that was shown without the change must be earlier than any that is read once the statement has returned.
	for _, change := range []string{
		`ALTER TABLE docs ATTACH PARTITION spare DEFAULT`,
		`CREATE TABLE child (PRIMARY KEY (id)) INHERITS (tags)`,
		`ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'`,
		`ALTER TABLE tags SET SCHEMA information_schema`,
	} {
		m = follow(t, db, shopTables...)
		finish := hang(change)
		if changes := m.inspect(); len(changes) > 0 {
			t.Fatalf("saw %v too early", changes)
		}
		if finish(); db.Position() <= m.mark.Position {
			t.Errorf("%s: its position was shown without it", change)
		}
		if len(m.inspect()) != 1 {
			t.Errorf("%s went unseen", change)
		}
		m.stop()
	}

	// The rows of a transaction are never shown without its DDL. Those of any other are not held up.
	m = follow(t, db, "docs")
	finish := hang(`UPDATE docs SET owner = 1`)
	if changes := m.inspect(); len(changes) > 0 {
		t.Errorf("a plain write gave %v", changes)
	}
	finish()
	finish = hang(`DELETE FROM docs WHERE id = 1; CREATE TABLE top (LIKE docs); ALTER TABLE docs ATTACH PARTITION top FOR VALUES FROM (300) TO (400)`)
	_, err := m.stream.CheckSchema(m.ctx, m.fingerprint)
	wantError[*cdc.SchemaChange](t, err, "still not visible")
	finish()
}

package cdc_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func published(db *pgtest.DB) string {
	return strings.Join(db.Strings(`SELECT tablename FROM pg_publication_tables ORDER BY 1`), " ")
}

// cure requires a refusal that holds the words, and runs the statements that it prescribes.
func cure(t *testing.T, db *pgtest.DB, err error, words ...string) {
	t.Helper()
	wantError[*cdc.Refusal](t, err, words...)
	refusal, _ := errors.AsType[*cdc.Refusal](err)
	for _, problem := range refusal.Problems {
		db.Exec(problem[strings.LastIndex(strings.ToLower(problem), "run: ")+len("run: "):])
	}
}

func TestMissingIdentityIsRefusedWithItsCure(t *testing.T) {
	for words, ddl := range map[string]string{
		"ALTER TABLE public.docs REPLICA IDENTITY FULL;": `CREATE TABLE docs (id int, owner int)`,
		"deferrable": `CREATE TABLE docs (id int PRIMARY KEY DEFERRABLE, owner int)`,
		"ALTER TABLE public.docs REPLICA IDENTITY DEFAULT;": docs + `ALTER TABLE docs REPLICA IDENTITY NOTHING`,
		"ALTER TABLE public.child ADD PRIMARY KEY (id);":    docs + `CREATE TABLE child () INHERITS (docs)`,
		"that its parent":              docs + `CREATE TABLE child (own int PRIMARY KEY) INHERITS (docs)`,
		"different replica identities": docs + `CREATE TABLE child (PRIMARY KEY (owner)) INHERITS (docs)`,
		"ALTER TABLE public.part REPLICA IDENTITY FULL;": `CREATE TABLE docs (id int, owner int) PARTITION BY LIST (id);
			ALTER TABLE docs REPLICA IDENTITY FULL; CREATE TABLE part PARTITION OF docs DEFAULT`,
	} {
		t.Run(words, func(t *testing.T) {
			db := pgtest.New(t)
			db.Exec(ddl + `; INSERT INTO docs VALUES (9, 9)`)
			err := newMirror(t, db, nil, "docs").publish()
			if got := published(db); got != "" {
				t.Errorf("published %s", got)
			}
			cure(t, db, err, "identit", words)
			m := follow(t, db, "docs")
			db.Exec(bump)
			m.agree()
		})
	}
}

func TestLaterTablesWithNoIdentityStayWritable(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(docs + `CREATE TABLE log (n int) PARTITION BY LIST (n)`)
	follow(t, db, "docs", "log")
	db.Exec(`CREATE TABLE later PARTITION OF log DEFAULT; INSERT INTO log VALUES (1); DELETE FROM log`)
	db.Exec(`ALTER TABLE docs DROP CONSTRAINT docs_pkey`)
	wantError[*cdc.Refusal](t, newMirror(t, db, nil, "docs", "log").publish(), "public.docs has no", "public.later")
	db.Exec(`DELETE FROM docs`)
}

func TestUnstreamedRelationsAreRefused(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE VIEW v AS SELECT 1 AS n; CREATE MATERIALIZED VIEW mv AS SELECT 1 AS n; CREATE UNLOGGED TABLE u (id int PRIMARY KEY)`)
	wantError[*cdc.Refusal](t, newMirror(t, db, nil, "v", "mv", "u").publish(), "a view", "materialized", "ALTER TABLE public.u SET LOGGED")
}

func TestLeastPrivilegeByFollowingTheAdvice(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(shop + `CREATE ROLE ` + db.Name + ` LOGIN; ALTER TABLE tags ENABLE ROW LEVEL SECURITY`)
	m := newMirror(t, db, func(c *cdc.Config) { c.URL = db.URLAs(db.Name) }, shopTables...)
	_, err := m.source.Snapshot(m.ctx, cdc.NoSlot, m.selections)
	wantError[*cdc.Refusal](t, err, "row security on public.tags")
	cure(t, db, m.publish(), "REPLICATION;", "GRANT SELECT ON public.docs", "BYPASSRLS")
	cure(t, db, m.publish(), "CREATE PUBLICATION pub FOR TABLE ONLY public.docs, ONLY public.users, ONLY public.low, ONLY public.high, ONLY public.tags")
	for words, edit := range map[string]string{
		"lacks public.users": `DROP TABLE users`,
		"four actions":       `SET (publish = 'insert, update, delete')`,
		"partition roots":    `SET (publish_via_partition_root = true)`,
		"filters the rows":   `SET TABLE users WHERE (id > 1), docs, low, tags`,
		"leaves out columns": `SET TABLE users (id, login), docs, low, tags`,
	} {
		db.Exec(`ALTER PUBLICATION pub ` + edit)
		cure(t, db, m.publish(), words)
	}
	m.start()
	db.Exec(`INSERT INTO docs VALUES (102, 1); TRUNCATE low; DELETE FROM tags`)
	m.agree()

	db.Exec(`ALTER ROLE ` + db.Name + ` NOBYPASSRLS`)
	wantError[*cdc.SchemaChange](t, m.catchUp(), "row security")

	m.stop()
	must(t, m.source.Trim(m.ctx, nil))
	if report, err := m.source.Teardown(m.ctx); err != nil || report != (cdc.TeardownReport{SlotDropped: true}) || published(db) != "high low tags users" {
		t.Errorf("got %+v, %v, and a publication of %q", report, err, published(db))
	}
}

func TestWiderPublicationsOfTheDBA(t *testing.T) {
	for _, scope := range []string{"ALL TABLES", "TABLES IN SCHEMA public"} {
		db := pgtest.New(t)
		db.Exec(shop + `CREATE PUBLICATION pub FOR ` + scope)
		m := follow(t, db, shopTables...)
		db.Exec(`INSERT INTO spare VALUES (1, 1); UPDATE docs SET owner = 1`)
		m.agree()
		db.Exec(`TRUNCATE spare, tags`)
		m.heal()
	}
}

func TestOurPublicationIsSharedRepairedAndTrimmed(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(shop)
	want := func(tables string) {
		t.Helper()
		if got := published(db); got != tables {
			t.Fatalf("published %q, want %q", got, tables)
		}
	}
	first := follow(t, db, "users", "tags")
	second := newMirror(t, db, func(c *cdc.Config) { c.Slot += "_second" }, "users", "docs").start()
	want("high low tags users")
	must(t, first.source.Trim(first.ctx, nil))
	want("high low users")
	second.agree()

	db.Exec(`ALTER PUBLICATION pub SET (publish = 'insert'); ALTER PUBLICATION pub SET TABLE users WHERE (id > 1)`)
	second.stop()
	second.start()
	db.Exec(`UPDATE users SET level = 0; DELETE FROM docs`)
	second.agree()

	for i, m := range []*mirror{first, second} {
		m.stop()
		if report, err := m.source.Teardown(m.ctx); err != nil || report != (cdc.TeardownReport{SlotDropped: true, PublicationDropped: i == 1}) {
			t.Errorf("teardown %d: %+v, %v", i, report, err)
		}
	}
	want("")
}

func TestServerSettingsAreRefused(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, map[string]string{"wal_level": "replica", "max_replication_slots": "1"})
	db.Exec(docs)
	db.Exec(`SELECT pg_create_physical_replication_slot('other')`)
	m := newMirror(t, db, nil, "docs")
	wantError[*cdc.Refusal](t, m.publish(), "ALTER SYSTEM SET wal_level = logical", "no free replication slot")
	m.copy(cdc.NoSlot)
	m.compare()

	_, err := newMirror(t, db, func(c *cdc.Config) { c.Slot = "other" }).source.Teardown(m.ctx)
	wantError[*cdc.Refusal](t, err, "belongs to another")
}

func TestConnectionErrorsHideThePassword(t *testing.T) {
	address := pgtest.New(t).Server.Address()
	down := faultproxy.New(t, address)
	down.SetDown(true)
	for url, words := range map[string]string{
		"postgres://postgres:hunter2@" + down.Address() + "/postgres": "check that it runs",
		"postgres://nobody:hunter2@" + address + "/postgres":          "refused the login",
		"postgres://postgres:hunter2@" + address + "/absent":          "database name",
		"postgres://postgres:%zz/hunter2@" + address + "/postgres":    "percent-encoded",
	} {
		source, err := cdc.New(cdc.Config{URL: url})
		if err == nil {
			_, err = source.Catalog(t.Context())
		}
		wantError[error](t, err, words)
		if _, refused := errors.AsType[*cdc.Refusal](err); refused == errors.Is(err, cdc.ErrUnreachable) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
	_, err := cdc.New(cdc.Config{URL: "postgres://" + address, Slot: `x" PHYSICAL`})
	wantError[*cdc.Refusal](t, err, "cannot name a slot")
}

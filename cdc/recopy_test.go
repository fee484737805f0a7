package cdc_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// take returns the transactions up to a position, without applying them.
func (m *mirror) take(position wal.Position) (transactions []cdc.Transaction) {
	m.t.Helper()
	for m.mark.Position < position {
		batch, err := m.stream.Next(m.ctx)
		must(m.t, err)
		m.t.Cleanup(batch.Release)
		transactions, m.mark = append(transactions, batch.Transactions...), batch.Mark
	}
	return transactions
}

func (m *mirror) inspect() []cdc.SchemaChange {
	m.t.Helper()
	var err error
	m.fingerprint, err = m.stream.Inspect(m.ctx, m.fingerprint)
	must(m.t, err)
	return m.fingerprint.Changes()
}

func (m *mirror) watermark() wal.Position {
	m.t.Helper()
	w, err := m.stream.Watermark(m.ctx)
	must(m.t, err)
	return w.Position
}

func (m *mirror) applyAll(transactions []cdc.Transaction) error {
	for _, transaction := range transactions {
		if err := transaction.Apply(m.projection, m); err != nil {
			return err
		}
	}
	return nil
}

// heal catches up as a caller should that follows each table by itself, and compares with PostgreSQL.
// It returns the names of the tables that were stopped, and of the members that were copied.
func (m *mirror) heal() (stopped, copied string) {
	m.t.Helper()
	var stoppedNames, copiedNames []string
	kept := m.take(m.watermark())
	for round := 0; ; round++ {
		if round > 3 {
			m.t.Fatalf("still stopped: %v", m.fingerprint.Changes())
		}
		changes := m.inspect()
		if len(changes) == 0 {
			before := map[schema.OID][]mirroredRow{}
			for table, rows := range m.rows {
				for _, row := range rows {
					before[table] = append(before[table], mirroredRow{row.member, slices.Clone(row.fields)})
				}
			}
			err := m.applyAll(kept)
			misfit, ok := errors.AsType[*cdc.SchemaChange](err)
			if !ok {
				must(m.t, err)
				break
			}
			m.rows, m.fingerprint = before, m.fingerprint.Spoil(misfit.Table, misfit.What)
			continue
		}
		for _, change := range changes {
			stoppedNames = append(stoppedNames, m.selection(change.Table).Table.Name)
		}
		// A stopped table stays so across a restart.
		stored, err := json.Marshal(m.fingerprint)
		must(m.t, err)
		m.fingerprint = new(cdc.Fingerprint)
		must(m.t, json.Unmarshal(stored, m.fingerprint))
		copiedNames = append(copiedNames, m.recopy()...)
		kept = append(kept, m.take(m.watermark())...)
	}
	m.compare()
	list := func(names []string) string {
		return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), " ")
	}
	return list(stoppedNames), list(copiedNames)
}

// recopy selects and publishes again, and replaces the rows that are in doubt. It returns their members' names.
func (m *mirror) recopy() (copied []string) {
	m.t.Helper()
	m.choose()
	must(m.t, m.publish())
	snapshot, err := m.source.Recopy(m.ctx, m.fingerprint, m.selections)
	must(m.t, err)
	return m.join(snapshot)
}

func (m *mirror) join(snapshot *cdc.Snapshot) (copied []string) {
	m.t.Helper()
	defer snapshot.Close()
	if snapshot.Origin != m.origin {
		m.t.Fatalf("the copy is from %+v, and the stream from %+v", snapshot.Origin, m.origin)
	}
	var tables []schema.OID
	for _, selection := range m.selections {
		table := selection.Table
		tables = append(tables, table.OID)
		m.rows[table.OID] = slices.DeleteFunc(m.rows[table.OID], func(row mirroredRow) bool {
			return !slices.Contains(table.Members, row.member) || slices.Contains(snapshot.Parts(), cdc.Part{Table: table.OID, Member: row.member})
		})
	}
	for _, part := range snapshot.Parts() {
		copied = append(copied, m.db.Value(fmt.Sprintf(`SELECT relname FROM pg_class WHERE oid = %d`, part.Member)))
	}
	must(m.t, snapshot.Copy(m.ctx, m.Insert))
	m.projection, m.fingerprint = snapshot.Projection(), m.fingerprint.With(snapshot.Fingerprint).Only(tables)
	return copied
}

// migration is some statements, with the tables that they must stop and the members that must then be copied.
type migration struct{ sql, stopped, copied string }

// play runs migrations one after another, each followed by writes to every table.
func play(t *testing.T, m *mirror, migrations []migration) {
	t.Helper()
	const writes = `UPDATE users SET level = level + 1; UPDATE docs SET owner = 3 - owner; UPDATE tags SET n = n + 1`
	for _, c := range migrations {
		m.db.Exec(c.sql)
		m.db.Exec(writes)
		if stopped, copied := m.heal(); stopped != c.stopped || copied != c.copied {
			t.Errorf("%s\nstopped %q and copied %q, want %q and %q", c.sql, stopped, copied, c.stopped, c.copied)
		}
		m.db.Exec(writes)
		if stopped, _ := m.heal(); stopped != "" {
			t.Errorf("%s\nstopped %q once more", c.sql, stopped)
		}
	}
}

func TestAChangeCopiesOnlyWhatItMayHaveAltered(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(shop)
	play(t, follow(t, db, shopTables...), []migration{
		{`ALTER TYPE mood ADD VALUE 'meh' BEFORE 'ok'`, "users", ""},
		{`UPDATE users SET mood = 'meh'`, "", ""},
		{`UPDATE users SET login = login || 1; ALTER TABLE users ALTER login TYPE varchar; UPDATE users SET login = login || 2`, "users", ""},
		{`ALTER TABLE users ALTER login TYPE varchar(20)`, "users", "users"},
		{`ALTER TABLE users ALTER login TYPE varchar(40)`, "users", ""},
		{`ALTER TABLE users ALTER login DROP NOT NULL; UPDATE users SET login = NULL WHERE id = 1`, "users", ""},
		{`ALTER TABLE users DROP CONSTRAINT users_login_key`, "users", ""},
		{`ALTER TABLE docs DROP CONSTRAINT docs_owner_fkey`, "docs", ""},
		{`ALTER TABLE users DROP note`, "", ""},
		{`ALTER TABLE users ALTER level DROP DEFAULT`, "", ""},
		{`ALTER TABLE users ALTER level SET STATISTICS 50; TRUNCATE users; INSERT INTO users VALUES (1, 'a', 'ok', 1), (2, 'b', NULL, 2)`, "", ""},

		{`CREATE TABLE top PARTITION OF docs FOR VALUES FROM (200) TO (300); INSERT INTO docs VALUES (201, 1)`, "docs", "top"},
		{`INSERT INTO spare VALUES (301, 2); ALTER TABLE docs ATTACH PARTITION spare DEFAULT`, "docs", "spare"},
		{`ALTER TABLE docs DETACH PARTITION top`, "docs", ""},
		{`ALTER TABLE docs DETACH PARTITION low; ALTER TABLE docs ATTACH PARTITION low FOR VALUES FROM (0) TO (100)`, "docs", "low"},
		{`CREATE TABLE child (PRIMARY KEY (id)) INHERITS (tags); INSERT INTO child VALUES (5, 5)`, "tags", "child"},
		{`DROP TABLE child`, "tags", ""},

		{`ALTER TABLE tags ALTER n TYPE bigint`, "tags", "tags"},
		{`ALTER TABLE docs ALTER owner TYPE int USING 1`, "docs", "high low spare"},
		{`ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'`, "users", "users"},
		{`CREATE TABLE next (LIKE tags INCLUDING ALL); INSERT INTO next VALUES (7, 7); DROP TABLE tags; ALTER TABLE next RENAME TO tags`, "tags", "tags"},
	})
	if slots := db.Value(`SELECT count(*) FROM pg_replication_slots WHERE database = current_database()`); slots != "1" {
		t.Errorf("%s slots", slots)
	}
}

// Each of these leaves the catalog looking as it did. Most have lost or altered a row meanwhile, which the comparison with PostgreSQL would show.
func TestUndoneChangesAreSeen(t *testing.T) {
	t.Parallel()
	const replaceColumn = `ALTER TABLE tags RENAME n TO old; ALTER TABLE tags ADD n int DEFAULT 99; INSERT INTO tags SELECT coalesce(max(id), 0) + 1, 1 FROM tags;
		ALTER TABLE tags DROP n; ALTER TABLE tags RENAME old TO n`
	common := []migration{
		{replaceColumn, "tags", "tags"},
		{`ALTER TABLE tags RENAME n TO m; ALTER TABLE tags RENAME m TO n`, "", ""},
		// An unread column takes the name. The second time it also takes the place, since a dropped column has moved it up.
		{`ALTER TABLE users RENAME level TO x; ALTER TABLE users RENAME rank TO level; UPDATE users SET mood = 'ok';
			ALTER TABLE users RENAME level TO rank; ALTER TABLE users RENAME x TO level`, "users", "users"},
		{`ALTER TABLE users DROP note; ALTER TABLE users RENAME level TO x; ALTER TABLE users RENAME rank TO level; UPDATE users SET mood = 'sad';
			ALTER TABLE users RENAME level TO rank; ALTER TABLE users RENAME x TO level`, "users", "users"},
		{`ALTER TABLE tags DROP CONSTRAINT tags_pkey, REPLICA IDENTITY FULL;
			INSERT INTO tags VALUES (1, -5); DELETE FROM tags WHERE n = -5; ALTER TABLE tags ADD PRIMARY KEY (id), REPLICA IDENTITY DEFAULT`, "tags", "tags"},
		{`CREATE UNIQUE INDEX other ON users (login); ALTER TABLE users REPLICA IDENTITY USING INDEX other; INSERT INTO users VALUES (9, 'z');
			DELETE FROM users WHERE id = 9; ALTER TABLE users REPLICA IDENTITY DEFAULT; DROP INDEX other`, "users", "users"},
		{`ALTER TABLE users DROP CONSTRAINT users_login_key; ALTER TABLE users ADD UNIQUE (login)`, "users", ""},
		{`ALTER TABLE users ALTER login DROP NOT NULL; UPDATE users SET login = NULL; UPDATE users SET login = id; ALTER TABLE users ALTER login SET NOT NULL`, "users", "users"},
		{`ALTER TYPE mood RENAME VALUE 'ok' TO 'x'; UPDATE users SET mood = 'x'; ALTER TYPE mood RENAME VALUE 'x' TO 'ok'`, "users", "users"},
		{`ALTER TABLE tags ALTER n TYPE bigint USING n + 1; ALTER TABLE tags ALTER n TYPE int`, "tags", "tags"},
		{`ALTER TABLE tags RENAME TO x; UPDATE x SET n = 0; ALTER TABLE x RENAME TO tags`, "", ""},
		{`ALTER TABLE docs DETACH PARTITION low; UPDATE low SET owner = 1; ALTER TABLE docs ATTACH PARTITION low FOR VALUES FROM (0) TO (100)`, "docs", "low"},
		{`CREATE TABLE brief PARTITION OF docs DEFAULT; UPDATE docs SET id = 500 WHERE id = 101; UPDATE docs SET id = 102 WHERE id = 500; DROP TABLE brief`, "", ""},
		{`ALTER PUBLICATION pub SET (publish = 'insert'); UPDATE tags SET n = 7; DELETE FROM tags WHERE id = 1;
			ALTER PUBLICATION pub SET (publish = 'insert, update, delete, truncate')`, "docs tags users", "high low tags users"},
	}
	const reload = `ALTER TABLE %s SET UNLOGGED; DELETE FROM %[1]s; INSERT INTO %[1]s VALUES (50, 1); ALTER TABLE %[1]s SET LOGGED`
	for publication, own := range map[string][]migration{
		"": {
			{`ALTER PUBLICATION pub DROP TABLE tags; DELETE FROM tags; ALTER PUBLICATION pub ADD TABLE tags`, "tags", "tags"},
			{`ALTER PUBLICATION pub SET TABLE users, low WHERE (id < 0), high, tags; INSERT INTO low VALUES (9, 1);
				ALTER PUBLICATION pub SET TABLE users, low, high, tags`, "docs", "low"},
			{`VACUUM FULL tags`, "", ""},
		},
		"ALL TABLES": {
			{fmt.Sprintf(reload, "tags"), "tags", "tags"},
			{`TRUNCATE tags;` + fmt.Sprintf(reload, "tags"), "tags", "tags"},
			{`VACUUM FULL users`, "", ""}, // It has a TOAST table, which shows that it was not ALTER TABLE.
		},
		"TABLES IN SCHEMA public": {
			{`CREATE SCHEMA away; ALTER TABLE tags SET SCHEMA away; DELETE FROM away.tags; ALTER TABLE away.tags SET SCHEMA public`, "tags", "tags"},
			{`GRANT SELECT ON tags TO PUBLIC; ALTER TABLE tags ADD extra int`, "", ""},
		},
		"TABLE users, docs, tags": {{fmt.Sprintf(reload, "low"), "docs", "low"}},
	} {
		t.Run(publication, func(t *testing.T) {
			db := pgtest.New(t)
			db.Exec(shop + `ALTER TABLE users ADD rank int DEFAULT 77`)
			if publication != "" {
				db.Exec(`CREATE PUBLICATION pub FOR ` + publication)
			}
			m := follow(t, db, shopTables...)
			if publication == "" {
				play(t, m, common)
			}
			play(t, m, own)

			// The same in several transactions, with no stream open. The catalog is then checked before the rows arrive.
			m.stop()
			for statement := range strings.SplitSeq(replaceColumn, ";") {
				db.Exec(statement)
			}
			must(t, m.resume())
			m.inspect()
			if _, copied := m.heal(); copied != "tags" {
				t.Errorf("after a restart, copied %q", copied)
			}
		})
	}
}

func TestRecopyJoinsTheStreamAmidOpenTransactions(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(shop)
	m := follow(t, db, shopTables...)
	run := func(sql string) (commit func()) {
		conn := db.Connect()
		_, err := conn.Exec(m.ctx, "BEGIN; "+sql)
		must(t, err)
		return func() {
			_, err := conn.Exec(m.ctx, "COMMIT")
			must(t, err)
		}
	}
	db.Exec(`CREATE TABLE top PARTITION OF docs FOR VALUES FROM (200) TO (300)`)
	commitUnpublished, commitUnrelated := run(`INSERT INTO top VALUES (201, 1)`), run(`INSERT INTO tags VALUES (2, 2); INSERT INTO low VALUES (2, 2)`)
	m.inspect()
	m.choose()
	must(t, m.publish())

	// The row that was written before its partition was published will never be streamed, so the copy must wait for it.
	opened := make(chan *cdc.Snapshot)
	go func() {
		snapshot, err := m.source.Recopy(m.ctx, m.fingerprint, m.selections)
		if err != nil {
			t.Error(err)
		}
		opened <- snapshot
	}()
	m.awaitWarning("waits for PostgreSQL process " + db.Value(`SELECT pid FROM pg_locks WHERE relation = 'top'::regclass AND mode = 'RowExclusiveLock'`))
	db.Exec(`INSERT INTO top VALUES (202, 1)`)
	commitLater := run(`INSERT INTO top VALUES (203, 1)`)
	db.Exec(`INSERT INTO top VALUES (204, 1); UPDATE high SET owner = 1`)
	commitUnpublished()
	snapshot := <-opened
	commitLater()
	if copied := m.join(snapshot); !slices.Equal(copied, []string{"top"}) {
		t.Errorf("copied %q", copied)
	}
	commitUnrelated()
	if stopped, _ := m.heal(); stopped != "" || len(m.source.Warnings()) > 0 {
		t.Errorf("stopped %q, with the warnings %q", stopped, m.source.Warnings())
	}
}

func (m *mirror) awaitWarning(words string) {
	m.t.Helper()
	for !strings.Contains(strings.Join(m.source.Warnings(), "\n"), words) {
		if m.ctx.Err() != nil {
			m.t.Fatalf("%q is not in %q", words, m.source.Warnings())
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestPublishEachLeavesOutOnlyWhatItMust(t *testing.T) {
	t.Parallel()
	for publication, want := range map[string]string{"": "high low users", `CREATE PUBLICATION pub FOR TABLE users`: "users"} {
		db := pgtest.New(t)
		db.Exec(shop + `ALTER TABLE tags REPLICA IDENTITY NOTHING;` + publication)
		m := newMirror(t, db, nil, append(shopTables, "spare")...)
		db.Exec(`DROP TABLE spare`)
		refused, err := m.source.PublishEach(m.ctx, m.selections)
		must(t, err)
		tables := m.selections
		wantError[*cdc.Refusal](t, refused[tables[2].Table.OID], "public.tags has no replica identity")
		wantError[*cdc.SchemaChange](t, refused[tables[3].Table.OID], "public.spare was dropped")
		if publication != "" {
			wantError[*cdc.Refusal](t, refused[tables[1].Table.OID], "lacks public.low")
		}
		if got := published(db); got != want || refused[tables[0].Table.OID] != nil {
			t.Errorf("published %q, and refused %v", got, refused)
		}
	}
}

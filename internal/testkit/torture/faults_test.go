//go:build unix

package torture

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// fault is something that goes wrong while the writers work.
type fault struct {
	// traceless says that the statements together leave no trace in the catalog. A worker that is behind may then miss them,
	// as docs/guarantees.md allows, so it is asked for a fresh answer after each.
	traceless bool
	name      string
	strike    func(*rig, *rand.Rand) error
	// statements are run by a writer in its stead. They may fail, as when the policy does not read the table.
	statements []string
	// copies says that the worker may copy the tables again. After any other fault it must resume.
	copies bool
	// kills says that the worker may die, as Badger makes it on some damage, and is then started again.
	kills bool
	// migration says that no read of the bystander table may fail meanwhile.
	migration bool
	// slow faults take a timeout to notice, and are left out of the quick run.
	slow bool
}

const dropSlot = `SELECT pg_terminate_backend(active_pid, 5000) FROM pg_replication_slots WHERE active; SELECT pg_drop_replication_slot('allowset')`

const swapLabels = `ALTER TYPE mood RENAME VALUE 'low' TO 'x'; ALTER TYPE mood RENAME VALUE 'high' TO 'low'; ALTER TYPE mood RENAME VALUE 'x' TO 'high';`

var (
	calm = fault{name: "none"}
	kill = fault{name: "kill -9", strike: whileDown(syscall.SIGKILL, nil)}

	rewrite = fault{name: "ALTER TYPE … USING", copies: true, statements: []string{`
		ALTER TABLE docs ALTER amount TYPE numeric USING level;
		ALTER TABLE grants ALTER can_write TYPE bool USING NOT can_write;
		ALTER TABLE users ALTER active TYPE bool USING NOT active;
		ALTER TABLE user_roles ALTER role TYPE text USING CASE role WHEN 'Clerk' THEN 'Manager' WHEN 'Manager' THEN 'Clerk' ELSE role END`}}

	columnPutBack = fault{name: "column replaced and put back", copies: true, statements: []string{putBack}}
)

// putBack writes every row of some tables while another column stands in for one of theirs, and leaves the schema as it was.
var putBack = standIn("docs", "level", "int", "level + 1") + standIn("grants", "can_write", "bool", "NOT can_write") + standIn("users", "active", "bool", "NOT active")

func standIn(table, column, kind, value string) string {
	return fmt.Sprintf(`ALTER TABLE %[1]s RENAME %[2]s TO kept; ALTER TABLE %[1]s ADD %[2]s %[3]s; UPDATE %[1]s SET %[2]s = %[4]s;
		ALTER TABLE %[1]s DROP %[2]s; ALTER TABLE %[1]s RENAME kept TO %[2]s;`, table, column, kind, strings.ReplaceAll(value, column, "kept"))
}

// unpublished waits a while for the worker to take user_roles out of the publication.
const unpublished = `DO $$ BEGIN
	FOR i IN 1..3000 LOOP
		EXIT WHEN NOT EXISTS (SELECT FROM pg_publication_rel WHERE prrelid = 'user_roles'::regclass);
		PERFORM pg_sleep(0.01);
	END LOOP;
END $$`

var faults = append(migrations, []fault{
	calm, kill, rewrite,
	{name: "SIGTERM", strike: whileDown(syscall.SIGTERM, nil)},
	{name: "data directory deleted", copies: true, strike: whileDown(syscall.SIGKILL, deleteData)},
	{name: "data directory damaged", copies: true, kills: true, strike: whileDown(syscall.SIGKILL, damageData)},
	{name: "kill -9 during the copy", copies: true, strike: func(r *rig, dice *rand.Rand) error {
		if err := whileDown(syscall.SIGKILL, deleteData)(r, dice); err != nil {
			return err
		}
		began := r.db.Value(`SELECT now()`)
		r.db.Await(`SELECT EXISTS (SELECT FROM pg_stat_activity WHERE backend_type = 'walsender' AND backend_start > $1::timestamptz)`, began)
		return kill.strike(r, dice)
	}},
	{name: "reindex --full", copies: true, strike: func(r *rig, _ *rand.Rand) error {
		_, err := r.command("reindex", "--full", "--force")
		return err
	}},

	{name: "PostgreSQL restart", strike: func(r *rig, _ *rand.Rand) error { return r.db.Server.Restart() }},
	{name: "PostgreSQL crash", strike: func(r *rig, _ *rand.Rand) error { return r.db.Server.Crash() }},
	{name: "PostgreSQL cut", strike: func(r *rig, _ *rand.Rand) error { r.postgresLink.Cut(); return nil }},
	{name: "PostgreSQL stalled", slow: true, strike: func(r *rig, _ *rand.Rand) error { r.postgresLink.Stall(); return nil }},
	{name: "slot dropped", copies: true, strike: func(r *rig, _ *rand.Rand) error { return r.unlinked(dropSlot) }},
	{name: "slot made anew", copies: true, strike: func(r *rig, _ *rand.Rand) error {
		return r.unlinked(dropSlot, `SELECT pg_create_logical_replication_slot('allowset', 'pgoutput')`)
	}},

	{name: "harmless DDL", statements: []string{
		`ALTER TABLE user_roles ADD note float8 DEFAULT random()`, `VACUUM FULL docs, users`, `CLUSTER members USING members_pkey`,
		`CREATE INDEX spare ON docs (level)`, `ANALYZE docs`, `DROP INDEX spare`, `ALTER TABLE user_roles DROP note`}},
	{name: "publication edited", copies: true, statements: []string{
		`ALTER PUBLICATION allowset DROP TABLE docs; DELETE FROM docs WHERE ctid = (SELECT min(ctid) FROM docs); ALTER PUBLICATION allowset ADD TABLE docs`}},
	columnPutBack,
	{name: "column put back while down", copies: true, strike: whileDown(syscall.SIGTERM, func(r *rig, _ *rand.Rand) error { return r.unlinked(putBack) })},
	{name: "key dropped and restored", copies: true, statements: []string{`
		ALTER TABLE user_roles DROP CONSTRAINT user_roles_pkey, REPLICA IDENTITY FULL, ADD twin bool;
		INSERT INTO user_roles SELECT user_id, role, true FROM user_roles; DELETE FROM user_roles WHERE twin;
		ALTER TABLE user_roles ADD PRIMARY KEY (user_id, role), REPLICA IDENTITY DEFAULT, DROP twin`}},
	{name: "identity lost for a while", copies: true, statements: []string{
		`ALTER TABLE user_roles REPLICA IDENTITY NOTHING`, unpublished,
		`DELETE FROM user_roles WHERE ctid = (SELECT min(ctid) FROM user_roles)`, `ALTER TABLE user_roles REPLICA IDENTITY DEFAULT`}},
	{name: "actions and filter undone", copies: true, statements: []string{`
		ALTER PUBLICATION allowset SET (publish = 'insert'); UPDATE users SET active = NOT active;
		ALTER PUBLICATION allowset SET (publish = 'insert, update, delete, truncate')`, `
		ALTER PUBLICATION allowset DROP TABLE docs; ALTER PUBLICATION allowset ADD TABLE docs WHERE (false); UPDATE docs SET level = area WHERE area IS NOT NULL;
		ALTER PUBLICATION allowset DROP TABLE docs; ALTER PUBLICATION allowset ADD TABLE docs`}},
	{name: "labels swapped and back", copies: true, statements: []string{swapLabels + `UPDATE docs SET mood = mood;` + swapLabels}},
	{name: "table swapped", copies: true, statements: []string{`
		CREATE TABLE swapped (LIKE user_roles INCLUDING ALL); INSERT INTO swapped SELECT * FROM user_roles ORDER BY 1, 2 OFFSET 1;
		DROP TABLE user_roles; ALTER TABLE swapped RENAME TO user_roles; ALTER INDEX swapped_pkey RENAME TO user_roles_pkey`}},
	{name: "child added and removed", copies: true, traceless: true, statements: []string{
		`CREATE TABLE more_roles (PRIMARY KEY (user_id, role)) INHERITS (user_roles);
		INSERT INTO more_roles (user_id, role) SELECT id, role FROM users, user_roles EXCEPT SELECT user_id, role FROM user_roles`,
		`DROP TABLE more_roles`}},

	{name: "NATS restart", strike: func(r *rig, _ *rand.Rand) error { r.stopNATS(); return r.startNATS() }},
	{name: "NATS store lost", strike: func(r *rig, _ *rand.Rand) error {
		r.stopNATS()
		return errors.Join(os.RemoveAll(r.path("nats")), r.startNATS())
	}},
	{name: "stray message in the stream", strike: strayMessage},
	{name: "a worker on another database stands by", slow: true, strike: strangerStandsBy},
	{name: "readers cut", strike: func(r *rig, _ *rand.Rand) error { r.readerLink.Cut(); return nil }},
}...)

func whileDown(signal syscall.Signal, meddle func(*rig, *rand.Rand) error) func(*rig, *rand.Rand) error {
	return func(r *rig, dice *rand.Rand) error {
		r.signal(signal)
		if meddle != nil {
			if err := meddle(r, dice); err != nil {
				return err
			}
		}
		return r.start()
	}
}

func deleteData(r *rig, _ *rand.Rand) error { return os.RemoveAll(r.path("data")) }

// damageData deletes, cuts short or scribbles on one of the worker's files.
func damageData(r *rig, dice *rand.Rand) error {
	var files []string
	err := filepath.WalkDir(r.path("data"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files = append(files, path)
		}
		return err
	})
	if err != nil {
		return err
	}
	path := files[dice.IntN(len(files))]
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	// Badger's logs are long and sparse, with their content at the start.
	offset := dice.Int64N(min(info.Size(), 8<<10) + 1)
	switch dice.IntN(4) {
	case 0:
		return os.Remove(path)
	case 1:
		return file.Truncate(offset)
	}
	_, err = file.WriteAt([]byte("damage"), offset)
	return err
}

// unlinked runs statements while the worker cannot reach PostgreSQL.
func (r *rig) unlinked(statements ...string) (err error) {
	r.postgresLink.SetDown(true)
	defer r.postgresLink.SetDown(false)
	for _, sql := range statements {
		if !eventually(func() bool { _, err = r.db.Query(sql); return err == nil }) {
			return err
		}
	}
	return nil
}

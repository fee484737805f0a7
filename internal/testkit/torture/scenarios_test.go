//go:build unix

package torture

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
)

const (
	ownersSchema = `
		CREATE TYPE stage AS ENUM ('open', 'closed');
		CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE docs (id int PRIMARY KEY, owner int, stage stage DEFAULT 'open') PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF docs FOR VALUES FROM (0) TO (100);
		CREATE TABLE high PARTITION OF docs FOR VALUES FROM (100) TO (MAXVALUE);
		CREATE TABLE noise (n int);
		INSERT INTO users VALUES (1), (2); INSERT INTO docs VALUES (1, 1), (2, 2), (3, 1), (101, 1), (102, 2)`
	ownersPolicy = `
users: {table: users, roles: [Staff]}
roles: {Staff: {tables: {docs: {read: WHERE owner = &CurrentUser AND stage = "open"}}}}`
	swapOwners = `UPDATE docs SET owner = 3 - owner`
)

// scene is a worker on one small policy, with a client that follows one user.
type scene struct {
	*rig
	client *query.Client
	copies uint64
}

var firstUser = query.Target{User: "1", Table: "docs"}

// TestScenarios covers the faults whose outcome is an error, or that random data would seldom provoke.
func TestScenarios(t *testing.T) {
	binary := build(t)
	for name, play := range map[string]func(*testing.T, *scene){
		"harmless schema changes cost no copy": harmlessChanges,
		"silent schema changes are followed":   silentChanges,
		"a breaking change is named":           breakingChanges,
		"a lost slot and a restored server":    lostHistory,
		"answers stop at the staleness bound":  staleness,
		"a short wal_sender_timeout":           shortTimeout,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &scene{rig: newRig(t, binary, map[string]string{"wal_sender_timeout": "200ms"}, "--max-staleness", "4s")}
			s.db.Exec(ownersSchema)
			must(t, s.writePolicy(ownersPolicy))
			must(t, s.start())
			s.client = s.connect(query.Config{MaxStaleness: 4 * time.Second})
			s.expect("the start", true)
			play(t, s)
		})
	}
}

// expect requires PostgreSQL's answer from a fresh question, and a new copy only if one is due.
func (s *scene) expect(after string, copied bool) {
	s.t.Helper()
	before := s.copies
	if s.expectAnswer(after); (s.copies > before) != copied {
		s.t.Errorf("after %s: copies went from %d to %d", after, before, s.copies)
	}
}

func (s *scene) expectAnswer(after string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), recovery)
	defer cancel()
	set, err := s.client.Set(query.Fresh(ctx), firstUser)
	got, _ := answerOf(set, err)
	if want := spell(s.db.Strings(`SELECT id FROM docs WHERE owner = 1 AND stage = 'open'`)); err != nil || got != want {
		s.t.Fatalf("after %s: got %.200q, %v; want %.200q", after, got, err, want)
	}
	status, err := s.ready()
	must(s.t, err)
	s.copies = status.Counters.Copies
}

// expectOutage waits until a plain question fails as unavailable, with the words in its message.
func (s *scene) expectOutage(words string) {
	s.t.Helper()
	var err error
	if !eventually(func() bool {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, err = s.client.Set(ctx, firstUser)
		return err != nil && query.CodeOf(err) == access.Unavailable && strings.Contains(err.Error(), words)
	}) {
		s.t.Fatalf("got %v, want an outage that names %q", err, words)
	}
}

func harmlessChanges(_ *testing.T, s *scene) {
	for _, change := range []string{
		`ALTER TABLE docs ADD note text DEFAULT 'x'`, `ALTER TABLE docs ALTER note TYPE text USING note || 1`, `ALTER TABLE docs RENAME note TO remark`,
		`ALTER TABLE docs DROP remark`, `VACUUM FULL docs`, `CREATE INDEX ON docs (owner)`, `GRANT SELECT ON docs TO PUBLIC`, `TRUNCATE low`,
		`ALTER TYPE stage ADD VALUE 'archived'`, `ALTER TABLE docs ALTER owner SET NOT NULL`, `ALTER TABLE docs ALTER owner DROP NOT NULL`,
		`ALTER TABLE docs DETACH PARTITION high`,
	} {
		s.db.Exec(change)
		s.db.Exec(swapOwners)
		s.expect(change, false)
	}
}

func silentChanges(_ *testing.T, s *scene) {
	for _, change := range []string{
		`ALTER TABLE docs DETACH PARTITION low; ` + swapOwners + `; ALTER TABLE docs ATTACH PARTITION low FOR VALUES FROM (0) TO (100)`,
		`ALTER TABLE docs ALTER owner TYPE bigint USING 3 - owner`,
		`ALTER TYPE stage RENAME VALUE 'open' TO 'shut'; ALTER TYPE stage RENAME VALUE 'closed' TO 'open'`,
		`ALTER TABLE docs DROP stage, ADD stage stage DEFAULT 'open'`,
		`ALTER PUBLICATION allowset SET (publish = 'insert'); ` + swapOwners,
		`DROP PUBLICATION allowset; ` + swapOwners,
		`ALTER TABLE docs RENAME TO former; CREATE TABLE docs (LIKE former INCLUDING ALL); INSERT INTO docs VALUES (7, 1)`,
		`DROP TABLE docs; CREATE TABLE docs (LIKE former INCLUDING ALL); INSERT INTO docs VALUES (8, 1)`,
		`CREATE SCHEMA green; CREATE TABLE green.docs (LIKE former INCLUDING ALL); INSERT INTO green.docs VALUES (9, 1);
			ALTER DATABASE postgres SET search_path = green, public; SET search_path = green, public`,
	} {
		s.db.Exec(change)
		s.expect(change, true)
	}
}

func breakingChanges(_ *testing.T, s *scene) {
	for _, c := range []struct{ change, words, cure string }{
		{`ALTER TABLE docs RENAME owner TO holder`, "owner", `ALTER TABLE docs RENAME holder TO owner`},
		{`ALTER TABLE low REPLICA IDENTITY NOTHING`, "REPLICA IDENTITY DEFAULT", swapOwners + `; ALTER TABLE low REPLICA IDENTITY DEFAULT`},
	} {
		s.db.Exec(c.change)
		s.expectOutage(c.words)
		s.db.Exec(c.cure)
		s.expectAnswer(c.cure)
	}
}

func lostHistory(t *testing.T, s *scene) {
	s.db.Exec(`ALTER SYSTEM SET max_slot_wal_keep_size = '16MB'`)
	s.db.Exec(`SELECT pg_reload_conf()`)
	s.postgresLink.SetDown(true)
	for range 3 {
		s.db.Exec(swapOwners + `; SELECT pg_switch_wal()`)
	}
	s.db.Exec(`CHECKPOINT`)
	s.db.Await(`SELECT wal_status = 'lost' FROM pg_replication_slots`)
	s.postgresLink.SetDown(false)
	s.expect("a lost slot", true)

	offline := func(script string, afterwards int) {
		s.postgresLink.SetDown(true)
		defer s.postgresLink.SetDown(false)
		must(t, s.db.Server.Shutdown())
		must(t, exec.Command("sh", "-c", script, "sh", s.db.Server.DataDir()).Run())
		must(t, s.db.Server.Resume())
		s.db.Exec(fmt.Sprintf(`INSERT INTO noise SELECT generate_series(1, %d)`, afterwards))
	}
	// The restored server is behind the index, or has written past it by the time that the worker sees it.
	for _, afterwards := range []int{0, 50000} {
		offline(`cp -a "$1" "$1.backup"`, 5000)
		s.db.Exec(swapOwners)
		s.expect("a restart", false)
		offline(`rm -r "$1" && mv "$1.backup" "$1"`, afterwards)
		s.expect("a restore", true)
	}
}

func staleness(t *testing.T, s *scene) {
	s.postgresLink.SetDown(true)
	s.db.Exec(swapOwners)
	s.expectOutage("")
	s.postgresLink.SetDown(false)
	s.expect("a cut", false)

	must(t, s.worker.Process.Signal(syscall.SIGSTOP))
	s.db.Exec(swapOwners)
	s.expectOutage("")
	must(t, s.worker.Process.Signal(syscall.SIGCONT))
	s.expect("a frozen worker", false)
}

func shortTimeout(t *testing.T, s *scene) {
	const sender = `SELECT active_pid FROM pg_replication_slots`
	before := s.db.Value(sender)
	s.db.Exec(`INSERT INTO docs SELECT i, CASE WHEN i % 1000 = 0 THEN 1 END FROM generate_series(1000, 150000) i`)
	s.expect("a transaction too large for memory", false)
	if s.db.Value(sender) != before {
		t.Error("the worker lost its connection")
	}
}

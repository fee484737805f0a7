package indexer

import (
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// In these tests, cards reads two tables, one of them through a parameter. docs reads neither.
const (
	cardsSchema = `
		CREATE TYPE stage AS ENUM ('draft', 'open');
		CREATE TABLE seats (user_id int PRIMARY KEY, team int NOT NULL);
		CREATE TABLE cards (id int PRIMARY KEY, spare int, team int NOT NULL, stage stage, region varchar(9)) PARTITION BY RANGE (id);
		CREATE TABLE cards_0 PARTITION OF cards FOR VALUES FROM (0) TO (200000);
		INSERT INTO seats VALUES (1, 1), (2, 2);
		INSERT INTO cards VALUES (1, 0, 1, 'open', 'north'), (2, 0, 2, 'open', 'north'), (3, 0, 2, 'draft', 'north')`
	cardsPolicy = `
users: {table: users, roles: [Staff]}
parameters: {Team: SELECT s.team FROM seats AS s WHERE s.user_id = &CurrentUser}
roles:
  Staff:
    tables:
      docs: {read: WHERE owner = &CurrentUser}
      cards: {read: 'WHERE team = &Team AND stage = "open" AND region <> "secret"'}
`
	cardsTruth = `SELECT user_id || ':' || id FROM cards JOIN seats USING (team) WHERE stage = 'open' AND region <> 'secret'`
)

func cardsRig(t *testing.T) *rig {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(cardsSchema)
	r.write(cardsPolicy)
	r.config.MaxStaleness = time.Hour
	return r
}

// expectFresh waits for one table alone.
func (r *rig) expectFresh(table, truth string) *Snapshot {
	r.Helper()
	snapshot, err := r.FreshFor(r.ctx, table)
	r.ok(err)
	r.expectOf(snapshot, table, truth)
	return snapshot
}

func (r *rig) expectTable(name string, state access.State, answering bool) {
	r.Helper()
	status := r.Status()
	i := slices.IndexFunc(status.Tables, func(table access.TableStatus) bool { return table.Name == name })
	if i < 0 || status.Tables[i].State != state || status.Tables[i].Answering != answering || status.State != access.Ready {
		r.Fatalf("want a ready worker, with %s %s and answering %v; it is %s with %+v", name, state, answering, status.State, status.Tables)
	}
}

// holdRepairs makes each repair wait before its switch, for as long as the result is true.
func (r *rig) holdRepairs() *atomic.Bool {
	var held atomic.Bool
	r.failpoint = func(point string) {
		for point == "before the switch" && held.Load() && r.ctx.Err() == nil {
			time.Sleep(5 * time.Millisecond)
		}
	}
	return &held
}

func TestAChangeStopsOnlyTheTablesThatDependOnIt(t *testing.T) {
	r := cardsRig(t)
	held := r.holdRepairs()
	r.start()
	var resets atomic.Int32
	r.Follow(func(delta access.Delta) {
		if len(delta.ResetTables) > 0 && !slices.Equal(delta.ResetTables, []string{"public.cards"}) {
			t.Errorf("a delta resets %v", delta.ResetTables)
		}
		resets.Add(int32(len(delta.ResetTables)))
	})
	before := r.expectFresh("cards", cardsTruth)
	// A write that stays open elsewhere holds nothing up.
	_, err := r.db.Connect().Exec(r.ctx, `BEGIN; INSERT INTO shares VALUES (3, 1)`)
	r.ok(err)
	copies := uint64(1)
	for _, event := range []struct {
		sql    string
		copies uint64
	}{
		{`ALTER TYPE stage ADD VALUE 'idea' BEFORE 'open'`, 0},
		{`ALTER TABLE cards ALTER region TYPE text, ALTER team DROP NOT NULL`, 0},
		{`CREATE TABLE cards_1 (LIKE cards); INSERT INTO cards_1 VALUES (200001, 0, 1, 'open', 'north');
		  ALTER TABLE cards ATTACH PARTITION cards_1 FOR VALUES FROM (200000) TO (300000)`, 1},
		{`ALTER TABLE seats ALTER team TYPE int USING 3 - team`, 1},
		{`ALTER TABLE cards DROP spare; ALTER TABLE cards DETACH PARTITION cards_1`, 0},
		{`INSERT INTO cards SELECT i, 3 FROM generate_series(10, 110000) i`, 0},
	} {
		t.Log(event.sql)
		held.Store(true)
		resets.Store(0)
		allowed := r.db.Strings(cardsTruth)
		r.db.Exec(event.sql)
		r.db.Exec(`UPDATE cards SET team = 3 - team WHERE id < 4; UPDATE docs SET owner = 3 - owner`)

		current := r.expectFresh("docs", ownTruth)
		r.expectTable("public.cards", access.Building, true)
		if _, err := current.Set(access.Target{User: "1", Table: "cards"}); access.CodeOf(err) != access.Unavailable {
			t.Fatalf("a stopped table at a position that it has not followed: %v", err)
		}
		shared, err := current.For("docs", "cards")
		r.ok(err)
		if shared.Stamp().Position >= current.Stamp().Position {
			t.Fatalf("the last right version is at %s, and the head at %s", shared.Stamp().Position, current.Stamp().Position)
		}
		r.expectOf(shared, "cards", `SELECT unnest('{`+strings.Join(allowed, ",")+`}'::text[])`)

		held.Store(false)
		after := r.expectFresh("cards", cardsTruth)
		r.expectFresh("docs", ownTruth) // the listener has had the delta by now
		if after.Stamp().Generation != before.Stamp().Generation || resets.Load() != 2 {
			t.Errorf("%v follows %v, with %d resets", after.Stamp(), before.Stamp(), resets.Load())
		}
		copies += event.copies
		r.expectCopies(copies)
	}
	r.db.Exec(`DELETE FROM cards WHERE id = 1`)
	r.db.Await(`SELECT confirmed_flush_lsn >= '` + r.db.Position().String() + `' FROM pg_replication_slots WHERE slot_name = '` + r.db.Name + `'`)
	r.ok(r.Close())
	r.start()
	r.expectFresh("cards", cardsTruth)
	r.expectCopies(0)
}

func TestARepairLeavesPublishedWhatAReindexIsCopying(t *testing.T) {
	r := cardsRig(t)
	var armed atomic.Bool
	repaired := make(chan struct{})
	noteRepair := sync.OnceFunc(func() { close(repaired) })
	r.config.Progress = func(p access.Progress) {
		if p.Task == "rebuild" && p.Phase == access.Finished {
			noteRepair()
		}
	}
	r.failpoint = func(point string) {
		if point != "copying" || !armed.CompareAndSwap(true, false) {
			return
		}
		r.db.Exec(`ALTER TYPE stage ADD VALUE 'done'`)
		select {
		case <-repaired:
		case <-r.ctx.Done():
		}
		if r.db.Value(`SELECT count(*) FROM pg_publication_tables WHERE tablename = 'shares'`) != "1" {
			t.Error("the repair took shares out of the publication")
		}
	}
	r.start()
	r.expectFresh("cards", cardsTruth)
	r.write(strings.Replace(cardsPolicy, "WHERE owner = &CurrentUser",
		"WHERE owner = &CurrentUser OR id IN (SELECT s.doc FROM shares AS s WHERE s.user_id = &CurrentUser)", 1))
	armed.Store(true)
	if _, err := r.Reindex(r.ctx, access.ReindexOptions{}, nil); err != nil || armed.Load() {
		t.Fatalf("the reindex copied nothing, or failed: %v", err)
	}
	r.expect(sharedTruth)
	r.expectFresh("cards", cardsTruth)
}

func TestTheLastRightVersionLapsesAtTheBound(t *testing.T) {
	r := cardsRig(t)
	held := r.holdRepairs()
	r.start()
	r.expectFresh("cards", cardsTruth)
	held.Store(true)
	r.db.Exec(`ALTER TYPE stage ADD VALUE 'done'`)
	r.expectFresh("docs", ownTruth)
	if _, err := r.reads.Load().For(0, "cards"); access.CodeOf(err) != access.Unavailable || !strings.Contains(err.Error(), "the schema changed") {
		t.Errorf("past the bound: %v", err)
	}
	// A restart in the midst of it loses none of the changes that the table has missed.
	r.db.Exec(`DELETE FROM cards WHERE id = 1`)
	r.expectFresh("docs", ownTruth)
	r.end()
	held.Store(false)
	r.ok(r.Close())
	r.start()
	r.expectFresh("cards", cardsTruth)
}

func TestABranchThatAMigrationBrokeComesBackByItself(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(`CREATE TABLE modes (id int PRIMARY KEY, strict bool); INSERT INTO modes VALUES (1, true)`)
	r.write(strings.Replace(ownPolicy, "WHERE owner = &CurrentUser", "'#If &Strict #Then WHERE owner = &CurrentUser #EndIf'", 1) +
		"parameters: {Strict: SELECT m.strict FROM modes AS m}")
	r.start()
	r.expect(ownTruth)
	ask := func(snapshot *Snapshot, err error) error {
		if err == nil {
			_, err = snapshot.Set(access.Target{User: "1", Table: "docs"})
		}
		return err
	}
	for _, fresh := range []bool{true, false} {
		r.db.Exec(`ALTER TABLE docs RENAME owner TO author`)
		if err := ask(r.FreshFor(r.ctx, "docs")); err == nil || !strings.Contains(err.Error(), `field "owner"`) {
			t.Fatalf("while the column is away: %v", err)
		}
		before := r.reads.Load().Version.Generation
		if _, err := r.FreshFor(r.ctx, "docs"); err != nil || r.reads.Load().Version.Generation != before {
			t.Fatalf("a try that mends nothing failed, or replaced the index: %v", err)
		}
		r.db.Exec(`ALTER TABLE docs RENAME author TO owner; UPDATE docs SET owner = 3 - owner`)
		if !fresh {
			r.ok(r.reads.Await(r.ctx, clock.Now(), func(*readstate.State) bool { return ask(r.Snapshot()) == nil }))
		}
		r.expectFresh("docs", ownTruth)
	}
	// Here nobody is in the branch until the column is back.
	r.db.Exec(`UPDATE modes SET strict = false; ALTER TABLE docs RENAME owner TO author`)
	r.ok(ask(r.FreshFor(r.ctx, "docs")))
	r.db.Exec(`ALTER TABLE docs RENAME author TO owner; UPDATE modes SET strict = true`)
	r.expectFresh("docs", ownTruth)
}

func TestAFailedTableStaysAloneThroughRestartsAndComesBackByItself(t *testing.T) {
	r := cardsRig(t)
	r.start()
	r.expectFresh("cards", cardsTruth)
	for _, fault := range []struct{ sql, cause, mend string }{
		{`ALTER TABLE seats RENAME team TO squad`, `&Team cannot be used`, `ALTER TABLE seats RENAME squad TO team`},
		{`ALTER TABLE seats REPLICA IDENTITY NOTHING`, `identity`, `ALTER TABLE seats REPLICA IDENTITY DEFAULT`},
	} {
		expectFailed := func() {
			t.Helper()
			r.db.Exec(`UPDATE cards SET team = 3 - team; UPDATE docs SET owner = 3 - owner`)
			if _, err := r.FreshFor(r.ctx, "cards"); access.CodeOf(err) != access.Unavailable || !strings.Contains(err.Error(), fault.cause) {
				t.Fatalf("after %s: %v", fault.sql, err)
			}
			r.expect(ownTruth)
			r.expectTable("public.cards", access.Failed, false)
			r.expectTable("public.docs", access.Ready, true)
		}
		r.db.Exec(fault.sql)
		expectFailed()
		if report, err := r.Plan(r.ctx, "candidate", []byte(strings.Replace(cardsPolicy, "s.team", "1", 1))); err != nil || len(report.Changes) != 1 {
			t.Fatalf("the plan of a policy that would bring the table back: %+v, %v", report, err)
		}
		r.ok(r.Close())
		r.start()
		expectFailed()
		r.expectCopies(0)
		r.ok(r.Close())
		r.ok(os.RemoveAll(r.dir.Index()))
		r.start()
		expectFailed()

		r.db.Exec(fault.mend)
		r.ok(r.reads.Await(r.ctx, clock.Now(), func(s *readstate.State) bool { return len(s.Stopped) == 0 }))
		r.expectFresh("cards", cardsTruth)
	}
}

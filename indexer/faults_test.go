package indexer

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestDeltasComeInOrderOnceVisible(t *testing.T) {
	r := readyRig(t)
	before, err := r.Snapshot()
	r.ok(err)
	deltas := make(chan access.Delta, 1000)
	defer r.Subscribe(func(delta access.Delta) {
		if shown, err := r.Snapshot(); err != nil || shown.Stamp() != delta.Stamp {
			t.Errorf("%v is not visible: %v", delta.Stamp, err)
		}
		deltas <- delta
	})()
	r.db.Exec(`INSERT INTO docs VALUES (4, 2)`)
	_, err = r.After(r.ctx, r.db.Position())
	r.ok(err)
	delta := <-deltas
	for len(delta.Changes) == 0 {
		previous := delta.Stamp
		if delta = <-deltas; delta.Stamp.Sequence != previous.Sequence+1 {
			t.Fatalf("%v follows %v", delta.Stamp, previous)
		}
	}
	if !delta.Changes[0].Added.Contains("4") {
		t.Errorf("the delta lacks the row: %+v", delta)
	}
	if held, err := before.Filter(access.Target{User: "2", Table: "docs"}, []string{"4"}); err != nil || held[0] {
		t.Errorf("an earlier snapshot changed: %v, %v", held, err)
	}
}

func TestIdleSlotAdvancesAndRestartNeedsNoCopy(t *testing.T) {
	r := readyRig(t)
	r.db.Exec(`INSERT INTO shares VALUES (3, 1)`)
	r.db.Await(`SELECT confirmed_flush_lsn >= '` + r.db.Position().String() + `' FROM pg_replication_slots WHERE slot_name = '` + r.db.Name + `'`)
	r.ok(r.Close())
	r.start()
	r.expect(ownTruth)
	r.expectCopies(0)
}

func TestBatchTooLargeForTheJournal(t *testing.T) {
	r := readyRig(t)
	r.db.Exec(`INSERT INTO docs SELECT i, CASE WHEN i % 100 = 0 THEN 1 END FROM generate_series(10, 100100) i`)
	const truth = ownTruth + ` WHERE owner IS NOT NULL`
	r.expect(truth)
	r.ok(r.Close())
	r.start()
	r.expect(truth)
	r.expectCopies(0)
}

func TestWhatSpoilsAStoppedIndexLeadsToARebuild(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"deleted directory": func(r *rig) { r.ok(os.RemoveAll(r.config.DataDir)) },
		"damaged tables": func(r *rig) {
			files, _ := filepath.Glob(filepath.Join(r.dir.Index(), "*.sst"))
			for _, file := range files {
				r.ok(os.Truncate(file, 20))
			}
		},
		"dropped slot": func(r *rig) { r.db.Exec(`SELECT pg_drop_replication_slot('` + r.db.Name + `')`) },
		"slot ahead": func(r *rig) {
			r.db.Exec(`SELECT pg_replication_slot_advance('` + r.db.Name + `', pg_current_wal_lsn())`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := readyRig(t)
			r.ok(r.Close())
			r.db.Await(`SELECT NOT active FROM pg_replication_slots WHERE slot_name = '` + r.db.Name + `'`)
			r.db.Exec(`DELETE FROM docs WHERE id = 1`)
			spoil(r)
			r.start()
			r.expect(ownTruth)
			r.expectCopies(1)
		})
	}
}

func TestDirectoryDeletedWhileRunning(t *testing.T) {
	r := readyRig(t)
	r.ok(os.RemoveAll(r.config.DataDir))
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(*readstate.State) bool { return r.Status().Counters.Copies == 2 }))
	r.db.Exec(`DELETE FROM docs WHERE id = 1`)
	r.expect(ownTruth)
}

func TestFullDiskStopsProgressAndHeals(t *testing.T) {
	var free atomic.Int64
	free.Store(1 << 40)
	r := newRig(t, pgtest.New(t))
	r.freeSpace = free.Load
	r.start()
	r.expect(ownTruth)
	free.Store(0)
	r.db.Exec(`DELETE FROM docs WHERE id = 1`)
	if reason := r.awaitState(access.Failed); !strings.Contains(reason, "the disk is full") {
		t.Errorf("reason: %s", reason)
	}
	free.Store(1 << 40)
	r.expect(ownTruth)
	r.expectCopies(1)
}

func TestCutOffWorkerGoesStaleAndResumes(t *testing.T) {
	r := newRig(t, pgtest.Private(t, nil))
	r.start()
	r.expect(ownTruth)
	r.ok(r.db.Server.Kill())
	r.awaitState(access.Failed)
	if state, reason := r.reads.Load().Condition(0); state != access.Stale {
		t.Errorf("past its bound the worker is %s: %s", state, reason)
	}
	r.ok(r.db.Server.Resume())
	r.db.Exec(`DELETE FROM docs WHERE id = 1`)
	r.expect(ownTruth)
}

func TestPolicyThatNoLongerFitsNamesTheCauseAndYieldsToAReindex(t *testing.T) {
	r := readyRig(t)
	r.db.Exec(`ALTER TABLE docs RENAME owner TO author`)
	if _, err := r.Fresh(r.ctx); access.CodeOf(err) != access.Unavailable || !strings.Contains(err.Error(), `unknown field "owner"`) {
		t.Errorf("a fresh snapshot: %v", err)
	}
	if status := r.Status(); status.State != access.Failed {
		t.Errorf("with its only table failed, the worker is %s", status.State)
	}
	r.write(strings.ReplaceAll(ownPolicy, "owner", "author"))
	_, err := r.Reindex(r.ctx, access.ReindexOptions{}, nil)
	r.ok(err)
	r.expect(strings.ReplaceAll(ownTruth, "owner", "author"))
}

func TestPolicyChangedWhileDown(t *testing.T) {
	r := readyRig(t)
	r.ok(r.Close())
	r.write("roles: [")
	r.start()
	if err := <-r.ran; access.CodeOf(err) != access.BadPolicy {
		t.Fatalf("a start with a bad policy: %v", err)
	}
	r.ok(r.Close())
	r.write(strings.Replace(ownPolicy, "owner =", "owner <>", 1))
	r.start()
	r.expect(`SELECT 3 - owner || ':' || id FROM docs`)
	r.expectCopies(0)
}

package indexer

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/verify"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestReindexKeepsWritesMadeDuringItsCopy(t *testing.T) {
	r := readyRig(t)
	r.write(sharedPolicy)
	wrote := false
	report, err := r.Reindex(r.ctx, access.ReindexOptions{}, func(p access.Progress) {
		if p.Phase == access.Saving && !wrote {
			wrote = true
			r.db.Exec(`INSERT INTO docs VALUES (4, 2); INSERT INTO shares VALUES (4, 1)`)
			r.expect(ownTruth)
		}
	})
	r.ok(err)
	r.expect(sharedTruth)
	history, err := r.History()
	if err != nil || !wrote || !report.Copied || len(history) != 2 || string(history[1].Source) != ownPolicy {
		t.Errorf("report %+v, %d policies, error %v", report, len(history), err)
	}
}

func TestReindexReusesWhatTheEditLeavesAlone(t *testing.T) {
	r := readyRig(t)
	r.write(strings.Replace(ownPolicy, "read:", "update: WHERE id > 1, read:", 1))
	report, err := r.Reindex(r.ctx, access.ReindexOptions{}, nil)
	if err != nil || report.Copied || report.SetsReused != 2 || report.SetsBuilt != 2 {
		t.Errorf("report %+v, error %v", report, err)
	}
	r.ok(r.Close())
	r.start()
	r.expect(ownTruth)
	r.expectCopies(0)
}

func TestFailedReindexLeavesTheOldGeneration(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.write(strings.Replace(ownPolicy, "{tables:", "{administration: true, tables:", 1))
	r.start()
	r.expect(ownTruth)
	generation := r.Status().Stamp.Generation
	for policy, cause := range map[string]string{strings.Replace(ownPolicy, "owner", "onwer", 1): "onwer", ownPolicy: "last holder"} {
		r.write(policy)
		if _, err := r.Reindex(r.ctx, access.ReindexOptions{}, nil); access.CodeOf(err) != access.BadPolicy || !strings.Contains(err.Error(), cause) {
			t.Errorf("want a refusal for %q, got %v", cause, err)
		}
	}
	r.write(sharedPolicy)
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	_, err := r.Reindex(ctx, access.ReindexOptions{Force: true}, func(p access.Progress) {
		if p.Phase == access.Saving {
			if _, err := r.Reindex(r.ctx, access.ReindexOptions{}, nil); access.CodeOf(err) != access.Busy {
				t.Errorf("a second reindex: %v", err)
			}
			cancel()
		}
	})
	if r.expect(ownTruth); err == nil || r.Status().Stamp.Generation != generation {
		t.Errorf("the generation changed, or the cancel was ignored: %v", err)
	}
}

func TestPlanCountsTheDifferenceAndChangesNothing(t *testing.T) {
	r := readyRig(t)
	for policy, want := range map[string][]access.UserChange{
		ownPolicy + "\n": nil,
		sharedPolicy:     {{User: "2", Gained: 1, GainedKeys: []string{"1"}}},
		strings.Replace(ownPolicy, "WHERE", "WHERE id > 1 AND", 1):     {{User: "1", Lost: 1, LostKeys: []string{"1"}}},
		strings.Replace(ownPolicy, "read:", "other: [Post], read:", 1): {{User: "1", Gained: 1}, {User: "2", Gained: 1}},
		strings.Replace(ownPolicy, "WHERE owner = &CurrentUser", "true", 1): {
			{User: "1", Gained: 1, GainedKeys: []string{"3"}}, {User: "2", Gained: 2, GainedKeys: []string{"1", "2"}},
		},
	} {
		report, err := r.Plan(r.ctx, "candidate", []byte(policy))
		r.ok(err)
		var got []access.UserChange
		for _, change := range report.Changes {
			got = append(got, change.Users...)
		}
		if diff := cmp.Diff(want, got); diff != "" || report.NeedsCopy != (policy == sharedPolicy) {
			t.Errorf("%s needs a copy: %v\n%s", policy, report.NeedsCopy, diff)
		}
	}
	r.expect(ownTruth)
	if published := r.db.Value(`SELECT count(*) FROM pg_publication_tables WHERE tablename = 'shares'`); published != "0" {
		t.Error("a plan changed the publication")
	}
}

func TestVerifyFindsAPlantedBitAndRepairsIt(t *testing.T) {
	r := readyRig(t)
	r.ok(r.Close())
	plant(r)

	r.start()
	_, err := r.Fresh(r.ctx)
	r.ok(err)
	report, err := r.Verify(r.ctx, access.VerifyOptions{Repair: true})
	r.ok(err)
	want := []access.Difference{{User: "2", Table: "public.docs", Right: access.Read, Extra: 1, ExtraKeys: []string{"9"}}}
	if diff := cmp.Diff(want, report.Differences); diff != "" || !report.Repaired {
		t.Errorf("repaired: %v\n%s", report.Repaired, diff)
	}
	r.expect(ownTruth)
}

func TestVerifyOfASampleStillFindsAKeyThatPostgreSQLLacks(t *testing.T) {
	r := readyRig(t)
	r.db.Exec(`INSERT INTO docs SELECT i, 1 + i % 2 FROM generate_series(100, 2099) i`)
	r.expect(ownTruth)
	r.ok(r.Close())
	plant(r)

	r.start()
	_, err := r.Fresh(r.ctx)
	r.ok(err)
	report, err := r.Verify(r.ctx, access.VerifyOptions{Rows: 200})
	r.ok(err)
	want := []access.Difference{{User: "2", Table: "public.docs", Right: access.Read, Extra: 1, ExtraKeys: []string{"9"}}}
	if diff := cmp.Diff(want, report.Differences); diff != "" || report.Sampled != 1 || report.Keys < 50 || report.Keys > 800 {
		t.Errorf("compared %d keys, and sampled %d tables\n%s", report.Keys, report.Sampled, diff)
	}
}

func TestARepairIsJudgedOnTheRowsThatDiffered(t *testing.T) {
	r := readyRig(t)
	r.db.Exec(`INSERT INTO docs SELECT i, 1 FROM generate_series(9, 200) i`)
	r.expect(ownTruth)
	r.ok(r.Close())
	persister, v := restore(r.ctx, r.Indexer)
	edit, docs := v.State.Tables().Edit(), v.Table("public.docs").OID
	r.ok(edit.Delete(docs, docs, [][]byte{[]byte("9"), nil}))
	v, _, err := v.Advance(r.ctx, edit.Commit(), v.Mark, nil)
	r.ok(err)
	r.ok(persister.Replace(r.ctx, v, persister.Fingerprint(), nil))
	r.ok(v.Storage.Close())

	r.start()
	_, err = r.Fresh(r.ctx)
	r.ok(err)
	vain := verify.New(verify.Config{
		Source: r.source, Reads: r.reads, Feed: r.feed, Meter: &r.meter, Log: slog.New(slog.DiscardHandler),
		Rebuild: func(context.Context) error { return nil },
	})
	// Each draw has the missing row by an even chance.
	for found := 0; found < 8; {
		report, err := vain.Verify(r.ctx, access.VerifyOptions{Rows: 100, Repair: true})
		if found += report.Different; err != nil || report.Repaired {
			t.Fatalf("a repair that did nothing: %+v, %v", report, err)
		}
	}
}

func TestVerifyRaisesNoFalseAlarmOnATableThatLostItsChild(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(`CREATE TABLE teams (id int PRIMARY KEY); INSERT INTO teams VALUES (1);
		ALTER TABLE shares SET (autovacuum_enabled = off); CREATE TABLE child () INHERITS (shares); DROP TABLE child`)
	r.write(strings.Replace(ownPolicy, "WHERE owner = &CurrentUser", `'D WHERE D.id = 0 OR EXISTS (SELECT 1 FROM teams AS t WHERE t.id > 5 OR `+
		`EXISTS (SELECT 1 FROM shares AS s WHERE s.doc <= t.id AND s.user_id = (SELECT u.id FROM users AS u WHERE u.id = D.owner)))'`, 1))
	r.start()
	r.expect(`SELECT id || ':3' FROM users`)
	if report, err := r.Verify(r.ctx, access.VerifyOptions{}); err != nil || report.Different != 0 {
		t.Errorf("report %+v, error %v", report, err)
	}
}

// plant gives user 2 a document that PostgreSQL does not have, in the stored index of a stopped worker.
func plant(r *rig) {
	persister, v := restore(r.ctx, r.Indexer)
	defer v.Storage.Close()
	r.ok(persister.Replace(r.ctx, withDocument(r, v, "9", "2", v.Mark), persister.Fingerprint(), nil))
}

// withDocument returns a version with one more row of docs.
func withDocument(r *rig, v *version.Version, id, owner string, mark cdc.Mark) *version.Version {
	edit, docs := v.State.Tables().Edit(), v.Table("public.docs").OID
	r.ok(edit.Insert(docs, docs, [][]byte{[]byte(id), []byte(owner)}))
	v, _, err := v.Advance(r.ctx, edit.Commit(), mark, nil)
	r.ok(err)
	return v
}

func TestVerifyAgreesWhileWritesGoOn(t *testing.T) {
	r := readyRig(t)
	ctx, stop := context.WithCancel(r.ctx)
	defer stop()
	conn := r.db.Connect()
	writing := work.Go(func() (err error) {
		for err == nil && ctx.Err() == nil {
			_, err = conn.Exec(r.ctx, `UPDATE docs SET owner = 3 - owner`)
		}
		return err
	})
	for range 3 {
		if report, err := r.Verify(r.ctx, access.VerifyOptions{Tables: []string{"docs"}}); err != nil || report.Different != 0 || report.Keys != 3 {
			t.Errorf("report %+v, error %v", report, err)
		}
	}
	stop()
	r.ok(<-writing)
}

func TestVerifyKeepsLittleInMemoryWhileItWaits(t *testing.T) {
	r := newRig(t, pgtest.Private(t, nil))
	r.db.Exec(`ALTER TABLE docs ADD note text`)
	r.start()
	r.expect(ownTruth)
	idle := r.db.Connect()
	_, err := idle.Exec(r.ctx, `BEGIN; INSERT INTO shares VALUES (3, 1)`)
	r.ok(err)
	var report access.VerifyReport
	verified := work.Go(func() (err error) {
		report, err = r.Verify(r.ctx, access.VerifyOptions{})
		return err
	})
	blocker := fmt.Sprint(idle.PgConn().PID())
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(*readstate.State) bool {
		return slices.ContainsFunc(r.Status().Warnings, func(warning string) bool { return strings.Contains(warning, blocker) })
	}))

	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	r.db.Exec(`DO $$ BEGIN FOR i IN 1..601 LOOP
		UPDATE docs SET owner = 3 - owner, note = repeat('x', 100000) WHERE id = 1; COMMIT;
	END LOOP; END $$`)
	r.expect(ownTruth)
	if grown := heap() - before; grown > 20<<20 {
		t.Errorf("60 MB of changes took %d MB of memory", grown>>20)
	}
	_, err = idle.Exec(r.ctx, `COMMIT`)
	r.ok(err)
	if err := <-verified; err != nil || report.Different != 0 || report.Keys != 3 {
		t.Errorf("report %+v, error %v", report, err)
	}
}

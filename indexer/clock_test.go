package indexer

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestARowExpiresWithNoWrite(t *testing.T) {
	const truth = ownTruth + ` WHERE until > now()`
	r := newRig(t, pgtest.New(t))
	r.db.Exec(`ALTER TABLE docs ADD until timestamptz DEFAULT 'infinity'`)
	r.start()
	r.expect(ownTruth)
	expire := func(id string) {
		r.db.Exec(`UPDATE docs SET until = clock_timestamp() + interval '0.3 s' WHERE id = ` + id)
		r.db.Exec(`SELECT pg_sleep_until(until) FROM docs WHERE id = ` + id)
	}

	// The first rule to read the clock starts from today's time, not from that of the last write.
	expire("1")
	r.write(strings.Replace(ownPolicy, "WHERE", "WHERE until > now() AND", 1))
	_, err := r.Reindex(r.ctx, access.ReindexOptions{}, nil)
	r.ok(err)
	snapshot, err := r.Snapshot()
	r.ok(err)
	r.expectOf(snapshot, "docs", truth)

	expire("2")
	r.expect(truth)
	if report, err := r.Verify(r.ctx, access.VerifyOptions{}); err != nil || report.Different != 0 || report.Keys != 1 {
		t.Errorf("report %+v, error %v", report, err)
	}
	r.ok(r.Close())
	expire("3")
	r.start()
	r.expect(truth)
	r.expectCopies(0)
}

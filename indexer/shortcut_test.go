package indexer

import (
	"net/url"
	"strconv"
	"testing"
	"time"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// The proxy makes the sender seem to need minutes for WAL that is nearly all for others.
func TestAWorkerThatBuildsPastOthersWALGoesOnAnswering(t *testing.T) {
	r := newRig(t, pgtest.Private(t, nil))
	postgres, err := url.Parse(r.db.URL)
	r.ok(err)
	link := faultproxy.New(t, postgres.Host)
	postgres.Host = link.Address()
	r.config.Postgres, r.config.MaxStaleness = postgres.String(), time.Minute
	r.start()
	r.expect(ownTruth)
	first := r.Status().Stamp.Generation

	port, err := strconv.Atoi(r.db.Value(`SELECT client_port FROM pg_stat_replication`))
	r.ok(err)
	link.Trickle(port)
	r.db.Exec(`DO $$ BEGIN FOR i IN 10..600 LOOP
		PERFORM pg_logical_emit_message(false, 'other', repeat('x', 20000)); INSERT INTO docs VALUES (i, 1); COMMIT; END LOOP; END $$`)
	r.db.Exec(`SELECT pg_logical_emit_message(false, 'other', ''), pg_switch_wal() FROM generate_series(1, 6)`)
	r.db.Exec(`DELETE FROM docs WHERE id = 1`)

	bridged := false
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(s *readstate.State) bool {
		snapshot, err := r.Snapshot()
		r.ok(err)
		if state := r.Status().State; state != access.Ready {
			t.Fatalf("status says %s while there are answers", state)
		}
		bridged = bridged || s.Outgoing != nil
		return snapshot.Stamp().Generation != first
	}))
	r.expect(ownTruth)
	r.expectCopies(2)
	if kept := r.reads.Load().Outgoing != nil; !bridged || kept {
		t.Errorf("the old version answered meanwhile: %v; it is still kept: %v", bridged, kept)
	}
}

package query_test

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query"
)

// pair is a leader, and the settings of a standby whose policy still grants everything.
type pair struct {
	t          *testing.T
	db         *pgtest.DB
	leader     *worker.Worker
	link       *faultproxy.Proxy // between the leader and NATS
	standby    worker.Config
	policyFile string // the leader's
	admin      *remote.Conn
	conn       *nats.Conn
}

func startPair(t *testing.T) *pair {
	db, config := openShop(t)
	url := startNATS(t, &server.Options{JetStream: true}).ClientURL()
	p := &pair{t: t, db: db, link: faultproxy.New(t, strings.TrimPrefix(url, "nats://")), standby: another(t, db, config)}
	config.NATS, p.standby.NATS, p.policyFile = p.link.Address(), url, config.Index.PolicyFile
	must(0, os.WriteFile(p.standby.Index.PolicyFile, []byte(strings.ReplaceAll(shopPolicy, "owner = &CurrentUser", "owner > 0")), 0o600))
	p.leader, p.admin = workertest.Start(t, config), must(remote.Connect(remote.Config{URL: url, Name: db.Name}))
	p.conn = must(nats.Connect(url))
	t.Cleanup(func() { p.admin.Close(); p.conn.Close() })
	return p
}

// launch starts a worker without waiting for it to answer.
func launch(t *testing.T, config worker.Config) *worker.Worker {
	w := must(worker.Start(config))
	t.Cleanup(func() { must(0, w.Close()) })
	return w
}

func (p *pair) startStandby() *worker.Worker { return launch(p.t, p.standby) }

func (p *pair) loseStream() {
	must(0, must(jetstream.New(p.conn)).DeleteStream(p.t.Context(), p.standby.Index.Name))
}

// awaitWorker polls the status of a slot's worker until it is as wanted.
func awaitWorker(t *testing.T, admin *remote.Conn, slot string, wanted func(remote.Worker) bool) remote.Worker {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var last remote.Worker
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		workers, _ := admin.Status(ctx)
		for _, w := range workers {
			if w.Slot != slot {
				continue
			}
			if last = w; wanted(w) {
				return w
			}
		}
	}
	t.Fatalf("the worker of slot %s is still %s, leader: %t, %s", slot, last.State, last.Leader, last.Lease)
	return last
}

func leads(w remote.Worker) bool { return w.Leader }

func objects(reason string) func(remote.Worker) bool {
	return func(w remote.Worker) bool { return strings.Contains(w.Lease, reason) }
}

// awaitStandby waits until the standby gives a reason for not leading, and fails if it leads.
func (p *pair) awaitStandby(reason string) {
	p.t.Helper()
	if awaitWorker(p.t, p.admin, p.standby.Index.Slot, func(w remote.Worker) bool { return w.Leader || objects(reason)(w) }).Leader {
		p.t.Fatal("the standby leads under its older policy")
	}
}

func TestAStandbyThatMissedAPolicyDoesNotLeadAloneOnALostStream(t *testing.T) {
	p := startPair(t)
	must(0, os.WriteFile(p.standby.Index.PolicyFile, []byte(shopPolicy), 0o600))
	standby := p.startStandby()
	p.awaitStandby("standing by")
	must(0, standby.Close())
	must(0, os.WriteFile(p.policyFile, []byte(strings.ReplaceAll(shopPolicy, "- where: WHERE owner = &CurrentUser", "- where: WHERE id = 1")), 0o600))
	must(p.leader.Index.Reindex(t.Context(), access.ReindexOptions{}, func(access.Progress) {}))
	must(0, p.leader.Close())
	p.loseStream()
	standby = p.startStandby()
	p.awaitStandby("may have led under a later policy")

	must(0, os.WriteFile(p.standby.Index.PolicyFile, must(os.ReadFile(p.policyFile)), 0o600))
	must(p.admin.Reindex(t.Context(), access.ReindexOptions{Force: true}, nil))
	expectKeys(query.Fresh(t.Context()), t, workertest.Client(t, standby), invoices, "1")
}

func TestAnOlderPolicyDoesNotLeadAfterEverythingRestartsWithNoStream(t *testing.T) {
	p := startPair(t)
	standby := p.startStandby()
	p.awaitStandby("is not this one's")
	must(0, standby.Close())
	must(0, p.leader.Close())
	p.loseStream()
	// As after a restore, nothing in PostgreSQL shows that there was a leader.
	p.db.Await(`SELECT NOT active FROM pg_replication_slots WHERE slot_name = $1`, p.db.Name)
	p.db.Exec(`SELECT pg_drop_replication_slot($1)`, p.db.Name)
	p.startStandby()
	p.awaitStandby("is not known to be newer")
}

func TestANewWorkerLeavesALostStreamToItsLeader(t *testing.T) {
	p := startPair(t)
	p.link.SetDown(true)
	p.loseStream()
	announcements := must(p.conn.SubscribeSync(wire.Subjects(p.standby.Index.Name).Standby("*")))
	must(0, p.conn.Flush())
	standby := p.startStandby()
	must(announcements.NextMsg(time.Minute))
	p.link.SetDown(false)
	p.awaitStandby("standing by")
	expectKeys(query.Fresh(t.Context()), t, workertest.Client(t, standby), invoices, "1 2 3")
}

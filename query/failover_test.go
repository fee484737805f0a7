package query_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// deployment is a NATS server that workers on several databases join under one name.
type deployment struct {
	t      *testing.T
	url    string
	admin  *remote.Conn
	client *query.Client
}

func newDeployment(t *testing.T) *deployment {
	t.Parallel()
	d := &deployment{t: t, url: startNATS(t, &server.Options{JetStream: true}).ClientURL()}
	d.admin, d.client = must(remote.Connect(remote.Config{URL: d.url})), must(query.Connect(d.url, query.Config{}))
	t.Cleanup(func() { d.admin.Close(); d.client.Close() })
	return d
}

func (d *deployment) config(db *pgtest.DB, slot string) worker.Config {
	config := workertest.Config(d.t, db, shopPolicy)
	config.Index.Name, config.Index.Slot, config.NATS, config.HTTP = "", slot, d.url, ""
	return config
}

func (d *deployment) expect(want string) {
	d.t.Helper()
	expectKeys(query.Fresh(d.t.Context()), d.t, d.client, invoices, want)
}

func privateShop(t *testing.T) *pgtest.DB {
	db := pgtest.Private(t, nil)
	db.Exec(shopSchema)
	return db
}

func TestAStandbyLeftOnTheFormerPrimaryIsDisplaced(t *testing.T) {
	d, former := newDeployment(t), privateShop(t)
	config := d.config(former, "a")
	leader := workertest.Start(t, config)
	launch(t, d.config(former, "b"))
	awaitWorker(t, d.admin, "b", func(w remote.Worker) bool { return w.Database != "" })
	promoted := former.Promoted()
	promoted.Exec(`DELETE FROM invoices WHERE id = 1`)
	former.Exec(`CREATE TABLE unrelated AS SELECT 1`)
	must(0, leader.Close())
	awaitWorker(t, d.admin, "b", leads)
	d.expect("1 2 3")

	config.Index.Postgres = promoted.URL
	leader = launch(t, config)
	awaitWorker(t, d.admin, "b", objects("older timeline"))
	d.expect("2 3")

	must(0, leader.Close())
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
	defer cancel()
	if _, err := d.client.Set(query.Fresh(ctx), invoices); query.CodeOf(err) != query.Unavailable {
		t.Errorf("with only the former primary's worker left: %v", err)
	}
}

func TestAFailoverThatLostAPublishedChangeNeedsAMove(t *testing.T) {
	d, former := newDeployment(t), privateShop(t)
	workertest.Start(t, d.config(former, "a"))
	promoted := former.Promoted()
	former.Exec(`DELETE FROM invoices WHERE id = 1`)
	d.expect("2 3")
	launch(t, d.config(promoted, "b"))
	refused := awaitWorker(t, d.admin, "b", objects("before the last published change"))
	if !strings.Contains(strings.Join(refused.Warnings, "\n"), "allowset move "+refused.Database) {
		t.Errorf("the warnings do not say what to do: %q", refused.Warnings)
	}
	if moved, err := d.admin.Move(t.Context(), "1/2/3"); err == nil || !strings.Contains(err.Error(), refused.Database) {
		t.Errorf("a move to no worker's database gave %v, %v", moved, err)
	}
	d.expect("2 3")

	must(d.admin.Move(t.Context(), refused.Database))
	awaitWorker(t, d.admin, "a", objects("older timeline"))
	d.expect("1 2 3")
}

func TestAnEqualSlotOnAnotherSystemDoesNotLeadButTheLastLeaderDoes(t *testing.T) {
	d, right, other := newDeployment(t), privateShop(t), privateShop(t)
	other.Exec(`UPDATE invoices SET owner = 1`)
	config := d.config(right, "same")
	must(0, workertest.Start(t, config).Close())
	stranger := launch(t, d.config(other, "same"))
	awaitWorker(t, d.admin, "same", objects("another PostgreSQL system"))
	must(0, stranger.Close())

	config.Index.Postgres = other.URL // as after pg_upgrade
	launch(t, config)
	d.expect("1 2 3 4")
}

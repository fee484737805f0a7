package query_test

import (
	"context"
	"net/url"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

// The clock belongs to the whole process, so this test is not parallel.
func TestNothingIsServedAsIfASuspensionTookNoTime(t *testing.T) {
	db, config := newShop(t)
	broker, postgres := startNATS(t, &server.Options{JetStream: true}), must(url.Parse(db.URL))
	toPostgres, toNATS := faultproxy.New(t, postgres.Host), faultproxy.New(t, broker.Addr().String())
	postgres.Host = toPostgres.Address()
	config.Index.Postgres, config.NATS, config.Index.MaxStaleness = postgres.String(), broker.ClientURL(), time.Hour
	w := workertest.Start(t, config)
	client := must(query.Connect(toNATS.Address(), query.Config{Name: db.Name, MaxStaleness: time.Hour}))
	defer client.Close()
	expectKeys(t.Context(), t, client, invoices, "1 2 3")

	toPostgres.SetDown(true)
	toNATS.SetDown(true)
	db.Exec(`DELETE FROM invoices WHERE id = 1`)
	expectKeys(t.Context(), t, client, invoices, "1 2 3")
	clock.Skip(2 * time.Hour)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := client.Set(ctx, invoices); query.CodeOf(err) != query.Unavailable {
		t.Errorf("the client, on waking: %v", err)
	}
	if _, err := w.Index.Snapshot(); query.CodeOf(err) != query.Unavailable {
		t.Errorf("the worker, on waking: %v", err)
	}

	toPostgres.SetDown(false)
	toNATS.SetDown(false)
	expectKeys(query.Fresh(t.Context()), t, client, invoices, "2 3")
}

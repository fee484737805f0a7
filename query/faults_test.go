package query_test

import (
	"context"
	"errors"
	"iter"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query"
)

func TestAReaderThatNATSDropsAsSlowMissesNothing(t *testing.T) {
	db, config := openShop(t)
	db.Exec(`ALTER TABLE files ALTER id TYPE text`)
	broker := startNATS(t, &server.Options{JetStream: true, WriteDeadline: 500 * time.Millisecond})
	config.NATS = broker.ClientURL()
	workertest.Start(t, config)
	link := faultproxy.New(t, broker.Addr().String())
	// The test fills the reader's connection itself, since how much the worker sends depends on how it batches.
	subscribed := make(chan error, 1)
	takeBallast := nats.ConnectHandler(func(conn *nats.Conn) {
		_, err := conn.Subscribe("ballast", func(*nats.Msg) {})
		subscribed <- errors.Join(err, conn.Flush())
	})
	client := must(query.Connect(link.Address(), query.Config{Name: db.Name, NATS: []nats.Option{nats.PingInterval(time.Hour), takeBallast}}))
	defer client.Close()
	must(0, <-subscribed)
	sender := must(nats.Connect(broker.ClientURL()))
	defer sender.Close()
	next, stop := iter.Pull2(client.Watch(t.Context(), query.Target{User: "1", Table: "files"}))
	defer stop()
	if _, err, _ := next(); err != nil {
		t.Fatal(err)
	}

	release := link.Hold()
	defer release()
	for round := 0; broker.NumSlowConsumers() == 0; round++ {
		db.Exec(`DELETE FROM files; INSERT INTO files SELECT md5(random()::text), 1 FROM generate_series(1, 30)`)
		must(0, errors.Join(sender.Publish("ballast", make([]byte, 1<<20)), sender.Flush()))
		if round == 200 {
			t.Fatal("NATS never gave the reader up")
		}
	}
	db.Exec(`DELETE FROM files; INSERT INTO files VALUES ('last', 1)`)
	release()

	held := map[string]bool{}
	for !held["last"] {
		change, err, _ := next()
		if err != nil {
			continue
		}
		for key := range change.Revoked.All() {
			delete(held, key)
		}
		for key := range change.Granted.All() {
			held[key] = true
		}
	}
	if len(held) != 1 {
		t.Errorf("%d revoked keys were never reported", len(held)-1)
	}
}

func TestWaitingRequestsAreBoundedAndCrowdOutNoOthers(t *testing.T) {
	db, config := openShop(t)
	w := workertest.Start(t, config)
	conn := must(nats.Connect(w.NATSURL))
	defer conn.Close()
	inbox := wire.Inbox(wire.Anonymous) + "flood"
	replies := must(conn.SubscribeSync(inbox))
	request := must(wire.Request{Target: access.Target{User: "1", Table: "invoices"}, After: 1 << 60}.Encode())
	for range 4097 {
		must(0, conn.PublishRequest(wire.Subjects(db.Name).Request(wire.Anonymous, wire.OnlyShard, wire.Holds), inbox, request))
	}
	var (
		joiner wire.Joiner
		reply  = &wire.Reply{Working: true}
	)
	for reply.Working {
		reply = must(wire.DecodeReply(must(joiner.Add(must(replies.NextMsg(time.Minute)).Data))))
	}
	if reply.Error == nil || reply.Error.Code != query.Busy || !strings.Contains(reply.Error.Message, "4096") {
		t.Errorf("past the limit: %+v", reply.Error)
	}
	expectKeys(t.Context(), t, workertest.Client(t, w), invoices, "1 2 3")
}

// NATS gives up a stream in files for good once a write to it has failed, and the embedded one shares the worker's disk.
func TestTheEmbeddedStreamNeedsNoDisk(t *testing.T) {
	db, config := openShop(t)
	conn := must(nats.Connect(workertest.Start(t, config).NATSURL))
	defer conn.Close()
	if storage := must(must(jetstream.New(conn)).Stream(t.Context(), db.Name)).CachedInfo().Config.Storage; storage != jetstream.MemoryStorage {
		t.Errorf("the stream is in %s", storage)
	}
}

func TestATeardownThatCannotDropTheSlotSaysSoAndKeepsTheStream(t *testing.T) {
	db, config := openShop(t)
	postgres := must(url.Parse(db.URL))
	link := faultproxy.New(t, postgres.Host)
	postgres.Host = link.Address()
	config.Index.Postgres, config.NATS = postgres.String(), startNATS(t, &server.Options{JetStream: true}).ClientURL()
	admin := must(remote.Connect(must(workertest.Start(t, config).Remote())))
	defer admin.Close()
	link.SetDown(true)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := admin.Teardown(ctx); err == nil || !strings.Contains(err.Error(), "teardown --postgres") {
		t.Errorf("with PostgreSQL out of reach: %v", err)
	}
	conn := must(nats.Connect(config.NATS))
	defer conn.Close()
	if _, err := must(jetstream.New(conn)).Stream(ctx, db.Name); err != nil || !slices.Contains(db.Strings(`SELECT slot_name::text FROM pg_replication_slots`), db.Name) {
		t.Errorf("the slot and the stream must both remain: %v", err)
	}
}

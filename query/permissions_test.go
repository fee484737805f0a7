package query_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query"
)

// The shipped file names its users and takes their passwords from the environment, so this test is not parallel.
func TestAReaderCanOnlyRead(t *testing.T) {
	for _, variable := range []string{"WORKER_PASSWORD", "ADMIN_PASSWORD", "READER_PASSWORD"} {
		t.Setenv(variable, "secret")
	}
	external := startNATS(t, must(server.ProcessConfigFile("../configs/nats/server.conf")))
	for _, kind := range []string{"embedded", "external"} {
		t.Run(kind, func(t *testing.T) {
			db, config := newShop(t)
			config.Index.Name, config.Index.Slot = wire.DefaultName, db.Name
			if kind == "embedded" {
				config.AdminToken, config.Readers = "secret", []broker.Login{{User: "reader", Password: "secret"}}
			} else {
				config.NATS, config.Credentials.Login = external.ClientURL(), broker.Login{User: "worker", Password: "secret"}
			}
			checkReader(t, workertest.Start(t, config).NATSURL)
		})
	}
}

func checkReader(t *testing.T, url string) {
	if conn, err := nats.Connect(url); err == nil {
		conn.Close()
		t.Error("a connection with no credentials was accepted")
	}
	login := nats.UserInfo("reader", "secret")
	client := must(query.Connect(url, query.Config{NATS: []nats.Option{login}}))
	defer client.Close()
	expectKeys(t.Context(), t, client, invoices, "1 2 3")

	refusals := make(chan error, 1)
	conn := must(nats.Connect(url, login, nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { refusals <- err })))
	defer conn.Close()
	expectRefusal := func(subject string) {
		t.Helper()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		select {
		case err := <-refusals:
			if !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), subject) {
				t.Errorf("%s: %v", subject, err)
			}
		case <-ctx.Done():
			t.Fatalf("%s was not refused", subject)
		}
	}
	subjects := wire.Subjects(wire.DefaultName)
	for _, subject := range []string{
		subjects.Request("reader", "main", wire.Reindex), subjects.Request("reader", "main", wire.Teardown),
		subjects.Request("admin", "main", wire.Sets), subjects.Log("main"), subjects.Feed("main"), "$JS.API.STREAM.DELETE.allowset",
	} {
		must(0, conn.Publish(subject, nil))
		expectRefusal(subject)
	}
	for _, subject := range []string{"_INBOX.>", wire.Inbox("admin") + ">", "allowset.ask.>"} {
		must(conn.SubscribeSync(subject))
		expectRefusal(subject)
	}
}

// A message's reply subject, or its header for tracing, could have the worker or the server write where the sender may not.
func TestNoRequestMakesTheWorkerWriteToItsStream(t *testing.T) {
	db, config := openShop(t)
	config.AdminToken = "secret"
	w, subjects := workertest.Start(t, config), wire.Subjects(db.Name)
	conn := must(nats.Connect(w.NATSURL, nats.UserInfo("admin", "secret"), nats.CustomInboxPrefix("_INBOX.admin"),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})))
	defer conn.Close()
	feed, status := must(conn.SubscribeSync(subjects.Feed("*"))), must(wire.Request{}.Encode())
	for _, subject := range []string{"$SRV.PING", "$SRV.INFO." + db.Name, "$SRV.STATS", subjects.Request("admin", "all", wire.Status)} {
		for _, aim := range []string{subjects.Log("main"), subjects.Log("other"), subjects.Feed("main")} {
			must(0, conn.PublishRequest(subject, aim, status))
			must(0, conn.PublishMsg(&nats.Msg{Subject: subject, Header: nats.Header{"Nats-Trace-Dest": {aim}}}))
		}
		must(conn.Request(subject, status, time.Minute)) // The worker has now handled those before it.
	}
	db.Exec(`DELETE FROM invoices WHERE id = 1`)
	for position, reached := db.Position(), query.Position(0); reached < position; {
		message := must(feed.NextMsg(time.Minute))
		whole, err := new(wire.Joiner).Add(message.Data)
		if err != nil {
			t.Fatalf("%s carries %.200q", message.Subject, message.Data)
		}
		reached = must(wire.DecodeBatch(whole)).Stamp.Position
	}
}

func TestAStrayMessageInTheStreamIsWrittenOver(t *testing.T) {
	db, config := openShop(t)
	w := workertest.Start(t, config)
	conn := must(nats.Connect(w.NATSURL))
	defer conn.Close()
	feed := must(conn.SubscribeSync(wire.Subjects(db.Name).Feed("main")))
	must(conn.Request(wire.Subjects(db.Name).Log("main"), []byte("stray"), time.Minute))
	for string(must(feed.NextMsg(time.Minute)).Data) != "stray" { //nolint:revive // The loop only skips messages.
	}
	must(feed.NextMsg(time.Minute))
	expectKeys(query.Fresh(t.Context()), t, workertest.Client(t, w), invoices, "1 2 3")
}

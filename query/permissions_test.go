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

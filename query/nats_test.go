package query_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query"
)

// eventually polls for a state that nothing announces, until check returns nil.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func awaitPage(t *testing.T, w *worker.Worker, path, want string) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	eventually(t, func() error {
		response, err := client.Get(w.HTTPURL + path)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if page := response.Status + "\n" + string(must(io.ReadAll(response.Body))); !strings.Contains(page, want) {
			return fmt.Errorf("%s lacks %q: %.300s", path, want, page)
		}
		return nil
	})
}

func TestReadinessNeedsNATSAndALeader(t *testing.T) {
	p := startPair(t)
	standby := p.startStandby()
	awaitPage(t, standby, "/readyz", "200 OK")
	p.db.Exec(`DELETE FROM invoices WHERE id = 1`)
	awaitPage(t, p.leader, "/metrics", "allowset_commit_to_publish_seconds_count 1\n")

	p.link.SetDown(true) // The standby cannot take over, since it has another policy.
	awaitPage(t, p.leader, "/readyz", "503 Service Unavailable\ndisconnected")
	awaitPage(t, standby, "/readyz", "503 Service Unavailable\nno_leader")
	awaitPage(t, standby, "/metrics", "allowset_answering 0")
	awaitPage(t, standby, "/metrics", "allowset_lead_refused 1")
	p.link.SetDown(false)
	awaitPage(t, p.leader, "/readyz", "200 OK")
	awaitPage(t, standby, "/readyz", "200 OK")
}

func TestALoweredMaxPayloadIsOutlived(t *testing.T) {
	db, config := openShop(t)
	db.Exec(`INSERT INTO files SELECT gen_random_uuid(), 1 FROM generate_series(1, 2000)`)
	options := &server.Options{JetStream: true}
	natsServer := startNATS(t, options)
	config.NATS = natsServer.ClientURL()
	client := workertest.Client(t, workertest.Start(t, config))
	expectKeys(t.Context(), t, client, invoices, "1 2 3")
	lowered := options.Clone()
	lowered.MaxPayload = 4096
	must(0, natsServer.ReloadOptions(lowered))

	// Neither side is told of the new limit, so the server closes each connection that first exceeds it.
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if _, err := client.Who(ctx, query.Target{Table: "invoices"}, strings.Repeat("1", 5000)); err == nil {
		t.Fatal("a request above the limit was answered")
	}
	db.Exec(`INSERT INTO files SELECT gen_random_uuid(), 1 FROM generate_series(1, 2000)`)
	ctx, cancel = context.WithTimeout(query.Fresh(t.Context()), 2*time.Minute)
	defer cancel()
	if set, err := client.Set(ctx, query.Target{User: "1", Table: "files"}); err != nil || set.Len() != 4000 {
		t.Fatalf("after the limit was lowered: %v", err)
	}
}

func TestAMendedPermissionTakesEffect(t *testing.T) {
	db, config := openShop(t)
	users := func(deniedToWorker, deniedToReader []string) []*server.User {
		deny := func(subjects []string) *server.Permissions {
			return &server.Permissions{Subscribe: &server.SubjectPermission{Deny: subjects}}
		}
		return []*server.User{
			{Username: "worker", Password: "secret", Permissions: deny(deniedToWorker)},
			{Username: "reader", Password: "secret", Permissions: deny(deniedToReader)},
		}
	}
	options := &server.Options{JetStream: true, Users: users([]string{db.Name + ".ask.>", "_INBOX.>"}, []string{wire.Inbox("reader") + ">"})}
	natsServer := startNATS(t, options)
	config.NATS, config.Credentials.Login = natsServer.ClientURL(), broker.Login{User: "worker", Password: "secret"}
	w := launch(t, config)
	client := must(query.Connect(config.NATS, query.Config{Name: db.Name, NATS: []nats.Option{nats.UserInfo("reader", "secret")}}))
	defer client.Close()
	ask := func(want string) func() error {
		return func() error {
			if _, err := client.Set(t.Context(), invoices); !strings.Contains(fmt.Sprint(err), want) {
				return fmt.Errorf("want %q: %w", want, err)
			}
			return nil
		}
	}
	eventually(t, ask("does not let"))
	awaitPage(t, w, "/readyz", "disconnected")

	mended := options.Clone()
	mended.Users = users(nil, nil)
	must(0, natsServer.ReloadOptions(mended))
	eventually(t, ask("<nil>"))
}

func freeURL(scheme string) (*url.URL, int) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return &url.URL{Scheme: scheme, Host: listener.Addr().String()}, listener.Addr().(*net.TCPAddr).Port
}

func awaitReplicas(t *testing.T, config worker.Config, want int) {
	t.Helper()
	conn := must(nats.Connect(config.NATS))
	defer conn.Close()
	eventually(t, func() error {
		stream, err := must(jetstream.New(conn)).Stream(t.Context(), config.Index.Name)
		if err == nil && stream.CachedInfo().Config.Replicas != want {
			return fmt.Errorf("the stream has %d replicas, want %d", stream.CachedInfo().Config.Replicas, want)
		}
		return err
	})
}

func TestAWorkerStartsOnALeafNode(t *testing.T) {
	db, config := openShop(t)
	address, port := freeURL("nats-leaf")
	hub := startNATS(t, &server.Options{LeafNode: server.LeafNodeOpts{Host: "127.0.0.1", Port: port}})
	config.NATS = startNATS(t, &server.Options{
		ServerName: "leaf", JetStream: true, LeafNode: server.LeafNodeOpts{Remotes: []*server.RemoteLeafOpts{{URLs: []*url.URL{address}}}},
	}).ClientURL()
	workertest.Start(t, config)
	client := must(query.Connect(hub.ClientURL(), query.Config{Name: db.Name}))
	defer client.Close()
	expectKeys(query.Fresh(t.Context()), t, client, invoices, "1 2 3")
}

func TestAWorkerStartsOnAClusterOfTwoAndUsesAThirdServer(t *testing.T) {
	_, config := openShop(t)
	first, firstPort := freeURL("nats")
	second, secondPort := freeURL("nats")
	join := func(name string, port int) *server.Server {
		return startNATS(t, &server.Options{
			ServerName: name, JetStream: true, Routes: []*url.URL{first, second},
			Cluster: server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: port},
		})
	}
	config.NATS = join("a", firstPort).ClientURL()
	join("b", secondPort)
	client := workertest.Client(t, workertest.Start(t, config))
	awaitReplicas(t, config, 1)
	join("c", server.RANDOM_PORT)
	awaitReplicas(t, config, 3)
	expectKeys(query.Fresh(t.Context()), t, client, invoices, "1 2 3")
}

func TestAnotherProgramsSlotDoesNotDelayAnEmbeddedWorker(t *testing.T) {
	db, config := openShop(t)
	db.Exec(`SELECT pg_create_logical_replication_slot($1, 'pgoutput')`, db.Name+"_other")
	var log strings.Builder // The handler takes its writes in turn.
	config.Index.Logger = slog.New(slog.NewTextHandler(&log, nil))
	for range 2 {
		must(0, workertest.Start(t, config).Close())
	}
	if strings.Contains(log.String(), "the stream is new") {
		t.Errorf("the worker held a roll call:\n%s", log.String())
	}
}

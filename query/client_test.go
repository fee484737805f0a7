package query_test

import (
	"context"
	"errors"
	"iter"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

var invoices = query.Target{User: "1", Table: "invoices"}

func openShop(t *testing.T) (*pgtest.DB, worker.Config) {
	t.Parallel()
	return newShop(t)
}

func newShop(t *testing.T) (*pgtest.DB, worker.Config) {
	db := pgtest.New(t)
	db.Exec(shopSchema)
	return db, workertest.Config(t, db, shopPolicy)
}

func expectKeys(ctx context.Context, t *testing.T, client *query.Client, target query.Target, want string) {
	t.Helper()
	set, err := client.Set(ctx, target)
	if err != nil {
		t.Fatalf("%+v: %v", target, err)
	}
	if got := strings.Join(slices.Collect(set.All()), " "); got != want {
		t.Errorf("%+v = %q, want %q", target, got, want)
	}
}

func TestCachedSetsFollowChanges(t *testing.T) {
	db, config := openShop(t)
	client := workertest.Client(t, workertest.Start(t, config))
	secrets, ids := invoices, invoices
	secrets.Fields, ids.Fields = []string{"secret"}, []string{"id"}
	for _, step := range []struct{ sql, all, secrets, ids string }{
		{"SELECT 1", "1 2 3", "1 2 3 4", "1 2 3 4"},
		{"UPDATE invoices SET secret = 1 WHERE id = 2; INSERT INTO invoices VALUES (-7, 1, 0), (4294967301, 1, 0)", "-7 1 3 4294967301", "-7 1 3 4 4294967301", "-7 1 2 3 4 4294967301"},
		{"TRUNCATE invoices; INSERT INTO invoices VALUES (5, 1, 0)", "5", "5", "5"},
		{"UPDATE users SET role = 'Admin'", "", "", ""},
	} {
		db.Exec(step.sql)
		ctx := query.After(t.Context(), db.Position())
		expectKeys(ctx, t, client, invoices, step.all)
		expectKeys(ctx, t, client, secrets, step.secrets)
		expectKeys(ctx, t, client, ids, step.ids)
	}
}

func TestASetLargerThanAMessageArrivesWhole(t *testing.T) {
	db, config := openShop(t)
	client, files := workertest.Client(t, workertest.Start(t, config)), query.Target{User: "1", Table: "files"}
	expectKeys(t.Context(), t, client, files, "")
	db.Exec("INSERT INTO files SELECT md5(n::text)::uuid, 1 FROM generate_series(1, 40000) n")
	want := db.Strings("SELECT id FROM files ORDER BY id")
	for _, reader := range []*query.Client{client, workertest.Client(t, workertest.Start(t, another(t, db, config)))} {
		set := must(reader.Set(query.Fresh(t.Context()), files))
		if !slices.Equal(slices.Collect(set.All()), want) || !must(query.Contains(set, "{"+strings.ToUpper(want[7])+"}")) {
			t.Errorf("got %d keys, want %d", set.Len(), len(want))
		}
	}
}

// another returns the settings of a second worker, with its own slot and data directory.
func another(t *testing.T, db *pgtest.DB, first worker.Config) worker.Config {
	second := workertest.Config(t, db, shopPolicy)
	second.Index.Slot, second.NATS = db.Name+"_second", first.NATS
	return second
}

func TestModesWritesAndNamedRights(t *testing.T) {
	_, config := openShop(t)
	client, ctx := workertest.Client(t, workertest.Start(t, config)), t.Context()
	admin := query.Target{User: "3", Table: "invoices"}
	expectKeys(query.Privileged(ctx), t, client, admin, "1 2 3 4")
	expectKeys(ctx, t, client, admin, "")
	expectKeys(query.Safe(query.Privileged(ctx)), t, client, admin, "")
	expectKeys(query.Privileged(query.Safe(ctx)), t, client, admin, "")
	for want, err := range map[query.Code]error{
		query.Denied:       second(client.Set(query.Privileged(ctx), invoices)),
		query.UnknownUser:  second(client.Set(ctx, query.Target{User: "9", Table: "invoices"})),
		query.UnknownTable: second(client.Set(ctx, query.Target{User: "1", Table: "*.>"})),
		query.UnknownField: second(client.Set(ctx, query.Target{User: "1", Table: "invoices", Fields: []string{"nope"}})),
		query.Invalid:      client.CheckInsert(ctx, "1", "invoices", []byte(`{"id": 9}`)),
	} {
		if err == nil || query.CodeOf(err) != want {
			t.Errorf("got %v, want the code %s", err, want)
		}
	}
	for want, err := range map[query.Stage]error{
		"":                client.CheckUpdate(ctx, "1", "invoices", "1", []byte(`{"secret": 5}`)),
		query.BeforeWrite: client.CheckUpdate(ctx, "1", "invoices", "4", []byte(`{"owner": 1}`)),
		query.AfterWrite:  client.CheckUpdate(ctx, "1", "invoices", "1", []byte(`{"owner": 2}`)),
	} {
		if denied, ok := errors.AsType[*query.DeniedError](err); want == "" && err != nil || want != "" && (!ok || denied.Stage != want) {
			t.Errorf("got %v, want the stage %q", err, want)
		}
	}
	for user, want := range map[string]bool{"1": true, "3": false} {
		if must(client.Holds(ctx, query.Target{User: user, Table: "invoices", Right: "Print"})) != want {
			t.Errorf("user %s: want Print to be %t", user, want)
		}
	}
}

func second[T any](_ T, err error) error { return err }

// A watcher must get an error while the worker and its NATS are away, and then exactly what it missed.
func TestWatchSurvivesARestartAndALostStore(t *testing.T) {
	db, config := openShop(t)
	first := workertest.Start(t, config)
	client := must(query.Connect(first.NATSURL, query.Config{Name: db.Name, MaxStaleness: 3 * time.Second, Timeout: time.Second}))
	defer client.Close()
	next, stop := iter.Pull2(client.Watch(t.Context(), invoices))
	defer stop()
	if change, err, _ := next(); err != nil || change.Granted.Len() != 3 {
		t.Fatalf("the first change: %+v, %v", change, err)
	}
	must(0, first.Close())
	db.Exec("UPDATE invoices SET owner = 3 - owner WHERE id IN (3, 4)")
	if _, err, _ := next(); query.CodeOf(err) != query.Unavailable {
		t.Fatalf("with no worker: %v", err)
	}
	config.Listen = strings.TrimPrefix(first.NATSURL, "nats://")
	workertest.Start(t, config)
	change, err, _ := next()
	for err != nil {
		change, err, _ = next()
	}
	if granted, revoked := slices.Collect(change.Granted.All()), slices.Collect(change.Revoked.All()); !slices.Equal(granted, []string{"4"}) || !slices.Equal(revoked, []string{"3"}) {
		t.Errorf("granted %v and revoked %v, want 4 and 3", granted, revoked)
	}
}

func TestACacheTooSmallForOneSetStillAnswers(t *testing.T) {
	db, config := openShop(t)
	client := must(query.Connect(workertest.Start(t, config).NATSURL, query.Config{Name: db.Name, CacheBytes: 1}))
	defer client.Close()
	expectKeys(t.Context(), t, client, invoices, "1 2 3")
	db.Exec("DELETE FROM invoices WHERE id = 2")
	expectKeys(query.Fresh(t.Context()), t, client, invoices, "1 3")
}

func TestTheClientImportsNoWorker(t *testing.T) {
	listed := string(must(exec.Command("go", "list", "-deps", ".").Output()))
	for _, heavy := range []string{"badger", "pglogrepl", "nats-server"} {
		if strings.Contains(listed, heavy) || !strings.Contains(listed, "nats.go") {
			t.Errorf("the client must import nats.go and not %s", heavy)
		}
	}
}

//go:build extras

// Package node_test runs the Node reader of this folder against real workers.
package node_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/query"
)

// User 1's invoices fill an array, a bitset and a run container, and reach both ends of a bigint.
// User 2's fit 32 bits, and user 4 has none. The files take more than one piece.
const schema = `
CREATE TABLE users (id int PRIMARY KEY, role text NOT NULL);
CREATE TABLE invoices (id bigint PRIMARY KEY, owner int, secret int DEFAULT 0);
CREATE TABLE files (id text PRIMARY KEY, owner int);
INSERT INTO users VALUES (1, 'Clerk'), (2, 'Clerk'), (3, 'Admin'), (4, 'Clerk');
INSERT INTO invoices SELECT unnest('{-9223372036854775808, -5, 0, 7, 4294967296, 9007199254740993, 9223372036854775807}'::bigint[]), 1;
INSERT INTO invoices VALUES (8, 2), (4294967295, 2);
INSERT INTO invoices SELECT n, 1 + n % 2 FROM generate_series(65536, 74000) AS n;
INSERT INTO invoices SELECT n, 1 + n / 200500 FROM generate_series(200000, 201000) AS n;
INSERT INTO files SELECT repeat('я', 200) || n, 1 FROM generate_series(1, 1000) AS n;
INSERT INTO files VALUES ('', 1), (U&'\FFFD', 1), (U&'\+01F600', 1)`

const policy = `
users:
  table: users
  roles: SELECT u.role FROM users AS u WHERE u.id = &CurrentUser
roles:
  Admin: {administration: true}
  Clerk:
    tables:
      files: {read: WHERE owner = &CurrentUser}
      invoices:
        read:
          - {fields: [id], where: true}
          - {fields: [secret], where: WHERE secret = 0}
          - where: WHERE owner = &CurrentUser
`

// bound is a staleness bound that no test reaches by waiting.
var bound = time.Hour.Milliseconds()

func newConfig(t *testing.T) (*pgtest.DB, worker.Config) {
	db := pgtest.New(t)
	db.Exec(schema)
	return db, workertest.Config(t, db, policy)
}

// question is a target, and PostgreSQL's own way to its keys.
type question struct {
	target access.Target
	sql    string
}

var (
	invoices = question{access.Target{User: "1", Table: "invoices"}, `SELECT id FROM invoices WHERE owner = 1 AND secret = 0 ORDER BY id`}
	files    = question{access.Target{User: "01", Table: "files"}, `SELECT id FROM files WHERE owner = 1 ORDER BY id COLLATE "C"`}
	twoViews = question{access.Target{User: "2", Table: "invoices", Fields: []string{"owner", "secret"}}, `SELECT id FROM invoices WHERE owner = 2 AND secret = 0 ORDER BY id`}
	allRows  = question{access.Target{User: "3", Table: "invoices", Privileged: true}, `SELECT id FROM invoices ORDER BY id`}
)

func expect(t *testing.T, what string, got result, keys []string, requests int) {
	t.Helper()
	if got.Code != "" {
		t.Fatalf("%s: %s", what, got.Message)
	}
	if !slices.Equal(keys, got.Keys) {
		t.Errorf("%s (-want +got):\n%s", what, cmp.Diff(keys, got.Keys, cmpopts.EquateEmpty()))
	}
	if got.Requests != requests {
		t.Errorf("%s took %d requests, want %d", what, got.Requests, requests)
	}
}

func TestReader(t *testing.T) {
	t.Parallel()
	db, config := newConfig(t)
	config.AdminToken, config.Readers = "admin-token", []broker.Login{{User: "billing", Password: "reader-token"}}
	w := workertest.Start(t, config)
	link := faultproxy.New(t, must(url.Parse(w.NATSURL)).Host)
	reader := startNode(t, options{link.Address(), db.Name, "billing", "reader-token", bound})
	admin := startNode(t, options{w.NATSURL, db.Name, worker.AdminUser, "admin-token", bound})
	commit := func(sql string) query.Position {
		db.Exec(sql)
		return must(w.Index.Fresh(t.Context())).Stamp().Position
	}
	reach := func(what string, position query.Position, requests int, questions ...question) {
		t.Helper()
		for _, q := range questions {
			got := reader(command{Do: "set", Target: q.target, Reach: position})
			expect(t, what+": "+q.sql, got, db.Strings(q.sql), requests)
			if got.Unrestricted != q.target.Privileged {
				t.Errorf("%s: %+v has unrestricted = %v", what, q.target, got.Unrestricted)
			}
		}
	}

	found := admin(command{Do: "discover"})
	if !slices.Contains(found.Keys, "protocol 1") || !slices.Contains(found.Keys, db.Name+".ask.*.all.sets") {
		t.Errorf("discovery gave %+v", found)
	}

	admin(command{Do: "set", Target: invoices.target})
	adminFetched := time.Now()
	checkPortableBytes(t, db, w, reader)

	all := []question{invoices, files, twoViews, allRows}
	reach("fetching", 0, 1, all...)
	probes := []json.RawMessage{[]byte(`"9007199254740993"`), []byte(`"9007199254740992"`), []byte(`-5`), []byte(`8`)}
	if got := reader(command{Do: "set", Target: invoices.target, Probes: probes}); !slices.Equal(got.Held, []bool{true, false, true, false}) {
		t.Errorf("of %s the set holds %v %s", probes, got.Held, got.Message)
	}
	for code, c := range map[query.Code]command{
		query.Invalid:      {Do: "set", Target: invoices.target, Probes: []json.RawMessage{[]byte(`9007199254740993`)}},
		query.UnknownUser:  {Do: "set", Target: access.Target{User: "9", Table: "invoices"}},
		query.UnknownTable: {Do: "set", Target: access.Target{User: "1", Table: "bills"}},
		query.Unavailable:  {Do: "set", Target: invoices.target, Wait: wait{After: 1 << 50, TimeoutMs: 50}},
	} {
		if got := reader(c); got.Code != code {
			t.Errorf("%+v: got %q %s, want %s", c, got.Code, got.Message, code)
		}
	}

	for _, sql := range []string{
		`UPDATE invoices SET owner = 2 WHERE id IN (-5, 7, 9007199254740993)`,
		`INSERT INTO invoices VALUES (-6, 1), (9, 1), (10, 2); DELETE FROM invoices WHERE id BETWEEN 66000 AND 66100`,
		`UPDATE invoices SET secret = 1 WHERE id % 3 = 0`,
		`UPDATE files SET id = id || '.'`,
	} {
		reach("following "+sql, commit(sql), 0, all...)
	}

	// The admin's reader shows that the delta has been published, while the other cannot hear it.
	link.SetDown(true)
	missed := commit(`UPDATE invoices SET owner = 2 WHERE id = -9223372036854775808`)
	expect(t, "a reader that is connected", admin(command{Do: "set", Target: invoices.target, Reach: missed}), db.Strings(invoices.sql), 0)
	link.SetDown(false)
	reach("after a gap", missed, 1, all...)
	reach("following after a gap", commit(`DELETE FROM invoices WHERE id IN (-6, 10, 4294967296)`), 0, all...)

	reach("after a reset", commit(`UPDATE users SET role = 'None' WHERE id = 2`), 1, question{twoViews.target, `SELECT WHERE false`})

	db.Exec(`INSERT INTO invoices VALUES (11, 1)`)
	expect(t, "fresh", reader(command{Do: "set", Target: invoices.target, Wait: wait{Fresh: true}}), db.Strings(invoices.sql), 1)

	latest := commit(`DELETE FROM invoices WHERE id = 11`)
	reach("following after fresh", latest, 0, invoices)
	admin(command{Do: "set", Target: invoices.target, Reach: latest})
	admin(command{Do: "skip", Ms: bound - time.Since(adminFetched).Milliseconds()})
	expect(t, "a set that only the feed keeps within the bound", admin(command{Do: "set", Target: invoices.target}), db.Strings(invoices.sql), 0)

	link.SetDown(true)
	reader(command{Do: "skip", Ms: bound / 2})
	reach("cut off, within the bound", 0, 0, invoices)
	reader(command{Do: "suspend", Ms: bound / 2}) // Only the wall clock shows this half.
	if got := reader(command{Do: "set", Target: invoices.target, Wait: wait{TimeoutMs: 50}}); got.Code != query.Unavailable {
		t.Errorf("cut off, past the bound: got %d keys and %q", len(got.Keys), got.Code)
	}
}

func TestReaderFindsTheShardAndOutlastsItsRestart(t *testing.T) {
	t.Parallel()
	db, config := newConfig(t)
	config.Index.Shard = []string{"files"}
	first := must(worker.Start(config)) // workertest would wait for the other shard
	t.Cleanup(func() { must(0, first.Close()) })
	config = workertest.Config(t, db, policy)
	config.NATS, config.Index.Shard, config.Index.Slot = first.NATSURL, []string{"invoices"}, db.Name+"_invoices"
	second := workertest.Start(t, config)
	reader := startNode(t, options{Servers: first.NATSURL, Name: db.Name, MaxStalenessMs: bound})

	for _, q := range []question{invoices, files} {
		expect(t, q.sql, reader(command{Do: "set", Target: q.target}), db.Strings(q.sql), 1)
	}
	if got := reader(command{Do: "set", Target: access.Target{User: "9", Table: "invoices"}}); got.Code != query.UnknownUser {
		t.Errorf("got %q %s, want the error of the table's own shard", got.Code, got.Message)
	}

	must(0, second.Close())
	if got := reader(command{Do: "set", Target: twoViews.target, Wait: wait{TimeoutMs: 200}}); got.Code != query.Unavailable {
		t.Errorf("with the table's shard down: got %q %s", got.Code, got.Message)
	}
	db.Exec(`DELETE FROM invoices WHERE id = 7`)
	restarted := must(workertest.Start(t, config).Index.Fresh(t.Context())).Stamp().Position
	got := reader(command{Do: "set", Target: invoices.target, Reach: restarted})
	expect(t, "in a new generation", got, db.Strings(invoices.sql), max(1, got.Requests))
}

// checkPortableBytes has CRoaring read what the Go library wrote.
func checkPortableBytes(t *testing.T, db *pgtest.DB, w *worker.Worker, node func(command) result) {
	for user, formats := range map[string][]string{"1": {"roaring64"}, "2": {"roaring32", "roaring64"}, "4": {"roaring32", "roaring64"}} {
		for _, format := range formats {
			request := must(http.NewRequest(http.MethodGet, w.HTTPURL+"/v1/set?table=invoices&user="+user+"&format="+format, nil))
			request.Header.Set("Authorization", "Bearer reader-token")
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			got := node(command{Do: format, Bytes: must(io.ReadAll(response.Body))})
			response.Body.Close()
			expect(t, format+" of user "+user, got, db.Strings(`SELECT id FROM invoices WHERE owner = $1 ORDER BY id`, user), 0)
		}
	}
}

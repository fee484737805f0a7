package query_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query"
)

// keyKind is a table with one kind of key. key is SQL for the key of row n.
type keyKind struct{ table, sqlType, key string }

var keyKinds = []keyKind{
	{"dense", "bigint", "n"},
	{"sparse", "bigint", "('x' || left(md5(n::text), 16))::bit(64)::bigint"},
	{"uuids", "uuid", "md5(n::text)::uuid"},
	{"texts", "text", "'doc-' || left(md5(n::text), n % 8) || '/é' || n"},
	{"byteas", "bytea", "decode(left(md5(n::text), 16 + n % 3 * 8), 'hex')"},
	{"dates", "date", "date '2000-01-01' + n"},
}

// createKeyTables makes an empty table of each kind, and returns a policy under which users read the rows that they own.
func createKeyTables(db *pgtest.DB, kinds []keyKind, users int) (policy string) {
	db.Exec(fmt.Sprintf("CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users SELECT generate_series(1, %d)", users))
	policy = "users: {table: users, roles: [R]}\nroles:\n  R:\n    tables:\n"
	for _, kind := range kinds {
		db.Exec(fmt.Sprintf("CREATE TABLE %s (id %s PRIMARY KEY, owner int)", kind.table, kind.sqlType))
		policy += fmt.Sprintf("      %s: {read: WHERE owner = &CurrentUser}\n", kind.table)
	}
	return policy
}

// keysDatabase has tables of every kind of key, with rows of the users 1 and 2.
func keysDatabase(t *testing.T) (db *pgtest.DB, policy string) {
	db = pgtest.New(t)
	policy = createKeyTables(db, keyKinds, 2)
	for _, kind := range keyKinds {
		db.Exec(fmt.Sprintf("INSERT INTO %s SELECT %s, 1 + n %% 2 FROM generate_series(1, 600) n", kind.table, kind.key))
	}
	return db, policy
}

// checkKeysAsTheyChange compares user 1's sets with PostgreSQL's answers, at first and after a few keys and many have changed.
func checkKeysAsTheyChange(t *testing.T, db *pgtest.DB, keys func(table string, at query.Position) []string) {
	t.Helper()
	for round, count := range []int{0, 2, 200} {
		for _, kind := range keyKinds {
			first := 1000 * (round + 1)
			db.Exec(fmt.Sprintf(`
				DELETE FROM %[1]s WHERE id IN (SELECT id FROM %[1]s WHERE owner = 1 ORDER BY md5(id::text) LIMIT %[4]d);
				INSERT INTO %[1]s SELECT %[2]s, 1 FROM generate_series(%[3]d + 1, %[3]d + %[4]d) n`, kind.table, kind.key, first, count))
		}
		at := db.Position()
		for _, kind := range keyKinds {
			order := `id::text COLLATE "C"`
			if kind.sqlType == "bigint" {
				order = "t.id"
			}
			want := db.Strings(fmt.Sprintf("SELECT id::text FROM %s t WHERE owner = 1 ORDER BY %s", kind.table, order))
			if got := keys(kind.table, at); !slices.Equal(got, want) {
				t.Fatalf("%s after %d changes: got %q, want %q", kind.table, count, got, want)
			}
		}
	}
}

func keysFrom(t *testing.T, client *query.Client) func(string, query.Position) []string {
	return func(table string, at query.Position) []string {
		ctx, cancel := context.WithTimeout(query.After(t.Context(), at), 2*time.Minute)
		defer cancel()
		set, err := client.Set(ctx, query.Target{User: "1", Table: table})
		if err != nil {
			t.Fatal(err)
		}
		return slices.Collect(set.All())
	}
}

func TestEveryKindOfKeyIsFetchedAndFollowed(t *testing.T) {
	t.Parallel()
	db, policy := keysDatabase(t)
	checkKeysAsTheyChange(t, db, keysFrom(t, workertest.Client(t, workertest.Start(t, workertest.Config(t, db, policy)))))
}

// A client that cannot read a change fetches its set again, so only the bytes show that a feed is in the right version.
func TestRepliesAndFeedsAreInTheVersionAskedFor(t *testing.T) {
	t.Parallel()
	const (
		fetched, fetchedBytes = "61616161-6161-6161-6161-616161616161", "aaaaaaaaaaaaaaaa"
		added, addedBytes     = "62626262-6262-6262-6262-626262626262", "bbbbbbbbbbbbbbbb"
	)
	db := pgtest.New(t)
	policy := createKeyTables(db, keyKinds, 1)
	db.Exec("INSERT INTO uuids VALUES ($1, 1)", fetched)
	w := workertest.Start(t, workertest.Config(t, db, policy))
	conn, subjects := must(nats.Connect(w.NATSURL)), wire.Subjects(db.Name)
	defer conn.Close()
	await := func(from *nats.Subscription, want, unwanted string) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); ; {
			message, err := from.NextMsg(time.Until(deadline))
			if err != nil || bytes.Contains(message.Data, []byte(unwanted)) {
				t.Fatalf("on %s, %s did not come first: %v", from.Subject, want, err)
			} else if bytes.Contains(message.Data, []byte(want)) {
				return
			}
		}
	}
	fetch := func(version wire.Version) (replies, feed *nats.Subscription) {
		name := fmt.Sprint("v", version)
		replies, feed = must(conn.SubscribeSync(wire.Inbox(wire.Anonymous)+name)), must(conn.SubscribeSync(wire.OwnFeed(wire.Anonymous, name, "*")))
		body := must(wire.Request{Version: version, Feed: name, Targets: []access.Target{{User: "1", Table: "uuids", Right: access.Read}}}.Encode())
		must(0, conn.PublishRequest(subjects.Request(wire.Anonymous, wire.AllShards, wire.Sets), replies.Subject, body))
		return replies, feed
	}
	shared := must(conn.SubscribeSync(subjects.Feed("*")))
	firstReplies, firstFeed := fetch(wire.Version1)
	secondReplies, secondFeed := fetch(wire.Version2)
	await(firstReplies, fetched, fetchedBytes)
	await(secondReplies, fetchedBytes, fetched)
	db.Exec("INSERT INTO uuids VALUES ($1, 1)", added)
	await(shared, added, addedBytes)
	await(firstFeed, added, addedBytes)
	await(secondFeed, addedBytes, added)
}

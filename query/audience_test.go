package query_test

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query"
)

func TestAChangeForEveryUserIsSpelledOutOnlyForThoseFollowed(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users SELECT generate_series(1, 12000);
		CREATE TABLE posts (id int PRIMARY KEY, author int, public bool); INSERT INTO posts VALUES (1, 1, false), (2, 2, false)`)
	w := workertest.Start(t, workertest.Config(t, db, "users: {table: users, roles: [R]}\nroles: {R: {tables: {posts: {read: WHERE public OR author = &CurrentUser}}}}"))
	client, posts := workertest.Client(t, w), query.Target{User: "1", Table: "posts"}
	expectKeys(t.Context(), t, client, posts, "1")
	conn := must(nats.Connect(w.NATSURL))
	defer conn.Close()
	shared, own := must(conn.SubscribeSync(wire.Subjects(db.Name).Feed("*"))), must(conn.SubscribeSync("_INBOX.*.*.feed.*"))
	must(0, conn.Flush())
	nextNews := func(feed *nats.Subscription) *wire.Batch {
		for {
			batch := must(wire.DecodeBatch(must(new(wire.Joiner).Add(must(feed.NextMsg(time.Minute)).Data))))
			if batch.ResetAll || len(batch.Reset)+len(batch.Changes) > 0 {
				return batch
			}
		}
	}

	db.Exec(`INSERT INTO posts VALUES (3, 2, true)`)
	if batch := nextNews(shared); !batch.ResetAll {
		t.Errorf("the shared feed carries %d bytes of changes", batch.Bytes)
	}
	if batch := nextNews(own); batch.ResetAll || len(batch.Reset) > 0 || !batch.Changes[0].Users.Has("1") {
		t.Errorf("the client's own feed carries %+v", batch)
	}
	expectKeys(query.After(t.Context(), db.Position()), t, client, posts, "1 3")
}

package query_test

import (
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// BenchmarkFirstSet fetches sets that the client does not hold, in turn with bare NATS replies of as many bytes as their keys.
// It gives the medians of both, which a busy machine disturbs less than means.
func BenchmarkFirstSet(b *testing.B) {
	// Each table has 200,000 rows in no order, of which the last 2% come after the copy. Three kinds of user own them.
	const (
		rows, copied = 200_000, 196_000
		owner        = "CASE WHEN n % 10 = 0 THEN 1 + n / 10 % 200 WHEN n % 10 < 8 THEN 201 + n / 10 % 28 ELSE 229 END"
	)
	sizes := []struct{ keys, firstUser, users int }{{100, 1, 200}, {5000, 201, 28}, {40_000, 229, 1}}
	db, kinds := pgtest.New(b), keyKinds[:4]
	config := workertest.Config(b, db, createKeyTables(db, kinds, 229))
	config.Index.Logger = slog.New(slog.DiscardHandler)
	insert := func(first, last int) {
		for _, kind := range kinds {
			db.Exec(fmt.Sprintf("INSERT INTO %s SELECT %s, %s FROM generate_series(%d, %d) n; ANALYZE %[1]s", kind.table, kind.key, owner, first, last))
		}
	}
	insert(1, copied)
	w := workertest.Start(b, config)
	insert(copied+1, rows)

	client, conn := must(query.Connect(w.NATSURL, query.Config{Name: db.Name, CacheBytes: 1})), must(remote.Connect(must(w.Remote())))
	defer client.Close()
	defer conn.Close()
	// Like the worker, the responder sits beside its own server.
	server := must(broker.Start(broker.Config{Listen: worker.FreePort, StoreDir: b.TempDir(), Logger: config.Index.Logger}))
	defer server.Close()
	asker, responder, payload := must(nats.Connect(server.URL())), must(server.Connect()), make([]byte, 1<<20)
	defer asker.Close()
	defer responder.Close()
	must(responder.Subscribe("bare", func(request *nats.Msg) { must(0, request.Respond(payload[:must(strconv.Atoi(string(request.Data)))])) }))
	must(0, responder.Flush())

	for _, kind := range kinds {
		for _, size := range sizes {
			b.Run(fmt.Sprint(kind.table, "/", size.keys), func(b *testing.B) {
				sets, _, err := conn.Sets(b.Context(), remote.Wait{Fresh: true}, access.Target{User: strconv.Itoa(size.firstUser), Table: kind.table, Right: access.Read})
				if err != nil {
					b.Fatal(err)
				}
				length := []byte(strconv.Itoa(len(remote.Combine(sets[0]).AppendPacked(nil))))
				var ours, bare []time.Duration
				for b.Loop() {
					target := query.Target{User: strconv.Itoa(size.firstUser + len(ours)%size.users), Table: kind.table}
					began := time.Now()
					if set := must(client.Set(b.Context(), target)); set.Len() < size.keys*9/10 {
						b.Fatalf("user %s has %d keys", target.User, set.Len())
					}
					between := time.Now()
					must(asker.Request("bare", length, time.Minute))
					ours, bare = append(ours, between.Sub(began)), append(bare, time.Since(between))
				}
				b.ReportMetric(median(ours), "ns/op")
				b.ReportMetric(median(bare), "bare-ns/op")
				b.ReportMetric(median(ours)/median(bare), "x-bare")
			})
		}
	}
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2])
}

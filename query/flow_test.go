package query_test

import (
	"context"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

// slowLink dials connections that take in about 100 Mbit/s.
type slowLink struct {
	net.Conn
	// free is when the bytes so far will have arrived. A read that a busy machine made late is not delayed further.
	free *time.Time
}

func (slowLink) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return slowLink{conn, new(time.Time)}, err
}

func (l slowLink) Read(buffer []byte) (int, error) {
	n, err := l.Conn.Read(buffer)
	if idle := time.Now().Add(-50 * time.Millisecond); l.free.Before(idle) {
		*l.free = idle
	}
	*l.free = l.free.Add(time.Duration(n) * 80 * time.Nanosecond)
	time.Sleep(time.Until(*l.free))
	return n, err
}

func TestManyLargeSetsDoNotOverrunASlowReader(t *testing.T) {
	t.Parallel()
	const users, keys = 12, 1000 // A set takes 2 MB, and NATS gives the reader up at 4 MB.
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users SELECT generate_series(1, $1::int);
		CREATE TABLE files (id text PRIMARY KEY); INSERT INTO files SELECT repeat(md5(i::text), 62) FROM generate_series(1, $2::int) i`, users, keys)
	config := workertest.Config(t, db, "users: {table: users, roles: [R]}\nroles: {R: {tables: {files: {read: true}}}}")
	natsServer := startNATS(t, &server.Options{JetStream: true, MaxPending: 4 << 20})
	config.NATS = natsServer.ClientURL()
	workertest.Start(t, config)
	client := must(query.Connect(config.NATS, query.Config{Name: db.Name, MaxStaleness: time.Minute, NATS: []nats.Option{nats.SetCustomDialer(slowLink{})}}))
	defer client.Close()

	ctx, cancel := context.WithTimeout(query.After(t.Context(), db.Position()), 2*time.Minute)
	defer cancel()
	var fetches sync.WaitGroup
	for user := range users {
		fetches.Go(func() {
			if set, err := client.Set(ctx, query.Target{User: strconv.Itoa(user + 1), Table: "files"}); err != nil || set.Len() != keys {
				t.Errorf("user %d: %v", user+1, err)
			}
		})
	}
	fetches.Wait()
	if cut := natsServer.NumSlowConsumers(); cut > 0 {
		t.Errorf("NATS cut the reader off %d times", cut)
	}
}

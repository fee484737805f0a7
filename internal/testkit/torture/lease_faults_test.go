//go:build unix

package torture

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/transport/wire"
)

// strayMessage writes to the stream as a program other than a worker might, which hides the lease.
func strayMessage(r *rig, _ *rand.Rand) error {
	conn, err := nats.Connect(r.natsAddress())
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Request(wire.Subjects(wire.DefaultName).Log(wire.OnlyShard), []byte("stray"), time.Minute)
	return err
}

// strangerStandsBy stops the worker, and offers its lease to one on another database, which must refuse it.
func strangerStandsBy(r *rig, _ *rand.Rand) error {
	r.db.Exec(`CREATE DATABASE elsewhere`)
	stranger := &rig{
		t: r.t, binary: r.binary, home: r.t.TempDir(), flags: []string{"--slot", "stranger"},
		db: pgtest.Open(r.t, r.db.Server, "elsewhere"), natsPort: r.natsPort, postgresLink: r.postgresLink,
	}
	stranger.db.Exec(`CREATE TABLE users (id int PRIMARY KEY)`)
	r.signal(syscall.SIGTERM)
	err := errors.Join(stranger.writePolicy("users: {table: users, roles: [R]}\nroles: {R: {tables: {users: {read: true}}}}"), stranger.start())
	refused := func() bool { return strings.Contains(stranger.log(), "another database of that system") }
	if err == nil && (!eventually(refused) || strings.Contains(stranger.log(), "msg=leading")) {
		err = fmt.Errorf("a worker on another database was not refused:\n%s", stranger.log())
	}
	stranger.signal(syscall.SIGTERM)
	r.db.Await(`SELECT NOT EXISTS (SELECT FROM pg_replication_slots WHERE database = 'elsewhere' AND active)`)
	r.db.Exec(`DROP DATABASE elsewhere WITH (FORCE)`)
	return errors.Join(err, r.start())
}

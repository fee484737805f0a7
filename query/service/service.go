// Package service puts an indexer on NATS. It answers readers and admins, publishes the indexer's changes through a
// JetStream stream, and elects its shard's leader by a lease in that same stream.
//
// The election is a compare-and-swap on the stream. Each message carries its writer's lease, and names the sequence
// of the shard's last message. The stream refuses it if another message came between.
//
// Say that worker A wrote message 41 and is then paused. Standby B sees no new message for five seconds, checks that
// its own database and policy may follow A's (see lease.go), and writes 42 after 41. When A wakes, its four seconds
// are over, so it answers nobody. Its own write after 41 is refused, and it becomes a standby. Readers hear only
// the changes that the stream has taken, so they never hear from both.
package service

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/transport/wire"
)

// service is one worker's presence on NATS.
type service struct {
	conn     *nats.Conn
	index    *indexer.Indexer
	subjects wire.Subjects
	self     wire.Peer
	logger   *slog.Logger
	started  time.Time
	stream   *stream
	leader   *leader
	router   *router
	standbys *standbys

	// stop ends Run, and stopLeading only the work on the stream, which it waits for.
	stop        context.CancelFunc
	stopLeading func()

	inFlight inFlight
	admin    adminRequests
}

// Run serves index on conn until ctx ends or an admin tears the worker down, and then returns nil.
// config is what index was opened with, and version is the program's. Run outlives any fault of NATS,
// provided that conn reconnects for ever. It leaves conn open.
func Run(ctx context.Context, conn *nats.Conn, index *indexer.Indexer, config indexer.Config, version string) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	s, err := newService(conn, config)
	if err != nil {
		return err
	}
	s.index, s.stop = index, stop
	if s.leader, err = newLeader(s, config); err != nil {
		return err
	}
	s.router = newRouter(s.publish)
	defer index.Follow(s.leader.queue.add)()

	subscriptions, err := s.subscribe(ctx, version)
	defer func() {
		for _, subscription := range subscriptions {
			_ = subscription.Unsubscribe() // It fails only when the connection is closed.
		}
	}()
	if err != nil {
		return err
	}

	var leading sync.WaitGroup
	leadCtx, cancelLeading := context.WithCancel(ctx)
	s.stopLeading = func() { cancelLeading(); leading.Wait() }
	leading.Go(func() { s.leader.run(leadCtx) })
	s.inFlight.open()

	<-ctx.Done()
	s.stopLeading()
	s.inFlight.close()
	_ = conn.FlushTimeout(time.Second) // for the last replies; their callers time out if NATS is away
	return nil
}

// Forget deletes a deployment's stream, for a teardown with no worker running. config.Shard limits it to that shard's part.
func Forget(ctx context.Context, conn *nats.Conn, config indexer.Config) error {
	s, err := newService(conn, config)
	if err != nil {
		return err
	}
	if s.self.Shard != wire.OnlyShard {
		return s.stream.forget(ctx, s.self.Shard)
	}
	return s.stream.delete(ctx)
}

func newService(conn *nats.Conn, config indexer.Config) (*service, error) {
	name := cmp.Or(config.Name, wire.DefaultName)
	if err := wire.CheckToken("the name", name); err != nil {
		return nil, err
	}
	stream, err := newStream(conn, name)
	return &service{
		conn: conn, subjects: wire.Subjects(name), stream: stream, standbys: &standbys{heard: map[wire.Peer]announcement{}},
		self:   wire.Peer{Shard: shardOf(config.Shard), Slot: cmp.Or(config.Slot, name)},
		logger: cmp.Or(config.Logger, slog.Default()), started: time.Now(),
	}, err
}

// shardOf names a shard after its tables, so that a leader and its standby agree with no further setting.
func shardOf(tables []string) string {
	if len(tables) == 0 {
		return wire.OnlyShard
	}
	tables = slices.Compact(slices.Sorted(slices.Values(tables)))
	hint := strings.Map(func(r rune) rune {
		if wire.CheckToken("", string(r)) != nil {
			return -1
		}
		return r
	}, tables[0][strings.LastIndexByte(tables[0], '.')+1:])
	hash := sha256.Sum256([]byte(strings.Join(tables, "\x00")))
	return fmt.Sprintf("%.32s-%x", cmp.Or(hint, "shard"), hash[:4])
}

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
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Options adjust a Service. The zero value is valid.
type Options struct {
	// Version is the program's.
	Version string
	// Replicas is the number that the stream should have. Zero means three where NATS can place them, and otherwise one.
	Replicas int
	// OnReply, if set, hears how long each request took, from its arrival until its reply was sent.
	// waited says that it asked for a fresh answer or a position. It is called from many goroutines.
	OnReply func(operation string, waited bool, took time.Duration)
	// OnPublish, if set, hears how long after its commit each change was published.
	OnPublish func(delay time.Duration)
}

// Service is one worker's presence on NATS.
type Service struct{ *service }

type service struct {
	// conn carries requests and replies. The stream has a connection of its own, which the readers' feeds share,
	// so that no amount of replies can delay the lease.
	conn     *remote.Link
	index    *indexer.Indexer
	options  Options
	subjects wire.Subjects
	self     wire.Peer
	logger   *slog.Logger
	started  time.Time
	stream   *stream
	leader   *leader
	router   *router
	standbys *standbys
	flow     *flow
	// reading holds a token for each request whose sets are being read, since their size is not known until then.
	reading chan struct{}

	// stop ends Run, and stopLeading only the work on the stream, which it waits for.
	stop        context.CancelFunc
	stopLeading func()

	inFlight inFlight
	admin    adminRequests
}

// Run serves index on conn until ctx ends or an admin tears the worker down, and then returns nil.
// config is what index was opened with, and version is the program's. It is New, then [Service.Run].
func Run(ctx context.Context, conn *nats.Conn, index *indexer.Indexer, config indexer.Config, version string) error {
	s, err := New(conn, index, config, Options{Version: version})
	if err != nil {
		return err
	}
	return s.Run(ctx)
}

// New returns a Service for an index, which was opened with config. It opens a second connection
// with the options of conn. Call Run once, which closes that connection and leaves conn open.
func New(conn *nats.Conn, index *indexer.Indexer, config indexer.Config, options Options) (*Service, error) {
	name := cmp.Or(config.Name, wire.DefaultName)
	if err := wire.CheckToken("the name", name); err != nil {
		return nil, err
	}
	if options.Replicas < 0 || options.Replicas > mostReplicas {
		return nil, fmt.Errorf("a stream can have 1 to %d replicas, not %d", mostReplicas, options.Replicas)
	}
	s := &service{
		index: index, options: options, subjects: wire.Subjects(name), standbys: &standbys{heard: map[wire.Peer]announcement{}},
		self:   wire.Peer{Shard: shardOf(config.Shard), Slot: cmp.Or(config.Slot, name)},
		logger: cmp.Or(config.Logger, slog.Default()), started: time.Now(),
		flow: newFlow(), reading: make(chan struct{}, max(8, 2*runtime.GOMAXPROCS(0))),
	}
	var err error
	if s.leader, err = newLeader(s, config); err != nil {
		return nil, err
	}
	warn := func(err error) { s.logger.Warn("NATS reports an error", "error", err) }
	if s.leader.link, err = remote.Another(conn, warn); err != nil {
		return nil, err
	}
	s.conn, s.router = remote.Borrow(conn, warn), newRouter(s.leader.sendFeed)
	s.stream = &stream{conn: s.leader.link.Conn, name: name, subjects: s.subjects, replicas: options.Replicas}
	return &Service{s}, nil
}

// Run serves until ctx ends or an admin tears the worker down, and then returns nil.
// It outlives any fault of NATS, provided that the connection's options have it reconnect for ever.
func (s *Service) Run(ctx context.Context) error {
	defer s.leader.link.Close()
	defer s.conn.Close()
	ctx, s.stop = context.WithCancel(ctx)
	defer s.stop()
	defer s.index.Follow(s.leader.queue.add)()
	if err := s.subscribe(ctx); err != nil {
		return err
	}

	var leading sync.WaitGroup
	leadCtx, cancelLeading := context.WithCancel(ctx)
	s.stopLeading = func() { cancelLeading(); leading.Wait() }
	leading.Go(func() { s.leader.run(leadCtx) })
	leading.Go(func() { s.leader.keepReplicas(leadCtx) })
	s.inFlight.open()

	<-ctx.Done()
	s.stopLeading()
	s.inFlight.close()
	_ = s.conn.Conn().FlushTimeout(time.Second) // This sends the last replies. If NATS is away, their callers time out.
	return nil
}

// Forget deletes a deployment's stream, for a teardown with no worker running. config.Shard limits it to that shard's part.
func Forget(ctx context.Context, conn *nats.Conn, config indexer.Config) error {
	name := cmp.Or(config.Name, wire.DefaultName)
	if err := wire.CheckToken("the name", name); err != nil {
		return err
	}
	s := &stream{conn: func() *nats.Conn { return conn }, name: name, subjects: wire.Subjects(name)}
	if len(config.Shard) > 0 {
		return s.forget(ctx, shardOf(config.Shard))
	}
	return s.delete(ctx)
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

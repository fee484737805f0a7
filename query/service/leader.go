package service

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// campaignInterval is how often a worker that does not lead looks at the lease.
const campaignInterval = 200 * time.Millisecond

// leader takes the shard's lease when it may, and publishes the indexer's updates while it holds it.
type leader struct {
	*service
	queue *queue
	// link carries the stream's messages and the readers' own feeds.
	link *remote.Link

	// These belong to run's goroutine.
	own    lease
	seen   *lease // the last lease in the stream, remembered across its loss
	file   *leaseFile
	survey *survey
	// sequence numbers the shard's last message. renewed is when that was first seen, and served is the same for
	// a leader that answered. They use the plain monotonic clock: a suspended standby has seen no silence.
	sequence        uint64
	renewed, served time.Time
	// informed says that this process has read a lease from the stream or written one, and hasLed that it has written one.
	informed, hasLed bool
	answeredRollCall map[string]bool // by slot
	budget           spellingBudget
	buffer           []byte

	// ledFrom is the position at which the worker last took the lease.
	ledFrom atomic.Uint64

	mu        sync.Mutex
	heldEpoch uint64
	heldUntil clock.Instant
	against   objection
	// servedUntil is how long the last renewal that was read from the stream shows the shard to be answering.
	servedUntil clock.Instant
	// leased is the database of the last lease seen.
	leased cdc.Origin
	// vouched is the hash of a policy that an admin forced, and moves counts the moves under way to each database.
	vouched string
	moves   map[cdc.Origin]int
}

func newLeader(s *service, config indexer.Config) (*leader, error) {
	host, _ := os.Hostname() // Without a host or a path, a restart only waits for its old lease to run out.
	path, _ := filepath.Abs(config.DataDir)
	home := sha256.Sum256([]byte(host + "\x00" + path))
	source, err := cdc.New(cdc.Config{URL: config.Postgres, Slot: s.self.Slot})
	return &leader{
		service: s, queue: newQueue(), file: newLeaseFile(config.DataDir, s.self.Shard, s.self.Slot), survey: &survey{source: source},
		own:     lease{Process: rand.Text(), Home: fmt.Sprintf("%x", home[:8]), Slot: s.self.Slot},
		against: objection{reason: "it has not reached JetStream yet"},
		moves:   map[cdc.Origin]int{}, answeredRollCall: map[string]bool{},
	}, err
}

// epoch returns zero unless the worker holds the lease now.
func (l *leader) epoch() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if clock.Now().After(l.heldUntil) {
		return 0
	}
	return l.heldEpoch
}

// objection says why the worker does not lead. It is the zero value while the worker holds the lease.
func (l *leader) objection() objection {
	l.mu.Lock()
	defer l.mu.Unlock()
	if clock.Now().Before(l.heldUntil) {
		return objection{}
	} else if l.against.reason == "" {
		return objection{reason: "its lease ran out before JetStream renewed it"}
	}
	return l.against
}

// vouchFor lets the worker take over under this policy, whatever the last leader's was.
func (l *leader) vouchFor(hash string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.vouched = hash
}

func (l *leader) run(ctx context.Context) {
	defer l.survey.reading.Wait()
	var err error
	if l.seen, err = l.file.recall(); err != nil {
		l.logger.Warn("cannot recall the last lease", "error", err)
	}
	for {
		err := l.campaign(ctx)
		if ctx.Err() != nil {
			l.resign(ctx)
			return
		}
		if isFenced(err) {
			// Another worker may have taken over, so stop answering until the stream has been read again.
			l.hold(0, clock.Instant{})
			l.report(objection{reason: "the stream has changed since this worker last read it"})
		} else if err != nil {
			l.report(objection{reason: fmt.Sprintf(
				"JetStream does not take its messages (%v): NATS must be up, with JetStream enabled and the worker's permissions", err)})
		}
		select {
		case <-time.After(campaignInterval):
		case <-ctx.Done():
		}
	}
}

// report notes why the worker does not lead, and logs each new reason.
func (l *leader) report(against objection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	level := slog.LevelWarn
	if against.needsAdmin {
		level = slog.LevelError
	} else if against.led {
		level = slog.LevelInfo
	}
	if against.reason != l.against.reason || against.needsAdmin != l.against.needsAdmin {
		l.logger.Log(context.Background(), level, "not leading", "shard", l.self.Shard, "reason", against.reason)
	}
	l.against = against
}

// describe records in the worker's own lease whether it answers, and from which policy and database.
func (l *leader) describe(ctx context.Context) {
	snapshot, err := l.index.Snapshot()
	if l.own.Serving = err == nil; !l.own.Serving {
		return
	}
	l.own.Policy = snapshot.Policy()
	l.own.Policy.Source = nil
	origin, mark := snapshot.Source()
	history, _ := l.survey.historyOf(ctx, origin) // The lease names its fork once this is known.
	l.own.Database.advance(origin, mark, history)
}

// lead publishes until a write fails. Updates that come during one write all go into the next.
func (l *leader) lead(ctx context.Context) error {
	l.queue.keep(true)
	l.describe(ctx)
	l.ledFrom.Store(uint64(l.own.Database.Position))
	if err := l.publish(ctx); err != nil {
		return err
	}
	l.logger.Info("leading", "shard", l.self.Shard, "epoch", l.own.Epoch)
	if !l.hasLed {
		l.informed, l.hasLed = true, true
		l.retireOldShards(ctx)
	}
	heartbeat := time.NewTimer(wire.Heartbeat)
	defer heartbeat.Stop()
	for {
		select {
		case <-l.queue.ready:
		case <-heartbeat.C:
		case <-ctx.Done():
			return nil
		}
		if err := l.publish(ctx); err != nil {
			return err
		}
		heartbeat.Reset(wire.Heartbeat)
	}
}

func (l *leader) publish(ctx context.Context) error {
	if err := l.checkHearing(); err != nil {
		return err // A leader that nobody can ask must let a standby take over.
	}
	running, now := time.Since(l.started), clock.Now()
	snapshot, _ := l.index.Snapshot() // Having none is itself the news.
	var known *freshness
	if snapshot != nil {
		known = &freshness{snapshot.Stamp(), now.Add(-snapshot.Age())}
	}
	link, updates := l.queue.take(known, now)
	link.Epoch, link.Clock = l.own.Epoch, running
	l.describe(ctx) // This comes after take, so that the lease covers every change in the message.
	message := wire.AppendBatch(l.buffer[:0], wire.Version1, link, l.budget.spell(updates, time.Now()))
	if cap(message) <= largestKeptBuffer {
		l.buffer = message
	}
	// A write that is cut short would leave the sequence unknown to resign.
	sequence, err := l.stream.append(context.WithoutCancel(ctx), l.self.Shard, l.sequence, l.own, message)
	if err != nil {
		return err
	}
	l.sequence = sequence
	l.hold(l.own.Epoch, now.Add(leaseTerm))
	l.router.route(link, updates)
	l.learn(l.own)
	for _, update := range updates {
		if l.options.OnPublish != nil && !update.Committed.IsZero() {
			l.options.OnPublish(max(0, time.Since(update.Committed)))
		}
	}
	return nil
}

// sendFeed sends a batch to one reader's own feed. A batch that is lost shows there as a gap.
func (l *leader) sendFeed(subject string, batch []byte) {
	if err := wire.Split(batch, l.link.MaxPayload(), func(piece []byte) error { return l.link.Publish(subject, piece) }); err != nil {
		l.logger.Debug("a batch was lost, and its reader will fetch again", "error", err)
	}
}

func (l *leader) hold(epoch uint64, until clock.Instant) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.heldEpoch, l.heldUntil = epoch, until; epoch != 0 {
		l.against = objection{}
	}
}

// resign lets a standby take over at once. Readers keep their sets, which are right until they go stale.
func (l *leader) resign(ctx context.Context) {
	wasLeading := l.epoch() != 0
	l.hold(0, clock.Instant{})
	if !wasLeading {
		return
	}
	l.own.Resigned = true
	if _, err := l.stream.append(context.WithoutCancel(ctx), l.self.Shard, l.sequence, l.own, nil); err != nil {
		l.logger.Warn("could not hand the lease over, so a standby will wait for it to run out", "error", err)
	}
}

// retireOldShards forgets the shards that this worker's slot last led under another list of tables.
func (l *leader) retireOldShards(ctx context.Context) {
	l.stream.refreshShards(ctx)
	for _, shard := range l.stream.shards() {
		if shard == l.self.Shard {
			continue
		}
		held, _, err := l.stream.last(ctx, shard)
		if held != nil && held.Slot == l.self.Slot {
			err = l.stream.forget(ctx, shard)
		}
		if err != nil {
			l.logger.Warn("could not check for a shard that this worker has left", "shard", shard, "error", err)
		}
	}
}

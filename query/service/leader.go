package service

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/transport/wire"
)

// campaignInterval is how often a worker that does not lead looks at the lease.
const campaignInterval = 200 * time.Millisecond

// leader takes the shard's lease when it may, and publishes the indexer's updates while it holds it.
type leader struct {
	*service
	queue *queue

	// These belong to run's goroutine.
	own             lease
	seen            *lease // the last lease in the stream, remembered across its loss
	memory          *memory
	alone           bool   // the stream had no lease, and PostgreSQL no other slot
	sequence        uint64 // of the shard's last message
	renewed, served time.Time
	hasLed          bool
	buffer          []byte

	mu        sync.Mutex
	heldEpoch uint64
	heldUntil time.Time
	why       string // the reason for not leading
	led       bool   // another worker leads
	vouched   string
}

func newLeader(s *service, dataDir string) *leader {
	host, _ := os.Hostname() // without either, a restart only waits for its old lease
	path, _ := filepath.Abs(dataDir)
	home := sha256.Sum256([]byte(host + "\x00" + path))
	return &leader{
		service: s, queue: newQueue(), memory: newMemory(dataDir, s.self.Shard), why: "it has not reached JetStream yet",
		own: lease{Process: rand.Text(), Home: fmt.Sprintf("%x", home[:8]), Slot: s.self.Slot},
	}
}

// epoch returns zero unless the worker holds the lease now.
func (l *leader) epoch() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().After(l.heldUntil) {
		return 0
	}
	return l.heldEpoch
}

// standing says why the worker does not lead, and whether another does.
func (l *leader) standing() (why string, led bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().Before(l.heldUntil) {
		return "", false
	} else if l.why == "" {
		return "its lease ran out before JetStream renewed it", false
	}
	return l.why, l.led
}

// vouchFor lets the worker take over under this policy, whatever the last leader's was.
func (l *leader) vouchFor(hash string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.vouched = hash
}

func (l *leader) run(ctx context.Context) {
	var err error
	if l.seen, err = l.memory.recall(); err != nil {
		l.logger.Warn("cannot recall the last lease", "error", err)
	}
	for {
		err := l.campaign(ctx)
		if ctx.Err() != nil {
			l.resign(ctx)
			return
		}
		if err != nil {
			l.report(fmt.Sprintf("JetStream does not take its messages (%v): NATS must be up, with JetStream enabled and the worker's permissions", err), false)
		}
		select {
		case <-time.After(campaignInterval):
		case <-ctx.Done():
		}
	}
}

// report notes why the worker does not lead, and logs each new reason.
func (l *leader) report(why string, led bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if why != l.why && led {
		l.logger.Info("not leading", "shard", l.self.Shard, "reason", why)
	} else if why != l.why {
		l.logger.Warn("not leading", "shard", l.self.Shard, "reason", why)
	}
	l.why, l.led = why, led
}

// describe records whether the worker answers, and under which policy. snapshot is nil when it does not.
func (own *lease) describe(snapshot *indexer.Snapshot) {
	if own.Serving = snapshot != nil; own.Serving {
		own.Policy = snapshot.Policy()
		own.Policy.Source = nil
	}
}

// lead publishes until a write fails. Updates that come during one write all go into the next.
func (l *leader) lead(ctx context.Context) error {
	l.queue.keep(true)
	if err := l.publish(ctx); err != nil {
		return err
	}
	l.logger.Info("leading", "shard", l.self.Shard, "epoch", l.own.Epoch)
	if !l.hasLed {
		l.hasLed = true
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
		// A write that is cut short would leave the sequence unknown to resign.
		if err := l.publish(context.WithoutCancel(ctx)); err != nil {
			return err
		}
		heartbeat.Reset(wire.Heartbeat)
	}
}

func (l *leader) publish(ctx context.Context) error {
	now := time.Now()
	snapshot, _ := l.index.Snapshot() // having none is itself the news
	l.own.describe(snapshot)
	var known *level
	if snapshot != nil {
		known = &level{snapshot.Stamp(), now.Add(-snapshot.Age())}
	}
	link, updates := l.queue.take(known, now)
	link.Epoch, link.Clock = l.own.Epoch, now.Sub(l.started)
	message := wire.AppendBatch(l.buffer[:0], link, updates)
	if cap(message) <= largestKeptBuffer {
		l.buffer = message
	}
	sequence, err := l.stream.append(ctx, l.self.Shard, l.sequence, l.own, message)
	if err != nil {
		return err
	}
	l.sequence = sequence
	l.hold(l.own.Epoch, now.Add(leaseTerm))
	l.router.route(link, updates)
	l.learn(l.own)
	return nil
}

func (l *leader) hold(epoch uint64, until time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.heldEpoch, l.heldUntil = epoch, until; epoch != 0 {
		l.why, l.led = "", false
	}
}

// resign lets a standby take over at once. Readers keep their sets, which are right until they go stale.
func (l *leader) resign(ctx context.Context) {
	wasLeading := l.epoch() != 0
	l.hold(0, time.Time{})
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

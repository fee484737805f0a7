package service

import (
	"context"
	"encoding/json"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
)

// rollCall is how long workers that find no lease in the stream tell each other of the last that they knew.
// It covers a reconnection to NATS, and ends before takeoverAfter so that the last leader has the first turn.
const rollCall = 3 * time.Second

// campaign looks at the lease once, and leads for as long as it can if it may. A leader whose write failed
// comes through here too, so it can never write over a successor just by reading the sequence again.
func (l *leader) campaign(ctx context.Context) error {
	held, sequence, err := l.stream.last(ctx, l.self.Shard)
	if err != nil {
		l.renewed = time.Time{} // silence counts only while it could have been broken
		return err
	}
	if now := time.Now(); sequence != l.sequence || l.renewed.IsZero() {
		if l.renewed = now; held == nil || held.Serving || l.served.IsZero() || l.seen == nil || held.Process != l.seen.Process {
			l.served = now
		}
		l.alone = held == nil && l.isAlone(ctx)
	}
	l.sequence = sequence
	why, led := l.weigh(held)
	if why != "" {
		l.hold(0, time.Time{})
		l.queue.keep(false)
		l.report(why, led)
		return l.announce()
	}
	if l.seen == nil || l.seen.Process != l.own.Process {
		// The time keeps epochs rising when the stream has been lost.
		l.own.Epoch = max(l.own.Epoch+1, uint64(time.Now().UnixMilli()))
		if l.seen != nil {
			l.own.Epoch, l.own.Policy = max(l.own.Epoch, l.seen.Epoch+1), l.seen.Policy
		}
	}
	return l.lead(ctx)
}

// weigh is candidate.objection for the lease in the stream, or if that has none, for the latest that any worker knows of.
func (l *leader) weigh(held *lease) (why string, led bool) {
	switch {
	case held != nil:
		l.learn(*held)
	case l.alone && (l.seen == nil || l.seen.Slot == l.self.Slot): // another's slot may only have been lost too
		return "", false
	default:
		if told := l.standbys.latestLease(l.self.Shard); told != nil && (l.seen == nil || told.follows(*l.seen)) {
			l.learn(*told)
		}
		if time.Since(l.renewed) < rollCall {
			return "the stream is new, and another worker may yet tell of a later policy", false
		}
	}
	why, led = l.candidate().objection(l.seen)
	return why, led && held != nil
}

// isAlone reports whether PostgreSQL has no slot of another worker, running or not.
func (l *leader) isAlone(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, streamTimeout)
	defer cancel()
	alone, err := l.index.Alone(ctx)
	return alone && err == nil
}

func (l *leader) learn(known lease) {
	l.seen = &known
	if err := l.memory.keep(known); err != nil {
		l.logger.Warn("cannot store the lease, which guards against an older policy if the stream is lost", "error", err)
	}
}

// announce says that the worker stands by, and which lease it last knew.
func (l *leader) announce() error {
	known, err := json.Marshal(l.seen)
	if err != nil {
		return err
	}
	return l.conn.PublishMsg(&nats.Msg{
		Subject: l.subjects.Standby(l.self.Shard), Header: nats.Header{leaseHeader: {string(known)}}, Data: []byte(l.self.Slot),
	})
}

func (l *leader) candidate() candidate {
	l.mu.Lock()
	c := candidate{self: l.own, vouched: l.vouched, hasLed: l.hasLed, silent: time.Since(l.renewed), unserved: time.Since(l.served)}
	l.mu.Unlock()
	snapshot, _ := l.index.Snapshot() // the status gives the reason for having none
	c.self.describe(snapshot)
	c.history = func() []access.PolicyVersion {
		history, _ := l.index.History() // with none, the policy does not count as newer
		return history
	}
	return c
}

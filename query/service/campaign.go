package service

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

// rollCall is how long workers that find no lease in the stream tell each other of the last that they knew.
// It covers a reconnection to NATS, and ends before takeoverAfter so that the last leader has the first turn.
const rollCall = 3 * time.Second

// campaign looks at the lease once, and leads for as long as it can if it may. A leader whose write failed
// comes through here too, so it can never write over a successor just by reading the sequence again.
func (l *leader) campaign(ctx context.Context) error {
	held, sequence, err := l.stream.last(ctx, l.self.Shard)
	err = cmp.Or(l.checkHearing(), err)
	if err != nil {
		// NATS is unreachable, so we could miss a renewal of the lease. Restart the takeover timer.
		l.renewed = time.Time{}
		return err
	}
	if now := time.Now(); sequence != l.sequence || l.renewed.IsZero() {
		if l.renewed = now; held == nil || held.Serving || l.served.IsZero() || l.seen == nil || held.Process != l.seen.Process {
			l.served = now
		}
		l.noteRenewal(held)
	}
	l.sequence = sequence
	var against objection
	if held != nil {
		l.informed = true
		l.learn(*held)
		against = l.candidate(ctx).weigh(held)
	} else {
		against = l.weighVacancy(ctx)
	}
	if against.reason != "" {
		l.hold(0, clock.Instant{})
		l.queue.keep(false)
		l.report(against)
		return l.announce()
	}
	if l.seen == nil || l.seen.Process != l.own.Process {
		// The time keeps epochs rising when the stream has been lost.
		l.own.Epoch = max(l.own.Epoch+1, uint64(time.Now().UnixMilli()))
		if l.seen != nil {
			l.own.Epoch, l.own.Policy, l.own.Database = max(l.own.Epoch, l.seen.Epoch+1), l.seen.Policy, l.seen.Database
		}
	}
	return l.lead(ctx)
}

// noteRenewal records for Health whether a lease that has just been written is that of a leader that answers.
func (l *leader) noteRenewal(held *lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.servedUntil = (clock.Instant{}); held != nil && held.Serving && !held.Resigned {
		l.servedUntil = clock.Now().Add(leaderSilence)
	}
}

// weighVacancy decides for a stream that has no lease, because it is new or was lost. The lease that counts
// is then the latest that any of the shard's workers remembers.
func (l *leader) weighVacancy(ctx context.Context) objection {
	c := l.candidate(ctx)
	if (l.seen == nil || c.wrote(l.seen)) && l.isAlone(ctx) {
		return objection{}
	}
	for slot, known := range l.standbys.of(l.self.Shard) {
		l.answeredRollCall[slot] = true
		if known != nil && (l.seen == nil || known.follows(*l.seen)) {
			l.learn(*known)
		}
	}
	if time.Since(l.renewed) < rollCall {
		return objection{reason: "the stream is new, and another worker may yet tell of a later lease"}
	}
	if absent := l.absentPeers(ctx); len(absent) > 0 && (!c.serving || c.vouched != c.policy.Hash) {
		return objection{needsAdmin: true, reason: fmt.Sprintf(
			"the stream was lost while this worker was down, and the worker of slot %s may have led under a later policy meanwhile: "+
				"start that worker, or check this one's policy file and database and run `allowset reindex --force`", strings.Join(absent, " or "))}
	}
	against := c.weigh(l.seen)
	against.led = false
	return against
}

// isAlone reports whether no other worker can have led without this one's knowing.
func (l *leader) isAlone(ctx context.Context) bool {
	if l.stream.isEmbedded() {
		return true // The server runs only while this worker does.
	}
	if len(l.file.peers()) > 0 {
		return false
	}
	slots, err := l.survey.otherSlots(ctx)
	return len(slots) == 0 && err == nil
}

// absentPeers lists the workers that could know of a lease which this one missed while it was down:
// those that it has met, that have not answered the roll call, and whose slots have not been dropped.
func (l *leader) absentPeers(ctx context.Context) []string {
	if l.informed || l.stream.isEmbedded() {
		return nil
	}
	absent := slices.DeleteFunc(slices.Clone(l.file.peers()), func(slot string) bool { return l.answeredRollCall[slot] })
	if len(absent) == 0 {
		return nil
	}
	slots, err := l.survey.otherSlots(ctx)
	return slices.DeleteFunc(absent, func(slot string) bool { return err == nil && !slices.Contains(slots, slot) })
}

// learn notes the latest lease, and which other workers the shard has.
func (l *leader) learn(known lease) {
	l.seen = &known
	l.mu.Lock()
	l.leased = known.Database.Origin
	l.mu.Unlock()
	l.file.meet(known.Slot)
	for slot := range l.standbys.of(l.self.Shard) {
		l.file.meet(slot)
	}
	if err := l.file.keep(known, known.Process == l.own.Process); err != nil {
		l.logger.Warn("cannot store the lease, which guards against an older policy or database if the stream is lost", "error", err)
	}
}

// announce says that the worker stands by, and which lease it last knew.
func (l *leader) announce() error {
	known, err := json.Marshal(l.seen)
	if err != nil {
		return err
	}
	return l.link.Conn().PublishMsg(&nats.Msg{
		Subject: l.subjects.Standby(l.self.Shard), Header: nats.Header{leaseHeader: {string(known)}}, Data: []byte(l.self.Slot),
	})
}

func (l *leader) candidate(ctx context.Context) candidate {
	c := candidate{
		process: l.own.Process, home: l.own.Home, slot: l.own.Slot, ledAs: l.file.ledAs(), hasLed: l.hasLed,
		silent: time.Since(l.renewed), unserved: time.Since(l.served),
		policies: func() []access.PolicyVersion {
			history, _ := l.index.History() // With no history, the policy does not count as newer.
			return history
		},
		hasSlot: func(name string) bool {
			slots, _ := l.survey.otherSlots(ctx) // In doubt, the slot does not count as there.
			return slices.Contains(slots, name)
		},
	}
	if snapshot, err := l.index.Snapshot(); err == nil {
		origin, mark := snapshot.Source()
		c.serving, c.policy, c.origin, c.position = true, snapshot.Policy(), origin, mark.Position
		c.timelines, c.timelinesErr = l.survey.historyOf(ctx, origin)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c.vouched, c.moving = l.vouched, c.serving && l.moves[c.origin] > 0
	return c
}

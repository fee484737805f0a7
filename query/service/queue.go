package service

import (
	"sync"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/wire"
)

// maxBacklog bounds the updates that wait for NATS, each of which keeps two versions of the index in memory.
// Past it they become one reset, and readers fetch again.
const maxBacklog = 256

// queue takes updates from the apply loop without ever making it wait.
type queue struct {
	ready chan struct{}

	mu      sync.Mutex
	keeping bool
	// updates lead from the sequence previous to head.
	updates  []access.Delta
	previous uint64
	head     access.Stamp
	// freshAsOf is a time before which every committed transaction is in head.
	freshAsOf clock.Instant
}

// freshness says that a state has every transaction committed before a time.
type freshness struct {
	stamp access.Stamp
	at    clock.Instant
}

func newQueue() *queue { return &queue{ready: make(chan struct{}, 1)} }

func (q *queue) add(update access.Delta) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if update.Stamp.Generation != q.head.Generation {
		q.updates, q.freshAsOf = nil, clock.Instant{}
	}
	if q.head = update.Stamp; !q.keeping {
		q.previous = q.head.Sequence
		return
	}
	if len(q.updates) == 0 {
		q.previous = max(update.Stamp.Sequence, 1) - 1
	}
	if len(q.updates) >= maxBacklog {
		q.updates = []access.Delta{{ResetAll: true}}
	}
	if len(q.updates) == 0 || !q.updates[0].ResetAll {
		q.updates = append(q.updates, update)
	}
	q.signal()
}

func (q *queue) signal() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// keep says whether updates are wanted. A standby has nobody to send them to.
func (q *queue) keep(wanted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.keeping = wanted; !wanted {
		q.updates, q.previous = nil, q.head.Sequence
	}
}

// take empties the queue into the next link of the chain. known describes the indexer's
// snapshot of a moment ago, and is nil when it does not answer.
func (q *queue) take(known *freshness, now clock.Instant) (wire.Link, []access.Delta) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.head.Generation == "" && known != nil { // the indexer was ready before the first update came
		q.head, q.previous = known.stamp, known.stamp.Sequence
	}
	link, updates := wire.Link{Stamp: q.head, Previous: q.previous}, q.updates
	q.updates, q.previous = nil, q.head.Sequence
	if known == nil {
		return wire.Link{}, nil
	}
	if known.stamp.Generation == q.head.Generation && known.stamp.Sequence <= q.head.Sequence && known.at.After(q.freshAsOf) {
		q.freshAsOf = known.at
	}
	const unknownAge = 365 * 24 * time.Hour
	link.Age = min(max(now.Sub(q.freshAsOf), 0), unknownAge)
	return link, updates
}

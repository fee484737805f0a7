package query

import (
	"maps"
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query/internal/multimap"
)

// A batch can overtake the reply to a fetch, so the latest batches are kept, within these bounds.
const (
	recentBatches = 512
	recentBytes   = 4 << 20
)

// mostUnwanted keeps a renewal small. Any other users go in the next.
const mostUnwanted = 1000

// chain is what the cache knows of one shard's feed. Each batch names the sequence that it leads from,
// so the batches form a chain, and a lost one shows as a gap.
type chain struct {
	shard string
	// generation is that of the latest fetch, and so of every entry. started is its worker's start, on this machine's clock.
	generation string
	started    clock.Instant
	// head is the last batch, nil before the first. While there are entries, it is of their generation.
	head     *wire.Link
	received clock.Instant
	// heard is the stamp of the latest reply to any question. It can be ahead of head.
	heard access.Stamp
	// recent leads without a gap from the sequence since to head.
	recent      []*wire.Batch
	recentBytes int
	since       uint64

	byUser    multimap.Map[string, *entry]
	byAllRows multimap.Map[string, *entry] // by table, the entries that read access.AllRows
	// unwanted holds users whose changes came though none of their sets is here.
	unwanted map[string]bool
	// waiting, if not nil, is closed at the next batch.
	waiting chan struct{}
}

// stateOf returns the state that an entry is in, and a time before which that state has every commit.
func (ch *chain) stateOf(e *entry) (access.Stamp, clock.Instant) {
	if e.stopped || ch.head == nil || ch.head.Stamp.Sequence < e.stamp.Sequence {
		return e.stamp, e.freshAsOf
	}
	// A batch that sat in a buffer is older than its arrival suggests. The worker's clock shows when it was really sent.
	sent := ch.started.Add(ch.head.Clock)
	if sent.After(ch.received) {
		sent = ch.received
	}
	if freshAsOf := sent.Add(-ch.head.Age); freshAsOf.After(e.freshAsOf) {
		return ch.head.Stamp, freshAsOf
	}
	return ch.head.Stamp, e.freshAsOf
}

// moved returns a channel that closes at the next batch.
func (ch *chain) moved() <-chan struct{} {
	if ch.waiting == nil {
		ch.waiting = make(chan struct{})
	}
	return ch.waiting
}

// follow brings a shard's entries to the end of a batch, or drops those that it cannot.
func (c *cache) follow(shard string, batch *wire.Batch) {
	c.mu.Lock()
	defer c.mu.Unlock()
	ch := c.chain(shard)
	sameGeneration := ch.head != nil && ch.head.Stamp.Generation == batch.Stamp.Generation
	switch {
	case sameGeneration && batch.Stamp.Sequence < ch.head.Stamp.Sequence:
		return
	case !sameGeneration || batch.Previous > ch.head.Stamp.Sequence:
		c.dropWhere(ch, func(e *entry) bool {
			return e.stamp.Generation != batch.Stamp.Generation || e.stamp.Sequence < batch.Previous
		})
		ch.recent, ch.recentBytes, ch.since = nil, 0, batch.Previous
		for key := range c.watchers { // A watcher whose set could not be cached gets no other signal.
			c.notify(key)
		}
	}
	ch.head, ch.received = new(batch.Link), clock.Now()
	ch.remember(batch)
	c.apply(ch, batch)
	c.evict()
	if ch.waiting != nil {
		close(ch.waiting)
		ch.waiting = nil
	}
}

func (ch *chain) remember(batch *wire.Batch) {
	if len(batch.Changes) == 0 && len(batch.Reset) == 0 && !batch.ResetAll {
		return
	}
	ch.recent, ch.recentBytes = append(ch.recent, batch), ch.recentBytes+batch.Bytes
	for len(ch.recent) > recentBatches || ch.recentBytes > recentBytes {
		ch.since, ch.recentBytes = ch.recent[0].Stamp.Sequence, ch.recentBytes-ch.recent[0].Bytes
		ch.recent[0], ch.recent = nil, ch.recent[1:]
	}
}

func (c *cache) apply(ch *chain, batch *wire.Batch) {
	precedes := func(e *entry) bool { return e.stamp.Sequence < batch.Stamp.Sequence }
	if batch.ResetAll {
		c.dropWhere(ch, precedes)
	}
	for user := range batch.Reset.All() {
		for e := range ch.byUser[string(user)] {
			if precedes(e) {
				c.drop(e)
			}
		}
	}
	for i := range batch.Changes {
		change := &batch.Changes[i]
		var (
			added, removed keyset.Set
			decoded        bool
			err            error
		)
		update := func(entries map[*entry]struct{}) {
			for e := range entries {
				if !precedes(e) || !e.reads(change) {
					continue
				}
				if !decoded {
					added, removed, err = change.Keys()
					decoded = true
				}
				if err != nil {
					c.drop(e)
					continue
				}
				e.apply(change.View, added, removed)
				size := e.size()
				c.bytes, e.bytes = c.bytes+size-e.bytes, size
				c.notify(e.key)
			}
		}
		forEveryone := string(change.View) == access.AllRows
		if forEveryone {
			update(ch.byAllRows[string(change.Table)])
		}
		for user := range change.Users.All() {
			if entries := ch.byUser[string(user)]; entries == nil && len(ch.unwanted) < mostUnwanted {
				ch.unwanted[string(user)] = true
			} else if !forEveryone {
				update(entries)
			}
		}
	}
}

// renewals lists the shards whose feeds are in use, each with the users that it need not follow any more.
func (c *cache) renewals() map[string][]string {
	c.mu.Lock()
	defer c.mu.Unlock()
	renewals := map[string][]string{}
	for shard, ch := range c.chains {
		maps.DeleteFunc(ch.unwanted, func(user string, _ bool) bool { return ch.byUser[user] != nil })
		if len(ch.byUser)+len(ch.unwanted) > 0 {
			renewals[shard] = slices.Collect(maps.Keys(ch.unwanted))
			clear(ch.unwanted)
		}
	}
	return renewals
}

// replay applies to a fetched entry the batches that overtook it. It reports false when it cannot join the chain.
func (ch *chain) replay(e *entry) bool {
	if ch.head == nil {
		return true
	}
	if ch.head.Stamp.Generation != e.stamp.Generation || e.stamp.Sequence < ch.since {
		return false
	}
	first := len(ch.recent)
	for first > 0 && ch.recent[first-1].Stamp.Sequence > e.stamp.Sequence {
		first--
	}
	for _, batch := range ch.recent[first:] {
		if batch.ResetAll || batch.Reset.Has(e.set.User) {
			return false
		}
		for i := range batch.Changes {
			change := &batch.Changes[i]
			if !e.reads(change) || string(change.View) != access.AllRows && !change.Users.Has(e.set.User) {
				continue
			}
			added, removed, err := change.Keys()
			if err != nil {
				return false
			}
			e.apply(change.View, added, removed)
		}
	}
	return true
}

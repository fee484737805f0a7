package query

import (
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query/internal/multimap"
)

// cacheKey is a question as its caller spelled it.
type cacheKey struct {
	user, table, fields string
	right               Right
	privileged          bool
}

func keyOf(target access.Target) cacheKey {
	key := cacheKey{user: target.User, table: target.Table, right: target.Right, privileged: target.Privileged}
	if target.Fields != nil {
		key.fields = fmt.Sprintf("%q", target.Fields)
	}
	return key
}

// cache holds the sets that follow the feed, and drops the least recently used.
type cache struct {
	limit        int64
	maxStaleness time.Duration
	floor        func(shard string) Position

	mu     sync.Mutex
	closed bool
	// entries has no bound on its count. evict bounds it by bytes.
	entries  *simplelru.LRU[cacheKey, *entry]
	bytes    int64
	chains   map[string]*chain // by shard
	watchers multimap.Map[cacheKey, chan struct{}]
}

func newCache(limit int64, maxStaleness time.Duration, floor func(shard string) Position) *cache {
	c := &cache{
		limit: limit, maxStaleness: maxStaleness, floor: floor,
		chains: map[string]*chain{}, watchers: multimap.Map[cacheKey, chan struct{}]{},
	}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, c.dropped) // It fails only for a size below 1.
	return c
}

// lookUp returns the sets if all are cached at one position, within the staleness bound, and no earlier than need.
// If they only lack what the feed is about to bring, it returns a channel that closes when the feed moves.
// On first use it raises need to the shard's floor, and names its generation.
func (c *cache) lookUp(keys []cacheKey, need *access.Stamp) (sets []*Set, behind <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var (
		owner   *chain
		at      access.Stamp
		stopped bool
	)
	sets = make([]*Set, len(keys))
	for i, key := range keys {
		cached, found := c.entries.Get(key)
		if !found || i > 0 && cached.chain != owner {
			return nil, nil
		}
		stamp, freshAsOf := cached.chain.stateOf(cached)
		if clock.Since(freshAsOf) > c.maxStaleness || i > 0 && stamp != at {
			return nil, nil
		}
		stopped = stopped || cached.stopped
		owner, at, sets[i] = cached.chain, stamp, cached.at(stamp.Position, freshAsOf)
	}
	if stopped {
		// The shard's floor is other tables' progress, and the feed will bring these sets no further.
		if at.Position < need.Position || at.Sequence < need.Sequence || need.Generation != "" && need.Generation != at.Generation {
			return nil, nil
		}
		if owner.heard.Generation != at.Generation {
			return nil, nil
		}
		// A later reply may have shown the table back. Only the feed can say, by resetting these sets or by passing that reply.
		if owner.heard.Sequence > at.Sequence && (owner.head == nil || owner.head.Stamp.Sequence < owner.heard.Sequence) {
			return nil, owner.moved()
		}
		return sets, nil
	}
	if need.Generation == "" {
		need.Generation, need.Position = at.Generation, max(need.Position, c.floor(owner.shard))
	}
	switch {
	case at.Generation != need.Generation:
		return nil, nil
	case at.Position < need.Position || at.Sequence < need.Sequence:
		return nil, owner.moved()
	default:
		return sets, nil
	}
}

// hear notes a reply, before its caller can act on it.
func (c *cache) hear(answer remote.Answer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if ch := c.chain(answer.Shard); ch.heard.Generation != answer.Stamp.Generation || ch.heard.Sequence < answer.Stamp.Sequence {
		ch.heard = answer.Stamp
	}
}

// admit returns fetched sets as they were answered, and keeps those that the feed can carry on.
func (c *cache) admit(keys []cacheKey, fetched []access.Set, answer remote.Answer) []*Set {
	sets, entries := make([]*Set, len(keys)), make([]*entry, len(keys))
	for i, set := range fetched {
		entries[i] = newEntry(keys[i], set, answer)
		sets[i] = entries[i].at(answer.Stamp.Position, answer.FreshAsOf)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	owner := c.chain(answer.Shard)
	if owner.generation != answer.Stamp.Generation {
		c.dropWhere(owner, func(*entry) bool { return true })
		owner.generation, owner.started = answer.Stamp.Generation, answer.Started
	} else if answer.Started.After(owner.started) {
		owner.started = answer.Started
	}
	for _, added := range entries {
		tooLarge := added.size() > c.limit && len(c.watchers[added.key]) == 0
		// With a stopped table among several, the others' sets are from the past too, and must not stand for the present ones.
		if c.closed || tooLarge || answer.Stopped && len(entries) > 1 || !owner.replay(added) {
			continue
		}
		c.entries.Remove(added.key)
		added.chain, added.bytes = owner, added.size()
		c.entries.Add(added.key, added)
		c.bytes += added.bytes
		owner.byUser.Add(added.set.User, added)
		if added.set.ReadsAllRows() {
			owner.byAllRows.Add(added.set.Table.Name, added)
		}
	}
	c.evict()
	return sets
}

func (c *cache) chain(shard string) *chain {
	if c.chains[shard] == nil {
		c.chains[shard] = &chain{shard: shard, byUser: multimap.Map[string, *entry]{}, byAllRows: multimap.Map[string, *entry]{}, unwanted: map[string]bool{}}
	}
	return c.chains[shard]
}

// evict drops the least recently used sets until the rest fit. It spares watched sets, which their watchers hold in any case.
func (c *cache) evict() {
	for left := c.entries.Len(); left > 0 && c.bytes > c.limit; left-- {
		if key, _, _ := c.entries.GetOldest(); len(c.watchers[key]) > 0 {
			c.entries.Get(key) // A watched set counts as used.
		} else {
			c.entries.Remove(key)
		}
	}
}

func (c *cache) drop(gone *entry) { c.entries.Remove(gone.key) }

// dropped is called by the LRU for each entry that leaves it.
func (c *cache) dropped(_ cacheKey, gone *entry) {
	c.bytes -= gone.bytes
	gone.chain.byUser.Remove(gone.set.User, gone)
	gone.chain.byAllRows.Remove(gone.set.Table.Name, gone)
	c.notify(gone.key)
}

func (c *cache) dropWhere(owner *chain, matches func(*entry) bool) {
	for _, entries := range owner.byUser {
		for cached := range entries {
			if matches(cached) {
				c.drop(cached)
			}
		}
	}
}

func (c *cache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.entries.Purge()
}

// watch returns a channel that is signalled when a set changes or is dropped.
func (c *cache) watch(key cacheKey) (changed <-chan struct{}, release func()) {
	signal := make(chan struct{}, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers.Add(key, signal)
	return signal, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.watchers.Remove(key, signal)
		c.evict()
	}
}

func (c *cache) notify(key cacheKey) {
	for signal := range c.watchers[key] {
		select {
		case signal <- struct{}{}:
		default:
		}
	}
}

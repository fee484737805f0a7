package sets

import (
	"context"
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/allowset/allowset/indexer/internal/store"
)

// entryOverhead is what the list and the map spend on one entry.
const entryOverhead = 160

// Usage counts a cache's reads. It outlives any one Cache.
type Usage struct{ Hits, Misses atomic.Uint64 }

// Cache holds the most recently read bases of one store, as bytes, so that its size is exact and costs the collector nothing.
type Cache struct {
	store *store.Store
	limit int64
	usage *Usage

	mu      sync.Mutex
	entries *simplelru.LRU[uint64, []byte]
	size    int64
}

// NewCache returns a cache that never holds more than limit bytes.
func NewCache(source *store.Store, limit int64, usage *Usage) *Cache {
	c := &Cache{store: source, limit: limit, usage: usage}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ uint64, data []byte) { c.size -= cost(data) }) // fails only on a size below 1
	return c
}

func cost(data []byte) int64 { return int64(cap(data)) + entryOverhead }

// Size is the bytes held now.
func (c *Cache) Size() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.size
}

func (c *Cache) read(blob *store.Blob) ([]byte, error) {
	c.mu.Lock()
	data, cached := c.entries.Get(blob.ID())
	c.mu.Unlock()
	if cached {
		c.usage.Hits.Add(1)
		return data, nil
	}
	c.usage.Misses.Add(1)
	return c.load(blob)
}

func (c *Cache) holds(blob *store.Blob) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Contains(blob.ID())
}

func (c *Cache) load(blob *store.Blob) ([]byte, error) {
	data, err := c.store.Read(blob)
	if err != nil || cost(data) > c.limit {
		return data, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.entries.Contains(blob.ID()) {
		c.entries.Add(blob.ID(), data)
		c.size += cost(data)
	}
	for c.size > c.limit {
		c.entries.RemoveOldest()
	}
	return data, nil
}

// Warm reads a version's bases until the cache is half full, so that a user's first answer is as quick as the next.
// A base that cannot be read is left to fail the reader who asks for it.
func (c *Cache) Warm(ctx context.Context, d *Directory) {
	d.eachBase(func(base *store.Blob) {
		if ctx.Err() == nil && c.Size() < c.limit/2 && !c.holds(base) {
			_, _ = c.load(base)
		}
	})
}

// Forget drops the bases of a version that a later one no longer has, before they push out any that are in use.
func (c *Cache) Forget(earlier, later *Directory) {
	kept := map[*store.Blob]bool{}
	later.eachBase(func(base *store.Blob) { kept[base] = true })
	earlier.eachBase(func(base *store.Blob) {
		if !kept[base] {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.entries.Remove(base.ID())
		}
	})
}

package version

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/work"
)

// Storage is where versions keep their sets: an open store, its cache, and a goroutine that reclaims disk space.
// After damage the apply loop replaces all three.
type Storage struct {
	*store.Store
	cache  *sets.Cache
	damage chan error

	stopTending context.CancelFunc
	tending     sync.WaitGroup
}

// CacheUsage counts the hits and misses of the cache. It outlives any one Storage.
type CacheUsage = sets.Usage

// StorageOptions configure a Storage. All but Store.FreeSpace are required.
type StorageOptions struct {
	Store      store.Options
	CacheBytes int64
	CacheUsage *CacheUsage
	// TendEvery is the pause between checks that the files are still there, each of which also reclaims space.
	TendEvery time.Duration
}

// OpenStorage opens the store in a directory. The checkpoint is nil if the store has none.
func OpenStorage(path string, options StorageOptions) (*Storage, *store.Checkpoint, error) {
	opened, checkpoint, err := store.Open(path, options.Store)
	if err != nil {
		return nil, nil, err
	}
	s := &Storage{Store: opened, cache: sets.NewCache(opened, options.CacheBytes, options.CacheUsage), damage: make(chan error, 1)}
	var ctx context.Context
	ctx, s.stopTending = context.WithCancel(context.Background())
	s.tending.Go(func() {
		work.Every(ctx, options.TendEvery, func() {
			err := s.Present()
			if err == nil {
				err = s.Tend(ctx)
			}
			// The apply loop reports damage and a full disk.
			if s.ReportDamage(err); err != nil && !errors.Is(err, store.ErrDamaged) && !errors.Is(err, store.ErrFull) {
				options.Store.Logger.Warn("cannot reclaim disk space", "error", err)
			}
		})
	})
	return s, checkpoint, nil
}

// ReportDamage passes err on to [Storage.Damage] if it says that the store is damaged. Any goroutine may call it.
func (s *Storage) ReportDamage(err error) {
	if errors.Is(err, store.ErrDamaged) {
		work.Offer(s.damage, err)
	}
}

// Damage receives when some goroutine has found the store damaged.
func (s *Storage) Damage() <-chan error { return s.damage }

// CachedBytes is the size of the sets held in memory.
func (s *Storage) CachedBytes() int64 { return s.cache.Size() }

// Close stops the background work and closes the store.
func (s *Storage) Close() error {
	s.stopTending()
	s.tending.Wait()
	return s.Store.Close()
}

package version

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/work"
)

// Storage is where versions are kept: an open store, and a goroutine that reclaims disk space.
// After damage the apply loop replaces both.
type Storage struct {
	*store.Store
	StorageOptions
	damage chan error
	// parsed is the Parsed of the catalog that was compiled last.
	parsed atomic.Pointer[map[string]string]

	stopTending context.CancelFunc
	tending     sync.WaitGroup
}

// StorageOptions configure a Storage. All but Files.FreeSpace are required.
type StorageOptions struct {
	Files store.Options
	// PartsBytes bounds the memory of one version's parts.
	PartsBytes int64
	// PartReads outlives any one Storage.
	PartReads *evaluator.PartReads
	// TendEvery is the pause between checks that the files are still there, each of which also reclaims space.
	TendEvery time.Duration
}

// OpenStorage opens the store in a directory. The checkpoint is nil if the store has none.
func OpenStorage(path string, options StorageOptions) (*Storage, *store.Checkpoint, error) {
	opened, checkpoint, err := store.Open(path, options.Files)
	if err != nil {
		return nil, nil, err
	}
	s := &Storage{Store: opened, StorageOptions: options, damage: make(chan error, 1)}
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
				options.Files.Logger.Warn("cannot reclaim disk space", "error", err)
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

// Close stops the background work and closes the store.
func (s *Storage) Close() error {
	s.stopTending()
	s.tending.Wait()
	return s.Store.Close()
}

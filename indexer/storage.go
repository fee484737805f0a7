package indexer

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/indexer/internal/store"
)

// storage is an open store, its cache, and the goroutine that tends it. Damage replaces all three.
type storage struct {
	*store.Store
	cache *sets.Cache
	// damage tells the writer of what other goroutines have found.
	damage chan error

	stopTending context.CancelFunc
	tending     sync.WaitGroup
}

func (ix *Indexer) openStorage() (*storage, *store.Checkpoint, error) {
	if err := ix.dir.Ensure(); err != nil {
		return nil, nil, err
	}
	opened, checkpoint, err := store.Open(ix.dir.Index(), store.Options{Logger: ix.log, FreeSpace: ix.hooks.freeSpace})
	if err != nil {
		return nil, nil, err
	}
	s := &storage{Store: opened, cache: sets.NewCache(opened, ix.config.CacheBytes, &ix.meter.cache), damage: make(chan error, 1)}
	var ctx context.Context
	ctx, s.stopTending = context.WithCancel(context.Background())
	s.tending.Go(func() {
		every(ctx, ix.checkInterval(), func() {
			err := s.Present()
			if err == nil {
				err = s.Tend(ctx)
			}
			switch {
			case errors.Is(err, store.ErrDamaged):
				offer(s.damage, err)
			case err != nil && !errors.Is(err, store.ErrFull): // the writer reports a full disk
				ix.log.Warn("cannot reclaim disk space", "error", err)
			}
		})
	})
	return s, checkpoint, nil
}

func (s *storage) close() error {
	s.stopTending()
	s.tending.Wait()
	return s.Close()
}

// every calls work once an interval until ctx ends.
func every(ctx context.Context, interval time.Duration, work func()) {
	timer := time.NewTimer(interval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			work()
			timer.Reset(interval)
		}
	}
}

package indexer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// standing is all that readers may know. The writer replaces it whole.
type readState struct {
	// version is nil when there is none that is still right.
	version  *version
	sequence uint64
	// level is the latest time such that version holds every commit before it. It is zero until the generation may answer.
	freshAsOf time.Time
	// wasLevel is the last level that was not zero.
	lastFreshAsOf time.Time
	// checked is when the last check that passed began. horizon and retained are what it saw.
	checked   time.Time
	watermark wal.Position
	retained  int64
	// state and reason say what is in the way, if anything is.
	state  access.State
	reason string
	// superseded is closed when the next standing is in place.
	superseded chan struct{}
}

// stand publishes a changed copy of the standing. One goroutine at a time may call it.
func (ix *Indexer) stand(change func(*readState)) *readState {
	old := ix.readState.Load()
	next := *old
	next.superseded = make(chan struct{})
	change(&next)
	ix.readState.Store(&next)
	close(old.superseded)
	return &next
}

func (ix *Indexer) stopAnswering() {
	ix.stand(func(s *readState) {
		s.version, s.freshAsOf, s.state, s.reason = nil, time.Time{}, access.Stopped, "the worker has stopped"
	})
}

func (s *readState) stamp() access.Stamp {
	return access.Stamp{Generation: s.version.id, Sequence: s.sequence, Position: s.version.mark.Position}
}

// condition says whether the standing answers now, and if not, why.
func (s *readState) condition(bound time.Duration) (access.State, string) {
	if s.freshAsOf.IsZero() {
		return s.state, s.reason
	}
	age := time.Since(s.freshAsOf)
	if age <= bound {
		return access.Ready, ""
	}
	reason := fmt.Sprintf("the index was last level with PostgreSQL %s ago, and the bound is %s: %s",
		age.Round(time.Millisecond), bound, cmp.Or(s.reason, "it is behind, or PostgreSQL is not answering"))
	return access.Stale, reason
}

// Snapshot returns the latest version without waiting. Its error is access.Unavailable, with the reason.
func (ix *Indexer) Snapshot() (*Snapshot, error) { return ix.snapshotOf(ix.readState.Load()) }

func (ix *Indexer) snapshotOf(s *readState) (*Snapshot, error) {
	if state, reason := s.condition(ix.config.MaxStaleness); state != access.Ready {
		return nil, access.Errorf(access.Unavailable, "the index is not ready (%s): %s", state, reason)
	}
	return &Snapshot{version: s.version, stamp: s.stamp(), freshAsOf: s.freshAsOf}, nil
}

// Fresh waits, through rebuilds too, for a version that includes everything committed before the call, schema changes among it.
func (ix *Indexer) Fresh(ctx context.Context) (*Snapshot, error) {
	called := time.Now()
	return ix.awaitSnapshot(ctx, called, "a fresh answer", func(s *readState) bool { return s.freshAsOf.After(called) })
}

// After waits, through rebuilds too, for a version at or past a position.
func (ix *Indexer) After(ctx context.Context, position wal.Position) (*Snapshot, error) {
	called := time.Now()
	return ix.awaitSnapshot(ctx, called, "position "+position.String(), func(s *readState) bool {
		return s.checked.After(called) && s.version.mark.Position >= position
	})
}

func (ix *Indexer) awaitSnapshot(ctx context.Context, called time.Time, what string, enough func(*readState) bool) (*Snapshot, error) {
	var (
		snapshot *Snapshot
		unready  error
	)
	err := ix.await(ctx, called, func(s *readState) bool {
		snapshot, unready = ix.snapshotOf(s)
		return unready == nil && enough(s)
	})
	switch {
	case err == nil:
		return snapshot, nil
	case unready == nil:
		unready = fmt.Errorf("the index is at %s", snapshot.stamp.Position)
	}
	return nil, access.Errorf(access.Unavailable, "gave up waiting for %s: %v", what, unready)
}

// await returns once the standing is enough. Meanwhile it asks for a check that begins after called, which any number of callers share.
func (ix *Indexer) await(ctx context.Context, called time.Time, enough func(*readState) bool) error {
	for {
		s := ix.readState.Load()
		if enough(s) {
			return nil
		}
		if s.state == access.Stopped {
			return access.Errorf(access.Unavailable, "%s", s.reason)
		}
		if !s.checked.After(called) {
			offer(ix.checkWanted, struct{}{})
		}
		select {
		case <-s.superseded:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

type subscribers struct {
	mu   sync.Mutex
	list []*func(access.Delta)
}

// Subscribe has listen called with each later delta, in order, once Snapshot shows it. That includes the first
// of each generation, and those that only move the position. listen must not block, nor subscribe or cancel.
func (ix *Indexer) Subscribe(listen func(access.Delta)) (cancel func()) {
	s := &ix.subscribers
	s.mu.Lock()
	defer s.mu.Unlock()
	s.list = append(s.list, &listen)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.list = slices.DeleteFunc(s.list, func(other *func(access.Delta)) bool { return other == &listen })
	}
}

func (s *subscribers) notify(delta access.Delta) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, listen := range s.list {
		(*listen)(delta)
	}
}

// Package catchup lets work that runs beside the apply loop bring a version of its own up to the loop's position.
// It is the second half of "snapshot, then replay the log".
//
// For example, a reindex opens a [Buffer] while the loop is at 0/100, and then copies the tables as of 0/140. By the time
// it has evaluated them the loop is at 0/200. [Buffer.Replay] skips the buffered transactions up to 0/140, which the
// copy holds already, and applies the rest.
package catchup

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// ErrReplaced says that the generation which some work began on is no longer the one that the apply loop follows.
var ErrReplaced = access.Errorf(access.Unavailable, "the index was replaced or given up meanwhile; try again once it is ready")

// Batch is a reference-counted cdc.Batch. Its spool files are freed when its last holder releases it.
type Batch struct {
	*cdc.Batch
	holders atomic.Int32
}

// Share makes the caller the first holder of a batch.
func Share(batch *cdc.Batch) *Batch {
	shared := &Batch{Batch: batch}
	shared.holders.Store(1)
	return shared
}

// Release ends one holder's use of the batch.
func (b *Batch) Release() {
	if b.holders.Add(-1) == 0 {
		b.Batch.Release()
	}
}

// Feed shows other goroutines the apply loop's head, and the transactions that move it.
type Feed struct {
	reads *readstate.Publisher

	mu sync.Mutex
	// head is the loop's newest version, or nil. It may be ahead of the one that readers see.
	head    *version.Version
	buffers []*Buffer
}

// NewFeed returns a Feed with no head.
func NewFeed(reads *readstate.Publisher) *Feed { return &Feed{reads: reads} }

// Advance records a new head, which may be nil. batch holds the transactions that led to it, or is nil if none did.
func (f *Feed) Advance(head *version.Version, batch *Batch) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.head = head
	for _, buffer := range f.buffers {
		if batch != nil && buffer.Start.Generation == head.Generation {
			batch.holders.Add(1)
			buffer.batches = append(buffer.batches, batch)
		}
	}
}

// Head returns the head, or ErrReplaced if that is not of the generation.
func (f *Feed) Head(of *version.Generation) (*version.Version, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.headLocked(of)
}

func (f *Feed) headLocked(of *version.Generation) (*version.Version, error) {
	if f.head == nil || f.head.Generation != of {
		return nil, ErrReplaced
	}
	return f.head, nil
}

// Buffer keeps every batch after Start, for as long as the head is of Start's generation.
type Buffer struct {
	// Start was the head when the buffer was opened.
	Start *version.Version
	feed  *Feed
	// batches is guarded by feed.mu.
	batches []*Batch
}

// Open starts buffering at the head, which must be of the generation. The caller must close the buffer.
func (f *Feed) Open(of *version.Generation) (*Buffer, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	head, err := f.headLocked(of)
	if err != nil {
		return nil, err
	}
	buffer := &Buffer{feed: f, Start: head}
	f.buffers = append(f.buffers, buffer)
	return buffer, nil
}

// Close frees the buffered batches. It may be called again.
func (b *Buffer) Close() {
	b.feed.mu.Lock()
	defer b.feed.mu.Unlock()
	b.feed.buffers = slices.DeleteFunc(b.feed.buffers, func(other *Buffer) bool { return other == b })
	for _, batch := range b.batches {
		batch.Release()
	}
	b.batches = nil
}

// Await returns once the buffer has every transaction up to the position of a snapshot that was taken after Open.
func (b *Buffer) Await(ctx context.Context, origin cdc.Origin, position wal.Position) error {
	if origin != b.Start.Origin {
		return ErrReplaced
	}
	var replaced bool
	err := b.feed.reads.Await(ctx, time.Now(), func(s *readstate.State) bool {
		replaced = !s.Shows(b.Start.Generation)
		return replaced || s.Version.Mark.Position >= position
	})
	if replaced {
		return ErrReplaced
	}
	return err
}

// Replay moves v along the transactions buffered since the last call, up to the head or to limit, whichever is earlier.
// It skips those that v already holds, and drops those past limit.
func (b *Buffer) Replay(ctx context.Context, v *version.Version, limit wal.Position) (*version.Version, error) {
	b.feed.mu.Lock()
	head, err := b.feed.headLocked(b.Start.Generation)
	batches := b.batches
	b.batches = nil
	b.feed.mu.Unlock()

	var transactions []cdc.Transaction
	for _, batch := range batches {
		defer batch.Release()
		for _, transaction := range batch.Transactions {
			if end := transaction.Mark.Position; end > v.Mark.Position && end <= limit {
				transactions = append(transactions, transaction)
			}
		}
	}
	if err != nil {
		return nil, err
	}
	tables, _, err := version.ApplyTransactions(v.State.Tables(), cdc.NewProjection(v.Selections), transactions)
	if err != nil {
		return nil, err
	}
	mark := head.Mark
	if mark.Position > limit {
		mark = cdc.Mark{Position: limit}
	}
	v, _, err = v.Advance(ctx, tables, mark, nil)
	return v, err
}

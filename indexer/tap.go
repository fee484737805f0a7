package indexer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

var errReplaced = access.Errorf(access.Unavailable, "the index was replaced or given up meanwhile; try again once it is ready")

// sharedBatch frees its batch's files when its last holder is done.
type sharedBatch struct {
	*cdc.Batch
	holders atomic.Int32
}

func shareBatch(batch *cdc.Batch) *sharedBatch {
	shared := &sharedBatch{Batch: batch}
	shared.holders.Store(1)
	return shared
}

func (b *sharedBatch) release() {
	if b.holders.Add(-1) == 0 {
		b.Release()
	}
}

// taps lets work beside the writer see its head, and the transactions that move it.
type catchUpBuffers struct {
	mu   sync.Mutex
	head *version
	open []*catchUpBuffer
}

// tap keeps every batch after its start, for as long as that generation is the head.
type catchUpBuffer struct {
	catchUpBuffers *catchUpBuffers
	start          *version
	batches        []*sharedBatch // guarded by taps.mu
}

func (t *catchUpBuffers) advance(head *version, batch *sharedBatch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.head = head
	for _, open := range t.open {
		if batch != nil && open.start.generation == head.generation {
			batch.holders.Add(1)
			open.batches = append(open.batches, batch)
		}
	}
}

// latest returns the head, which must still be of a generation.
func (t *catchUpBuffers) latest(of *generation) (*version, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.headOf(of)
}

func (t *catchUpBuffers) headOf(of *generation) (*version, error) {
	if t.head == nil || t.head.generation != of {
		return nil, errReplaced
	}
	return t.head, nil
}

func (t *catchUpBuffers) attach(of *generation) (*catchUpBuffer, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	head, err := t.headOf(of)
	if err != nil {
		return nil, err
	}
	attached := &catchUpBuffer{catchUpBuffers: t, start: head}
	t.open = append(t.open, attached)
	return attached, nil
}

// detach may be called again.
func (t *catchUpBuffer) detach() {
	t.catchUpBuffers.mu.Lock()
	defer t.catchUpBuffers.mu.Unlock()
	t.catchUpBuffers.open = slices.DeleteFunc(t.catchUpBuffers.open, func(other *catchUpBuffer) bool { return other == t })
	for _, batch := range t.batches {
		batch.release()
	}
	t.batches = nil
}

// carry moves v along the transactions kept since the last call, up to the head or to a limit, whichever is earlier.
// It skips those that v already holds, and forgets those past the limit.
func (t *catchUpBuffer) carry(ctx context.Context, v *version, limit wal.Position) (*version, error) {
	t.catchUpBuffers.mu.Lock()
	head, err := t.catchUpBuffers.headOf(t.start.generation)
	batches := t.batches
	t.batches = nil
	t.catchUpBuffers.mu.Unlock()

	var transactions []cdc.Transaction
	for _, batch := range batches {
		defer batch.release()
		for _, transaction := range batch.Transactions {
			if end := transaction.Mark.Position; end > v.mark.Position && end <= limit {
				transactions = append(transactions, transaction)
			}
		}
	}
	if err != nil {
		return nil, err
	}
	tables, _, err := applyTransactions(v.state.Tables(), cdc.NewProjection(v.Selections), transactions)
	if err != nil {
		return nil, err
	}
	mark := head.mark
	if mark.Position > limit {
		mark = cdc.Mark{Position: limit}
	}
	v, _, err = v.advance(ctx, tables, mark)
	return v, err
}

// awaitTapped returns once the tap has every transaction of a snapshot that was taken after it was attached.
func (ix *Indexer) awaitTapped(ctx context.Context, t *catchUpBuffer, origin cdc.Origin, position wal.Position) error {
	if origin != t.start.Origin {
		return errReplaced
	}
	var replaced bool
	err := ix.await(ctx, time.Now(), func(s *readState) bool {
		replaced = s.version == nil || s.version.generation != t.start.generation
		return replaced || s.version.mark.Position >= position
	})
	if replaced {
		return errReplaced
	}
	return err
}

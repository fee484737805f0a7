package cdc

import (
	"context"
	"sync"
)

// A batch takes no further transaction once it has reached either bound.
const (
	batchBytes        = 8 << 20
	batchTransactions = 1 << 15
)

// queue is the batch that the receiver fills while the caller works on the one before.
type queue struct {
	// ready and room each hold a token when the other side may go on.
	ready, room chan struct{}

	mu    sync.Mutex
	batch *Batch
	bytes int64
}

func newQueue() *queue { return &queue{ready: make(chan struct{}, 1), room: make(chan struct{}, 1)} }

// add queues a transaction, and returns when there is room for another.
func (q *queue) add(ctx context.Context, transaction Transaction, described bool) error {
	q.mu.Lock()
	batch := q.open()
	batch.Transactions = append(batch.Transactions, transaction)
	batch.Mark, batch.Described = transaction.Mark, batch.Described || described
	q.bytes += transaction.changes.Size()
	q.mu.Unlock()
	q.wake()
	for q.full() {
		select {
		case <-q.room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (q *queue) advance(mark Mark) {
	q.mu.Lock()
	q.open().Mark = mark
	q.mu.Unlock()
	q.wake()
}

// open needs mu held.
func (q *queue) open() *Batch {
	if q.batch == nil {
		q.batch = &Batch{}
	}
	return q.batch
}

func (q *queue) full() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.batch != nil && (q.bytes >= batchBytes || len(q.batch.Transactions) >= batchTransactions)
}

func (q *queue) take() *Batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.batch
	q.batch, q.bytes = nil, 0
	signal(q.room)
	return batch
}

func (q *queue) wake() { signal(q.ready) }

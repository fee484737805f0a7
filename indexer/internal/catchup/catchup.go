// Package catchup lets work that runs beside the apply loop bring tables of its own up to the loop's position.
// It is the second half of "snapshot, then replay the log".
//
// For example, a reindex opens a [Buffer] while the loop is at 0/100, and then copies a table in a snapshot that is
// complete at 0/140. By the time it has the rows, the loop is at 0/200. A [Fork] applies to the copy the buffered
// transactions that the snapshot did not see, and the result stands beside the loop's other tables at 0/200.
package catchup

import (
	"context"
	"fmt"
	"sync"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// ErrReplaced says that the generation which some work began on is no longer the one that the apply loop follows.
var ErrReplaced = access.Errorf(access.Unavailable, "the index was replaced or given up meanwhile; try again once it is ready")

// Head is the apply loop's newest version, with what is known of its tables. It never changes.
type Head struct {
	// Version is nil while the loop has none.
	*version.Version
	Fingerprint *cdc.Fingerprint
	// Paused has the tables that the loop has stopped changing, each with the position that its rows stand at.
	// The feed keeps the transactions since then, unless the fingerprint calls for a whole copy of the table.
	Paused map[schema.OID]wal.Position
}

// PositionOf says which position a table's rows stand at.
func (h Head) PositionOf(table schema.OID) wal.Position {
	if position, paused := h.Paused[table]; paused {
		return position
	}
	return h.Mark.Position
}

// Feed shows other goroutines the apply loop's head, and keeps the transactions that move it while anyone needs them.
type Feed struct {
	source *cdc.Source
	reads  *readstate.Publisher

	// mu guards the rest, and every log.
	mu   sync.Mutex
	head Head
	// log is nil while nobody holds one.
	log *log
}

// log is a backlog of transactions that several holders share.
type log struct {
	backlog *cdc.Backlog
	holders int
	// err says why the log has ended before its holders have.
	err error
}

// NewFeed returns a Feed with no head.
func NewFeed(source *cdc.Source, reads *readstate.Publisher) *Feed {
	return &Feed{source: source, reads: reads}
}

// Advance records a new head. batch holds the transactions that led to it, or is nil if none did.
// An error says that they could not be kept, and has ended all holds as [Feed.Abandon] does.
func (f *Feed) Advance(head Head, batch *cdc.Batch) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.head = head; head.Version == nil {
		f.endLog(ErrReplaced)
	}
	if f.log != nil && batch != nil {
		if err = f.log.backlog.Add(batch); err != nil {
			f.endLog(err)
		}
	}
	return err
}

// Abandon frees the kept transactions. The work that needed them fails.
func (f *Feed) Abandon(cause error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.endLog(cause)
}

func (f *Feed) endLog(cause error) {
	if f.log != nil {
		f.log.backlog.Close()
		f.log.err, f.log = cause, nil
	}
}

// Hold has the transactions from here on kept until release is called, which may be done again.
func (f *Feed) Hold() (release func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.hold()
}

func (f *Feed) hold() (release func()) {
	if f.log == nil {
		f.log = &log{backlog: f.source.NewBacklog()}
	}
	held := f.log
	held.holders++
	return sync.OnceFunc(func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if held.holders--; held.holders == 0 && f.log == held {
			f.endLog(ErrReplaced)
		}
	})
}

func (f *Feed) headOf(generation *version.Generation) (Head, error) {
	if f.head.Version == nil || f.head.Generation != generation {
		return Head{}, ErrReplaced
	}
	return f.head, nil
}

// Buffer has every transaction that some table of Start lacks, for as long as the head is of Start's generation.
type Buffer struct {
	// Start was the head when the buffer was opened.
	Start Head
	// Close lets the transactions go. It may be called again, and a Fork with no tables does not need them.
	Close func()
	feed  *Feed
	log   *log
}

// Open starts buffering at the head, which must be of the generation. The caller must close the buffer.
func (f *Feed) Open(generation *version.Generation) (*Buffer, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	head, err := f.headOf(generation)
	if err != nil {
		return nil, err
	}
	if len(head.Paused) > 0 && f.log == nil {
		return nil, ErrReplaced // the loop has yet to mark those tables for a whole copy
	}
	release := f.hold()
	return &Buffer{Start: head, Close: release, feed: f, log: f.log}, nil
}

// Await returns once the buffer has every transaction up to the position of a snapshot that was taken after Open.
func (b *Buffer) Await(ctx context.Context, origin cdc.Origin, position wal.Position) error {
	if origin != b.Start.Origin {
		return ErrReplaced
	}
	var replaced bool
	err := b.feed.reads.Await(ctx, clock.Now(), func(s *readstate.State) bool {
		replaced = !s.Shows(b.Start.Generation)
		return replaced || s.Version.Mark.Position >= position
	})
	if replaced {
		return ErrReplaced
	}
	return err
}

// Fork is some tables that follow the buffered transactions by themselves. One goroutine at a time may use it.
type Fork struct {
	// Tables is nil if the fork has none.
	Tables     *evaluator.Tables
	buffer     *Buffer
	projection *cdc.Projection
	// offset is how far the log has been read.
	offset int64
}

// Fork starts from tables that stand where their namesakes in Start do, or that the projection knows to be copies.
func (b *Buffer) Fork(tables *evaluator.Tables, projection *cdc.Projection) *Fork {
	return &Fork{Tables: tables, buffer: b, projection: projection}
}

// Has reports whether a table is one of the fork's own.
func (f *Fork) Has(table schema.OID) bool { return f.Tables != nil && f.Tables.Has(table) }

// Replaces is the generation that the fork began on.
func (f *Fork) Replaces() *version.Generation { return f.buffer.Start.Generation }

// Advance moves the tables up to the head, which it returns, but past no transaction that ends after limit.
// Those are skipped for good.
func (f *Fork) Advance(ctx context.Context, limit wal.Position) (Head, error) {
	head, transactions, err := f.unread()
	if err != nil || transactions == nil {
		return head, err
	}
	changes := version.Changes{Transactions: transactions, Projection: f.projection, Applies: func(table schema.OID, end wal.Position) bool {
		return end > f.buffer.Start.PositionOf(table) && end <= limit
	}}
	tables, _, err := changes.Apply(ctx, f.Tables)
	if err == nil {
		f.Tables = tables
	}
	return head, err
}

// unread returns the head, and the transactions that lead to it from the last call's.
func (f *Fork) unread() (head Head, transactions cdc.Transactions, err error) {
	feed, log := f.buffer.feed, f.buffer.log
	feed.mu.Lock()
	defer feed.mu.Unlock()
	if head, err = feed.headOf(f.Replaces()); err != nil || f.Tables == nil {
		return head, nil, err
	}
	if err = log.err; err == nil {
		transactions, f.offset, err = log.backlog.Since(f.offset)
	}
	if err != nil {
		return Head{}, nil, fmt.Errorf("cannot keep the changes that arrived meanwhile: %w", err)
	}
	return head, transactions, nil
}

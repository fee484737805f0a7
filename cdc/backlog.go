package cdc

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc/internal/pgoutput"
	"github.com/allowset/allowset/cdc/internal/spool"
	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/wal"
)

const (
	backlogMemory = 1 << 20
	// commitTag marks the record that ends a transaction in a backlog. Any other tag is the number of a relation.
	commitTag = math.MaxUint32
)

// Backlog keeps committed transactions in order, for a copy that is joined to the stream later. It holds a megabyte
// in memory, and the rest in one file in SpoolDir. One goroutine at a time may call its methods.
type Backlog struct {
	records spool.Writer
	// relations only grows, and tags gives each one's index. A backlog may outlast the stream that described them.
	relations []*relation
	tags      map[*relation]uint32
}

// commitRecord is the part of a Transaction besides its changes.
type commitRecord struct {
	Position, LastEnd   wal.Position
	LastTime, Committed int64
	ID                  xid.ID
}

// NewBacklog returns an empty backlog. The caller must close it.
func (s *Source) NewBacklog() *Backlog {
	return &Backlog{records: spool.Writer{Dir: s.config.SpoolDir, Limit: backlogMemory}, tags: map[*relation]uint32{}}
}

// Add copies a batch's transactions. After an error the backlog is of no further use.
func (b *Backlog) Add(batch *Batch) error {
	for _, t := range batch.Transactions {
		err := t.each(func(tag uint32, message []byte) error {
			if message[0] == pgoutput.KindTruncate {
				return b.records.Append(0, message)
			}
			return b.records.Append(b.tagOf(t.relations[tag]), message)
		})
		if err != nil {
			return err
		}
		record, err := binary.Append(nil, binary.LittleEndian, commitRecord{t.Mark.Position, t.Mark.LastEnd, t.Mark.LastTime, t.Committed.UnixNano(), t.id})
		if err != nil {
			return err
		}
		if err := b.records.Append(commitTag, record); err != nil {
			return err
		}
	}
	return nil
}

func (b *Backlog) tagOf(described *relation) uint32 {
	tag, known := b.tags[described]
	if !known {
		tag = uint32(len(b.relations))
		b.relations, b.tags[described] = append(b.relations, described), tag
	}
	return tag
}

// Transactions visits some transactions in order. Each is valid only during its visit.
type Transactions = func(visit func(Transaction) error) error

// Since returns the transactions after an offset, which is zero or the end that an earlier call gave. Any goroutine may
// read them, also during a later Add, until Close.
func (b *Backlog) Since(offset int64) (_ Transactions, end int64, _ error) {
	records, end, err := b.records.Since(offset)
	relations, dir := slices.Clip(b.relations), b.records.Dir
	return func(visit func(Transaction) error) error {
		changes := spool.Writer{Dir: dir, Limit: backlogMemory}
		defer changes.Discard()
		return records.Each(func(tag uint32, record []byte) (err error) {
			if tag != commitTag {
				return changes.Append(tag, record)
			}
			var commit commitRecord
			if _, err := binary.Decode(record, binary.LittleEndian, &commit); err != nil {
				return err
			}
			t := Transaction{
				Mark:      Mark{Position: commit.Position, LastEnd: commit.LastEnd, LastTime: commit.LastTime},
				Committed: time.Unix(0, commit.Committed), id: commit.ID, relations: relations,
			}
			if t.changes, err = changes.Finish(); err != nil {
				return err
			}
			defer t.changes.Release()
			return visit(t)
		})
	}, end, err
}

// Close frees the file.
func (b *Backlog) Close() { b.records.Discard() }

// Each visits the batch's transactions in order. It is the batch's [Transactions].
func (b *Batch) Each(visit func(Transaction) error) error {
	for _, t := range b.Transactions {
		if err := visit(t); err != nil {
			return err
		}
	}
	return nil
}

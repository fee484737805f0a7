package persist

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/wal"
)

// journalRows is the most changed rows that go in a journal record. More are made durable by a checkpoint.
const journalRows = 100_000

// recordHeader begins each journal record. The changed rows follow it.
type recordHeader struct {
	Position, LastEnd uint64
	LastTime          int64
}

// JournalIsDue reports that so many rows have changed that waiting for the timer could overfill a journal record.
func (p *Persister) JournalIsDue() bool { return p.durable.rowsBehind >= journalRows/2 }

// MakeDurable journals what the head has and the store lacks, or makes a checkpoint due if that is too much.
// Unless the error is damage, it may be tried again.
func (p *Persister) MakeDurable(head *version.Version) error {
	if p.diverged {
		return nil
	}
	rows, fits := head.State.Tables().Journal(p.durable.tables, journalRows)
	if !fits || len(rows) > store.MaxRecord {
		return p.Diverge(nil)
	}
	if len(rows) == 0 && head.Mark == p.durable.mark {
		return nil
	}
	header := recordHeader{uint64(head.Mark.Position), uint64(head.Mark.LastEnd), head.Mark.LastTime}
	record, err := binary.Append(make([]byte, 0, len(rows)+32), binary.BigEndian, header)
	if err == nil {
		err = p.storage.Append(append(record, rows...))
	}
	if err != nil {
		return err
	}
	p.durable = durableAt(head)
	p.backlog.bytes += int64(len(rows))
	p.backlog.records++
	if len(rows) > 0 {
		p.meter.Reached("rows stored")
	} else {
		p.meter.Reached("position stored")
	}
	return nil
}

// replay evaluates all the journal records after a checkpoint as one change.
func replay(ctx context.Context, v *version.Version, after uint64) (*version.Version, error) {
	edit, mark := v.State.Tables().Edit(), v.Mark
	err := v.Storage.Replay(after, func(data []byte) error {
		var header recordHeader
		length, err := binary.Decode(data, binary.BigEndian, &header)
		if err != nil {
			return err
		}
		mark = cdc.Mark{Position: wal.Position(header.Position), LastEnd: wal.Position(header.LastEnd), LastTime: header.LastTime}
		if len(data) == length {
			return nil
		}
		return edit.Replay(data[length:])
	})
	if err != nil {
		return nil, fmt.Errorf("replaying the journal: %w", err)
	}
	v, _, err = v.Advance(ctx, edit.Commit(), mark, nil)
	return v, err
}

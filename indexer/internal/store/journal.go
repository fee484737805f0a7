package store

import (
	"encoding/binary"
	"errors"

	"github.com/dgraph-io/badger/v4"

	"github.com/allowset/allowset/internal/wal"
)

// MaxRecord is the most data that one journal record holds.
const MaxRecord = 16 << 20

const positionSize = 8

// Append adds a record to the journal, and returns once it is synced. A record with no data only moves the position.
func (s *Store) Append(position wal.Position, data []byte) error {
	key := numberedKey(journalPrefix, s.lastRecord.Load()+1)
	value := binary.BigEndian.AppendUint64(make([]byte, 0, positionSize+len(data)+4), uint64(position))
	if err := s.write(entry{key, seal(key, append(value, data...))}); err != nil {
		return err
	}
	s.lastRecord.Add(1)
	return nil
}

// LastRecord is the number of the newest record. Numbers have no gaps.
func (s *Store) LastRecord() uint64 { return s.lastRecord.Load() }

// Replay calls apply with each record that follows the given one, in order.
func (s *Store) Replay(after uint64, apply func(position wal.Position, data []byte) error) error {
	for record := after + 1; record <= s.lastRecord.Load(); record++ {
		value, err := s.getSealed(numberedKey(journalPrefix, record))
		if errors.Is(err, badger.ErrKeyNotFound) || err == nil && len(value) < positionSize {
			return damaged("journal record %d is missing", record)
		}
		if err != nil {
			return err
		}
		if err := apply(wal.Position(binary.BigEndian.Uint64(value)), value[positionSize:]); err != nil {
			return err
		}
	}
	return nil
}

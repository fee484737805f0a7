package store

import (
	"errors"

	"github.com/dgraph-io/badger/v4"
)

// MaxRecord is the most data that one journal record holds.
const MaxRecord = 16 << 20

// Append takes data over as the journal's next record, and returns once it is synced.
func (s *Store) Append(data []byte) error {
	key := numberedKey(journalPrefix, s.lastRecord.Load()+1)
	if err := s.write(entry{key, seal(key, data)}); err != nil {
		return err
	}
	s.lastRecord.Add(1)
	return nil
}

// LastRecord is the number of the newest record. Numbers have no gaps.
func (s *Store) LastRecord() uint64 { return s.lastRecord.Load() }

// Replay calls apply with each record that follows the given one, in order.
func (s *Store) Replay(after uint64, apply func(data []byte) error) error {
	for record := after + 1; record <= s.lastRecord.Load(); record++ {
		data, err := s.getSealed(numberedKey(journalPrefix, record))
		if errors.Is(err, badger.ErrKeyNotFound) {
			return damaged("journal record %d is missing", record)
		}
		if err != nil {
			return err
		}
		if err := apply(data); err != nil {
			return err
		}
	}
	return nil
}

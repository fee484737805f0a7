package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dgraph-io/badger/v4"
)

// Badger writes through mapped sparse files, so running out of space is a SIGBUS and not an error.
// Writes therefore stop while there is still room for its flushes and compactions.
const (
	reserve     = 96 << 20
	lastReserve = 32 << 20 // to open, and to delete
)

const (
	// faultAround is how much of a file Linux maps around each page that is read.
	faultAround = 64 << 10
	// releaseAfter bounds the pages of the value log that count as resident.
	releaseAfter = 32 << 20
)

func (s *Store) free() (int64, error) {
	if s.options.FreeSpace != nil {
		return s.options.FreeSpace(), nil
	}
	return freeSpace(s.path)
}

func (s *Store) needSpace(needed int64) error {
	free, err := s.free()
	if err != nil {
		return damaged("cannot reach %s: %v", s.path, err)
	}
	if free < needed {
		return fmt.Errorf("%w: %s has %d MiB free, and the index needs %d MiB to write safely; make room there, and the worker goes on by itself",
			ErrFull, s.path, free>>20, needed>>20+1)
	}
	return nil
}

// Writable returns ErrFull if a write of any size would be refused.
func (s *Store) Writable() error { return s.needSpace(reserve + MaxRecord) }

// Tend gives back the space of dead blobs and obsolete journal records. It is meant to run about once a second.
func (s *Store) Tend(ctx context.Context) error {
	s.releasePages()
	s.tending.Lock()
	defer s.tending.Unlock()

	dead := s.garbage.take()
	var keys [][]byte
	for _, blob := range dead {
		keys = append(keys, blob.keys()...)
	}
	obsolete := s.obsolete.Load()
	if obsolete != s.pruned {
		err := s.keys(journalPrefix, func(key []byte) bool {
			if binary.BigEndian.Uint64(key[1:]) > obsolete {
				return false
			}
			keys = append(keys, key)
			return true
		})
		if err != nil {
			return err
		}
	}
	if err := s.delete(keys); err != nil {
		for _, blob := range dead {
			s.garbage.add(blob)
		}
		return err
	}
	s.pruned = obsolete
	for _, blob := range dead {
		s.unsettled += blob.size
	}
	return s.collect(ctx)
}

// collect rewrites the value-log files that are mostly dead.
func (s *Store) collect(ctx context.Context) error {
	if s.unsettled >= 2*valueLogFileSize {
		if err := s.turnMemTable(); err != nil {
			return err
		}
		s.unsettled = 0
	}
	for ctx.Err() == nil {
		if err := s.needSpace(lastReserve); err != nil {
			return err
		}
		err := s.use(func(db *badger.DB) (err error) {
			defer survive(&err)()
			return db.RunValueLogGC(0.5)
		})
		if errors.Is(err, badger.ErrNoRewrite) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// turnMemTable fills the memtable with tombstones of keys that never were. Badger counts a value as dead only
// in a compaction, which follows a flush, and its own ways to force one block readers. Without this,
// a quiet database would keep each generation that a reindex replaced.
func (s *Store) turnMemTable() error {
	keys := make([][]byte, memTableSize/inlineLimit+commitEntries)
	for i := range keys {
		keys[i] = append(numberedKey(fillerPrefix, uint64(i)), make([]byte, inlineLimit)...)
	}
	return s.delete(keys)
}

func (s *Store) delete(keys [][]byte) error {
	for chunk := range slices.Chunk(keys, commitEntries) {
		entries := make([]entry, len(chunk))
		for i, key := range chunk {
			entries[i].key = key
		}
		if err := s.write(entries...); err != nil {
			return err
		}
	}
	return nil
}

// releasePages keeps the value log, which Badger maps whole, out of the resident size. The pages stay in the kernel's cache.
func (s *Store) releasePages() {
	if s.touched.Load() < releaseAfter || !s.tending.TryLock() {
		return
	}
	defer s.tending.Unlock()
	s.touched.Store(0)
	_ = s.use(func(*badger.DB) error { // a closed store has no pages
		releaseValueLog(s.path)
		return nil
	})
}

// DiskBytes is the space that the store takes up.
func (s *Store) DiskBytes() int64 {
	var total int64
	files, _ := os.ReadDir(s.path) // Badger deletes files as we look, and a size is only a report
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			total += allocated(info)
		}
	}
	return total
}

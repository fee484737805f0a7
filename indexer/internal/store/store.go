// Package store keeps an index in Badger: write-once blobs, one root that makes a set of them
// the checkpoint, and a journal of what came after. It knows nothing of what the bytes mean.
//
// Every write is synced and everything read is checked against a checksum of our own.
package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

// Format is the version of everything under the index's folder, the callers' payloads included.
const Format = 2

// oldestFormat is the oldest that is still read. Its keys are the same, and the first Commit makes the store a current one.
const oldestFormat = 1

func formatEntry() entry {
	key := []byte{formatPrefix}
	return entry{key, seal(key, binary.AppendUvarint(nil, Format))}
}

var (
	// ErrDamaged means that the store cannot be trusted, and must be discarded.
	ErrDamaged = errors.New("the stored index is damaged")
	// ErrFull means that a write was refused for want of disk space. Nothing is lost.
	ErrFull = errors.New("the disk is full")
	// ErrClosed is what readers of an old version get once its store is gone.
	ErrClosed = errors.New("the stored index is closed")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// The first byte of each key.
const (
	formatPrefix  = 'f'
	rootPrefix    = 'r'
	blobPrefix    = 'b'
	journalPrefix = 'j'
	fillerPrefix  = 'x' // only ever deleted
)

func numberedKey(prefix byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{prefix}, number)
}

// Options adjust a Store.
type Options struct {
	Logger *slog.Logger
	// FreeSpace replaces the operating system's figure, for tests.
	FreeSpace func() int64
}

// Store is safe for concurrent use, except that one goroutine at a time may Append.
type Store struct {
	path     string
	options  Options
	identity fs.FileInfo // of Badger's key registry, which is never replaced

	// closing is read-locked by each use of db, since Badger unmaps its files on Close.
	closing sync.RWMutex
	db      *badger.DB

	lastBlob   atomic.Uint64
	lastRecord atomic.Uint64
	obsolete   atomic.Uint64 // the journal up to here is in the checkpoint
	touched    atomic.Int64  // bytes of mapped files read or written since they were last released
	garbage    *garbage

	// tending serializes all that may delete one of Badger's files.
	tending   sync.Mutex
	pruned    uint64 // the journal up to here is deleted
	unsettled uint64 // bytes deleted since Badger was last made to notice

	rootMu sync.Mutex
	// rooted keeps the durable checkpoint's blobs alive, whatever the callers still hold.
	rooted []*Blob
}

// Open opens or creates the store at path, and returns its checkpoint, or nil if it has none.
func Open(path string, opts Options) (s *Store, checkpoint *Checkpoint, err error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, nil, fmt.Errorf("cannot make the index's folder: %w", err)
	}
	s = &Store{path: path, options: opts, garbage: &garbage{}}
	if err := s.needSpace(lastReserve); err != nil {
		return nil, nil, err
	}
	if s.db, err = openBadger(s.badgerOptions()); err != nil {
		return nil, nil, err
	}
	if s.identity, err = os.Stat(filepath.Join(path, badger.KeyRegistryFileName)); err == nil {
		err = s.checkFormat()
	}
	if err == nil {
		checkpoint, err = s.recover()
	}
	if err != nil {
		return nil, nil, errors.Join(err, s.Close())
	}
	return s, checkpoint, nil
}

const (
	memTableSize     = 4 << 20
	valueLogFileSize = 32 << 20
)

// badgerOptions keep Badger's own memory small. All but the smallest values go to the value log, and the
// keys fit one level that each flush is compacted into, so that Badger soon learns which values are dead.
func (s *Store) badgerOptions() badger.Options {
	return badger.DefaultOptions(s.path).
		WithLogger(badgerLog{s.options.Logger}).
		WithSyncWrites(true).
		WithDetectConflicts(false).
		WithMetricsEnabled(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithMemTableSize(memTableSize).
		WithNumMemtables(2).
		WithNumCompactors(2).
		WithNumLevelZeroTables(1).
		WithBaseLevelSize(256 << 20).
		WithValueThreshold(inlineLimit).
		WithValueLogFileSize(valueLogFileSize)
}

func (s *Store) checkFormat() error {
	value, err := s.getSealed([]byte{formatPrefix})
	if errors.Is(err, badger.ErrKeyNotFound) {
		return s.write(formatEntry())
	}
	if err != nil {
		return err
	}
	if format, _ := binary.Uvarint(value); format < oldestFormat || format > Format {
		return fmt.Errorf("the index in %s has format %d, and this release reads formats %d to %d: run a newer allowset, or delete that folder to rebuild the index",
			s.path, format, oldestFormat, Format)
	}
	return nil
}

// use runs an operation on the open database.
func (s *Store) use(operation func(*badger.DB) error) error {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if s.db == nil {
		return ErrClosed
	}
	return operation(s.db)
}

// get appends a key's value to buffer. Any error but badger.ErrKeyNotFound and ErrClosed is damage.
func (s *Store) get(key, buffer []byte) ([]byte, error) {
	err := s.use(func(db *badger.DB) (err error) {
		defer survive(&err)()
		return db.View(func(txn *badger.Txn) error {
			item, err := txn.Get(key)
			if err != nil {
				return err
			}
			return item.Value(func(value []byte) error {
				s.touched.Add(int64(len(value)) + faultAround)
				buffer = append(buffer, value...)
				return nil
			})
		})
	})
	if err != nil && !errors.Is(err, badger.ErrKeyNotFound) && !errors.Is(err, ErrClosed) && !errors.Is(err, ErrDamaged) {
		err = damaged("%v", err)
	}
	return buffer, err
}

// keys calls visit with each key that has the prefix, in order.
func (s *Store) keys(prefix byte, visit func(key []byte) bool) error {
	return s.use(func(db *badger.DB) error {
		return db.View(func(txn *badger.Txn) error {
			iterator := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{prefix}})
			defer iterator.Close()
			for iterator.Rewind(); iterator.Valid() && visit(iterator.Item().KeyCopy(nil)); {
				iterator.Next()
			}
			return nil
		})
	})
}

// entry with a nil value deletes its key.
type entry struct{ key, value []byte }

// write commits entries atomically, and returns once they are synced.
func (s *Store) write(entries ...entry) error {
	var size int64
	for _, e := range entries {
		size += int64(len(e.value))
	}
	needed := reserve + size
	if size == 0 {
		needed = lastReserve // deleting is how space comes back
	}
	if err := s.needSpace(needed); err != nil {
		return err
	}
	s.touched.Add(size)
	return s.use(func(db *badger.DB) error {
		err := db.Update(func(txn *badger.Txn) (err error) {
			for _, e := range entries {
				if e.value == nil {
					err = txn.Delete(e.key)
				} else {
					err = txn.Set(e.key, e.value)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return damaged("a write failed: %v", err)
		}
		return nil
	})
}

// Close waits for the operations in flight. Later ones get ErrClosed.
func (s *Store) Close() (err error) {
	s.closing.Lock()
	defer s.closing.Unlock()
	if s.db == nil {
		return nil
	}
	db := s.db
	s.db = nil
	defer survive(&err)()
	// Badger retries its last flush for ever if its folder was deleted.
	if err := os.MkdirAll(s.path, 0o700); err != nil {
		return err
	}
	return db.Close()
}

// badgerLog passes on Badger's errors, and keeps its chatter for debugging.
type badgerLog struct{ log *slog.Logger }

func (l badgerLog) Errorf(format string, args ...any) {
	l.log.Error("badger", "detail", fmt.Sprintf(format, args...))
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.log.Debug("badger", "detail", fmt.Sprintf(format, args...))
}
func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}

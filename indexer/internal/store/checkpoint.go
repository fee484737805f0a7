package store

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/dgraph-io/badger/v4"
)

// Checkpoint is the last state that was committed whole.
type Checkpoint struct {
	Manifest []byte
	// Record is the last journal record that the checkpoint includes.
	Record uint64
	blobs  map[uint64]*Blob
}

// Blob returns the handle of a blob that was committed with the checkpoint.
func (c *Checkpoint) Blob(id uint64) (*Blob, error) {
	blob := c.blobs[id]
	if blob == nil {
		return nil, damaged("the checkpoint does not list blob %d", id)
	}
	return blob, nil
}

// root is the one value that is ever overwritten. It points at a blob that holds
// Blobs references and then the manifest.
type root struct {
	Record uint64
	Blobs  uint64
	List   reference
}

type reference struct {
	ID, Size uint64
	Sum      uint32
}

func (b *Blob) reference() reference { return reference{b.id, b.size, b.sum} }
func (r reference) blob() Blob       { return Blob{extent{r.ID, r.Size}, r.Sum} }

// Commit replaces the checkpoint in one synced step. The blobs, which may repeat, must be flushed.
// The journal up to and including record is then obsolete.
func (s *Store) Commit(manifest []byte, blobs []*Blob, record uint64) error {
	s.rootMu.Lock()
	defer s.rootMu.Unlock()
	references := make([]reference, 0, len(blobs))
	listed := make(map[*Blob]bool, len(blobs))
	for _, blob := range blobs {
		if !listed[blob] {
			listed[blob] = true
			references = append(references, blob.reference())
		}
	}
	data, err := binary.Append(nil, binary.BigEndian, references)
	if err != nil {
		return err
	}
	writer := s.NewWriter()
	list, err := writer.Put(append(data, manifest...))
	if err != nil {
		return err
	}
	if err := writer.Flush(); err != nil {
		return err
	}
	value, err := binary.Append(nil, binary.BigEndian, root{record, uint64(len(references)), list.reference()})
	if err != nil {
		return err
	}
	key := []byte{rootPrefix}
	if err := s.write(entry{key, seal(key, value)}, formatEntry()); err != nil {
		return err
	}
	s.rooted = append(slices.Collect(maps.Keys(listed)), list)
	s.obsolete.Store(record)
	return nil
}

// Forget drops the checkpoint, so that a restart cannot resume from it and its space can come back.
func (s *Store) Forget() error {
	s.rootMu.Lock()
	defer s.rootMu.Unlock()
	if err := s.write(entry{key: []byte{rootPrefix}}); err != nil {
		return err
	}
	s.rooted = nil
	s.obsolete.Store(s.lastRecord.Load())
	return nil
}

// recover reads the checkpoint, checks that its blobs are there, and deletes those of work that never committed.
func (s *Store) recover() (*Checkpoint, error) {
	checkpoint, err := s.readCheckpoint()
	if err != nil {
		return nil, err
	}
	wanted := map[string]bool{}
	for _, blob := range s.rooted {
		for _, key := range blob.keys() {
			wanted[string(key)] = true
		}
	}
	var orphans [][]byte
	err = s.keys(blobPrefix, func(key []byte) bool {
		s.lastBlob.Store(binary.BigEndian.Uint64(key[1:]))
		if !wanted[string(key)] {
			orphans = append(orphans, key)
		}
		delete(wanted, string(key))
		return true
	})
	if err != nil {
		return nil, err
	}
	if len(wanted) > 0 {
		return nil, damaged("%d pieces of the checkpoint are missing", len(wanted))
	}
	err = s.keys(journalPrefix, func(key []byte) bool {
		s.lastRecord.Store(binary.BigEndian.Uint64(key[1:]))
		return true
	})
	if err != nil {
		return nil, err
	}
	if checkpoint == nil {
		s.obsolete.Store(s.lastRecord.Load())
	} else {
		s.obsolete.Store(checkpoint.Record)
		s.lastRecord.Store(max(s.lastRecord.Load(), checkpoint.Record))
	}
	s.unsettled = uint64(len(orphans)) * pieceSize // at most
	return checkpoint, s.delete(orphans)
}

func (s *Store) readCheckpoint() (*Checkpoint, error) {
	value, err := s.getSealed([]byte{rootPrefix})
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var r root
	if _, err := binary.Decode(value, binary.BigEndian, &r); err != nil {
		return nil, damaged("the root: %v", err)
	}
	list := s.handle(r.List.blob())
	data, err := s.Read(list)
	if err != nil {
		return nil, err
	}
	references := make([]reference, min(r.Blobs, list.size))
	length, err := binary.Decode(data, binary.BigEndian, references)
	if err != nil {
		return nil, damaged("the list of blobs: %v", err)
	}
	checkpoint := &Checkpoint{Manifest: data[length:], Record: r.Record, blobs: make(map[uint64]*Blob, len(references))}
	for _, ref := range references {
		checkpoint.blobs[ref.ID] = s.handle(ref.blob())
	}
	s.rooted = append(slices.Collect(maps.Values(checkpoint.blobs)), list)
	return checkpoint, nil
}

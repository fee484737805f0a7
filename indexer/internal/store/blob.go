package store

import (
	"encoding/binary"
	"errors"
	"runtime"
	"sync"

	"github.com/dgraph-io/badger/v4"
)

const (
	// pieceSize bounds one value and one commit, and so the time that a journal record can wait behind it.
	pieceSize = 1 << 20
	// A commit of commitEntries values under inlineLimit stays within Badger's 15% of a memtable.
	inlineLimit   = 512
	commitEntries = 1024
)

// Blob is the handle of some bytes that never change. They stay stored for as long as the handle is
// reachable or the checkpoint lists it, so a reader of an old version has nothing to release.
type Blob struct {
	extent
	sum uint32
}

// extent is enough to find all of a blob's keys.
type extent struct{ id, size uint64 }

// ID is how one stored structure names a blob of the same checkpoint. It is never 0.
func (b *Blob) ID() uint64 { return b.id }

// Size is the blob's length in bytes.
func (b *Blob) Size() int { return int(b.size) }

func (e extent) keys() [][]byte {
	var keys [][]byte
	for piece := uint64(0); piece*pieceSize < e.size; piece++ {
		keys = append(keys, binary.BigEndian.AppendUint32(numberedKey(blobPrefix, e.id), uint32(piece)))
	}
	return keys
}

// garbage collects the blobs whose handles have died.
type garbage struct {
	mu   sync.Mutex
	dead []extent
}

func (g *garbage) add(e extent) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dead = append(g.dead, e)
}

func (g *garbage) take() []extent {
	g.mu.Lock()
	defer g.mu.Unlock()
	dead := g.dead
	g.dead = nil
	return dead
}

func (s *Store) handle(blob Blob) *Blob {
	runtime.AddCleanup(&blob, s.garbage.add, blob.extent)
	return &blob
}

// Read returns a blob's bytes in a new slice.
func (s *Store) Read(blob *Blob) (data []byte, err error) {
	defer runtime.KeepAlive(blob)
	data = make([]byte, 0, blob.size)
	for _, key := range blob.keys() {
		if data, err = s.get(key, data); errors.Is(err, badger.ErrKeyNotFound) {
			return nil, damaged("blob %d is missing", blob.id)
		} else if err != nil {
			return nil, err
		}
	}
	if uint64(len(data)) != blob.size || checksum(data) != blob.sum {
		return nil, damaged("blob %d fails its checksum", blob.id)
	}
	return data, nil
}

// Writer stores blobs in few commits. It is safe for concurrent use.
type Writer struct {
	store *Store

	mu      sync.Mutex
	pending batch
}

type batch struct {
	entries []entry
	size    int
	// blobs must not die, and be deleted, before they are written.
	blobs []*Blob
}

// NewWriter returns a Writer with nothing pending.
func (s *Store) NewWriter() *Writer { return &Writer{store: s} }

// Put takes data over. The blob may be read, or listed in a checkpoint, once every Put and then a Flush have succeeded.
func (w *Writer) Put(data []byte) (*Blob, error) {
	blob := w.store.handle(Blob{extent{w.store.lastBlob.Add(1), uint64(len(data))}, checksum(data)})
	for _, key := range blob.keys() {
		piece := data[:min(len(data), pieceSize)]
		data = data[len(piece):]
		if err := w.commit(w.add(entry{key, piece}, blob)); err != nil {
			return nil, err
		}
	}
	return blob, nil
}

// add queues an entry, and returns the pending batch if it is full.
func (w *Writer) add(e entry, blob *Blob) (full batch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending = batch{append(w.pending.entries, e), w.pending.size + len(e.value), append(w.pending.blobs, blob)}
	if w.pending.size >= pieceSize || len(w.pending.entries) >= commitEntries {
		full, w.pending = w.pending, batch{}
	}
	return full
}

func (w *Writer) commit(b batch) error {
	if len(b.entries) == 0 {
		return nil
	}
	defer runtime.KeepAlive(b.blobs)
	defer w.store.releasePages()
	return w.store.write(b.entries...)
}

// Flush makes durable all that was Put.
func (w *Writer) Flush() error {
	w.mu.Lock()
	last := w.pending
	w.pending = batch{}
	w.mu.Unlock()
	return w.commit(last)
}

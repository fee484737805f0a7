package sets

import (
	"crypto/sha256"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/indexer/internal/store"
)

// bases stores sets, equal ones once. It is safe for concurrent use.
type bases struct {
	writer *store.Writer

	mu     sync.Mutex
	stored map[[sha256.Size]byte]*link
}

func newBases(writer *store.Writer) *bases {
	return &bases{writer: writer, stored: map[[sha256.Size]byte]*link{}}
}

func (b *bases) put(rows *roaring.Bitmap) (*link, error) {
	if rows.IsEmpty() {
		return nil, nil
	}
	data, err := encode(make([]byte, 0, rows.GetSerializedSizeInBytes()), rows)
	if err != nil {
		return nil, err
	}
	hash := sha256.Sum256(data)
	b.mu.Lock()
	set := b.stored[hash]
	b.mu.Unlock()
	if set != nil {
		return set, nil
	}
	blob, err := b.writer.Put(data)
	if err != nil {
		return nil, err
	}
	set = &link{base: blob}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stored[hash] = set
	return set, nil
}

// Builder makes a Directory from whole sets, which go to the store as they come. It is safe for concurrent use.
type Builder struct {
	bases *bases

	mu   sync.Mutex
	edit *Edit
}

// NewBuilder starts with every set empty.
func NewBuilder(target *store.Store) *Builder {
	return &Builder{bases: newBases(target.NewWriter()), edit: new(Directory).Edit()}
}

// Put gives some users a set. It keeps no reference to its arguments.
func (b *Builder) Put(view int, users []uint32, rows *roaring.Bitmap) error {
	set, err := b.bases.put(rows)
	if set == nil || len(users) == 0 {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	own := b.edit.view(view, slices.Max(users))
	for _, user := range users {
		*b.edit.slot(own, user) = set
	}
	return nil
}

// Reuse gives some users the sets that they have in a view of another Directory of the same store.
func (b *Builder) Reuse(view int, users *roaring.Bitmap, from *Directory, fromView int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	next := b.edit.next
	next.batch, next.layers = max(next.batch, from.batch), max(next.layers, from.layers)
	users.Iterate(func(user uint32) bool {
		if set := from.set(fromView, user); set != nil {
			*b.edit.slot(b.edit.view(view, user), user) = set
		}
		return true
	})
}

// Finish returns the Directory once its sets can be read.
func (b *Builder) Finish() (*Directory, error) {
	if err := b.bases.writer.Flush(); err != nil {
		return nil, err
	}
	return b.edit.Commit(), nil
}

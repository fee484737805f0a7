package sets

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/indexer/internal/store"
)

// maxLayers heavy patches on one set call for a Save.
const maxLayers = 32

// link is a set: its base with every patch from the bottom of the chain up to here. A nil link is the empty set.
type link struct {
	base  *store.Blob // nil for an empty base
	below *link
	patch *patch // nil only at the bottom
	// batch is the Edit that made the patch, or the last of those merged into it. It is 0 at the bottom of a saved chain.
	batch uint64
	// layers counts the heavy patches from here down.
	layers int32
}

func (l *link) push(p *patch, batch uint64) *link {
	top := &link{below: l, patch: p, batch: batch}
	if l != nil {
		top.base, top.layers = l.base, l.layers
	}
	if p.weight >= heavyWeight {
		top.layers++
	}
	return top
}

// isLight reports whether later patches may be merged into the one on top.
func (l *link) isLight() bool { return l != nil && l.batch != 0 && l.patch.weight < heavyWeight }

// patches lists them oldest first.
func (l *link) patches() (list []*patch) {
	for ; l != nil; l = l.below {
		if l.patch != nil {
			list = append(list, l.patch)
		}
	}
	slices.Reverse(list)
	return list
}

// merged returns what all the patches add and remove together.
func (l *link) merged() (added, removed *roaring.Bitmap) {
	added, removed = roaring.New(), roaring.New()
	for _, p := range l.patches() {
		p.applyTo(added)
		p.removed.addTo(removed)
	}
	return added, removed
}

// replant moves the patches that are newer than a batch onto another chain.
func (l *link) replant(batch uint64, onto *link) *link {
	if l == nil || l.batch <= batch {
		return onto
	}
	return l.below.replant(batch, onto).push(l.patch, l.batch)
}

func (l *link) rows(read func(*store.Blob) ([]byte, error)) (*roaring.Bitmap, error) {
	if l == nil {
		return nil, nil
	}
	rows := roaring.New()
	if l.base != nil {
		data, err := read(l.base)
		if err != nil {
			return nil, err
		}
		// The bitmap aliases data, and copies a container before it first writes to it.
		// The blob's checksum has shown that these are the bytes that we encoded.
		if _, err := rows.FromUnsafeBytes(data); err != nil {
			return nil, undecodable(err)
		}
	}
	for _, p := range l.patches() {
		p.applyTo(rows)
	}
	return rows, nil
}

package sets

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/indexer/internal/store"
)

const (
	// maxRun light patches in a row are merged into one.
	maxRun = 48
	// A heavy patch is never merged in memory: it is shared by its users, and each would get a copy.
	heavyWeight = 2 << 10
	// maxLayers heavy patches on one set call for a Save.
	maxLayers = 32
	// Patches of up to fewRows are kept as lists, which are cheaper to apply than bitmaps.
	fewRows = 8
)

// patch turns a set into (set − removed) ∪ added. It holds the last thing that happened to each
// row in some span of time, so it also gives the right result on a set from the middle of that span.
type patch struct {
	added, removed rowList
	// weight is about its size in bytes.
	weight int
}

// rowList holds either a few rows or a bitmap.
type rowList struct {
	few  []uint32
	many *roaring.Bitmap
}

func newPatch(added, removed *roaring.Bitmap) *patch {
	p := &patch{}
	p.weight = p.added.take(added) + p.removed.take(removed)
	return p
}

func (l *rowList) take(rows *roaring.Bitmap) (weight int) {
	if rows == nil {
		return 0
	}
	count := rows.GetCardinality()
	if count <= fewRows {
		l.few = rows.ToArray()
		return 2 * int(count)
	}
	l.many = rows
	return int(rows.GetSizeInBytes())
}

func (l *rowList) addTo(rows *roaring.Bitmap) {
	if l.many != nil {
		rows.Or(l.many)
	}
	for _, row := range l.few {
		rows.Add(row)
	}
}

func (l *rowList) removeFrom(rows *roaring.Bitmap) {
	if l.many != nil {
		rows.AndNot(l.many)
	}
	for _, row := range l.few {
		rows.Remove(row)
	}
}

// link is a set: its base with every patch from the bottom of the chain up to here. A nil link is the empty set.
type link struct {
	base  *store.Blob // nil for an empty base
	below *link
	patch *patch // nil only at the bottom
	// batch is the Apply that made the patch, or the last of those merged into it. It is 0 at the bottom of a saved chain.
	batch uint64
	// run counts the light patches from here down, and layers all the heavy ones.
	run, layers int32
}

func (l *link) push(p *patch, batch uint64) *link {
	top := &link{below: l, patch: p, batch: batch}
	if l != nil {
		top.base, top.run, top.layers = l.base, l.run, l.layers
	}
	if p.weight >= heavyWeight {
		top.run = 0
		top.layers++
	} else {
		top.run++
	}
	return top
}

// eachPatch visits the patches above bottom, oldest first.
func (l *link) eachPatch(bottom *link, visit func(*patch)) {
	var buffer [2 * maxRun]*patch
	newestFirst := buffer[:0]
	for ; l != bottom; l = l.below {
		if l.patch != nil {
			newestFirst = append(newestFirst, l.patch)
		}
	}
	for i := len(newestFirst) - 1; i >= 0; i-- {
		visit(newestFirst[i])
	}
}

// merged returns what the patches above bottom add and remove together.
func (l *link) merged(bottom *link) (added, removed *roaring.Bitmap) {
	added, removed = roaring.New(), roaring.New()
	l.eachPatch(bottom, func(p *patch) {
		p.removed.removeFrom(added)
		p.removed.addTo(removed)
		p.added.addTo(added)
	})
	return added, removed
}

// mergeRun replaces the light patches on top by one.
func (l *link) mergeRun() *link {
	if l.run < 2 {
		return l
	}
	bottom := l
	for range l.run {
		bottom = bottom.below
	}
	return bottom.push(newPatch(l.merged(bottom)), l.batch)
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
	l.eachPatch(nil, func(p *patch) {
		p.removed.removeFrom(rows)
		p.added.addTo(rows)
	})
	return rows, nil
}

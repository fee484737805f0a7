package table

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// listLimit is the most rows kept as a plain list. Below it, scattered rows would cost a roaring container each.
const listLimit = 128

// posting is the rows that hold one value, when there are several.
type posting struct {
	owner *owner
	count int
	// Exactly one of list, which ascends, and bitmap is set.
	list   []uint32
	bitmap *roaring.Bitmap
}

// seal marks every container of a bitmap as shared. After that, fork and every other read leave it untouched,
// which Clone of a copy-on-write bitmap would not.
func seal(b *roaring.Bitmap) *roaring.Bitmap {
	b.SetCopyOnWrite(true)
	b.Clone()
	b.SetCopyOnWrite(false)
	return b
}

// fork returns a writable twin of a sealed bitmap, which copies a container only to change it.
func fork(b *roaring.Bitmap) *roaring.Bitmap { return roaring.Or(b, roaring.New()) }

func (p *posting) copyFor(by *owner) *posting {
	if p.bitmap != nil {
		return &posting{owner: by, count: p.count, bitmap: fork(p.bitmap)}
	}
	return &posting{owner: by, count: p.count, list: append(make([]uint32, 0, p.count+1), p.list...)}
}

func (p *posting) add(row uint32) {
	p.count++
	if p.bitmap == nil && p.count > listLimit {
		p.list, p.bitmap = nil, roaring.BitmapOf(p.list...)
	}
	if p.bitmap != nil {
		p.bitmap.Add(row)
		return
	}
	at, _ := slices.BinarySearch(p.list, row)
	p.list = slices.Insert(p.list, at, row)
}

func (p *posting) remove(row uint32) {
	p.count--
	if p.bitmap != nil {
		p.bitmap.Remove(row)
		return
	}
	at, _ := slices.BinarySearch(p.list, row)
	p.list = slices.Delete(p.list, at, at+1)
}

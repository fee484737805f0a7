package table

import (
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2"
)

// listLimit is the most rows kept as a plain list. Below it, scattered rows would cost a roaring container each.
const listLimit = 128

// mostPending is how many changes wait beside a bitmap. Making each at once would copy a container of up to 8 KiB.
const mostPending = 128

// posting is the rows that hold one value, when there are several.
type posting struct {
	owner *owner
	count int
	// list ascends. With no base it holds the rows, and otherwise those that base has wrong.
	list []uint32
	base *roaring.Bitmap
	// merged is base with the list applied, once some reader has needed that.
	merged atomic.Pointer[roaring.Bitmap]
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

// bitmap returns the rows of a posting that has a base.
func (p *posting) bitmap() *roaring.Bitmap {
	if len(p.list) == 0 {
		return p.base
	}
	merged := p.merged.Load()
	if merged == nil {
		merged = seal(roaring.Xor(p.base, FromSorted(p.list)))
		p.merged.Store(merged)
	}
	return merged
}

func (p *posting) copyFor(by *owner) *posting {
	if merged := p.merged.Load(); merged != nil {
		return &posting{owner: by, count: p.count, base: merged}
	}
	return &posting{owner: by, count: p.count, base: p.base, list: append(make([]uint32, 0, len(p.list)+1), p.list...)}
}

// toggle adds a row that the posting lacks, or removes one that it has. change is 1 or -1 accordingly.
func (p *posting) toggle(row uint32, change int) {
	p.count += change
	p.merged.Store(nil)
	if at, found := slices.BinarySearch(p.list, row); found {
		p.list = slices.Delete(p.list, at, at+1)
	} else {
		p.list = slices.Insert(p.list, at, row)
	}
	switch {
	case p.base == nil && p.count > listLimit:
		p.base, p.list = FromSorted(p.list), nil
	case p.base != nil && len(p.list) > mostPending:
		p.base, p.list = p.bitmap(), nil
	}
}

// bytes is about the memory that a posting takes, which is none for nil.
func (p *posting) bytes() int {
	const overhead = 64
	switch {
	case p == nil:
		return 0
	case p.base == nil:
		return overhead + 4*len(p.list)
	}
	return overhead + int(p.base.GetSizeInBytes())
}

package sets

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

const (
	// A heavy patch is never merged in memory: it is shared by its users, and each would get a copy.
	heavyWeight = 2 << 10
	// listedRowWeight is what a row adds to a stored bitmap.
	listedRowWeight = 2
	// Fewer than fewRows are kept as a list. As a bitmap, scattered rows cost a container each.
	fewRows = heavyWeight / listedRowWeight
)

// patch turns a set into (set − removed) ∪ added. It holds the last thing that happened to each
// row in some span of time, so it also gives the right result on a set from the middle of that span.
type patch struct {
	added, removed rowList
	// weight is about its size in bytes.
	weight int
}

// rowList holds either a few rows, ascending, or a bitmap.
type rowList struct {
	few  []uint32
	many *roaring.Bitmap
}

func listOf(rows *roaring.Bitmap) rowList {
	switch {
	case rows == nil || rows.IsEmpty():
		return rowList{}
	case rows.GetCardinality() < fewRows:
		return rowList{few: rows.ToArray()}
	}
	return rowList{many: rows}
}

func newPatch(added, removed rowList) *patch {
	return &patch{added: added, removed: removed, weight: added.weight() + removed.weight()}
}

func (l rowList) weight() int {
	if l.many != nil {
		return max(heavyWeight, int(l.many.GetSizeInBytes()))
	}
	return listedRowWeight * len(l.few)
}

func (l rowList) bitmap() *roaring.Bitmap {
	if l.many != nil {
		return l.many
	}
	return roaring.BitmapOf(l.few...)
}

// oneByOne is as many rows as are quicker to add or remove singly than as a bitmap.
const oneByOne = 32

func (p *patch) applyTo(rows *roaring.Bitmap) {
	p.removed.removeFrom(rows)
	p.added.addTo(rows)
}

func (l rowList) addTo(rows *roaring.Bitmap) {
	if l.many != nil || len(l.few) > oneByOne {
		rows.Or(l.bitmap())
	} else {
		rows.AddMany(l.few)
	}
}

func (l rowList) removeFrom(rows *roaring.Bitmap) {
	if l.many != nil || len(l.few) > oneByOne {
		rows.AndNot(l.bitmap())
		return
	}
	for _, row := range l.few {
		rows.Remove(row)
	}
}

// mergeLists returns what light patches, oldest first, do together.
func mergeLists(patches []*patch) *patch {
	if len(patches) == 1 {
		return patches[0]
	}
	// An event is a row, then when it happened, and last a bit that says that it was added.
	var buffer [64]uint64
	events, oldest := buffer[:0], patches[0]
	for i, p := range patches[1:] {
		for _, row := range p.removed.few {
			events = append(events, uint64(row)<<32|uint64(i)<<1)
		}
		for _, row := range p.added.few {
			events = append(events, uint64(row)<<32|uint64(i)<<1|1)
		}
	}
	slices.Sort(events)
	return newPatch(rowList{few: amend(oldest.added.few, events, 1)}, rowList{few: amend(oldest.removed.few, events, 0)})
}

// amend returns rows with those whose last event is of the wanted kind, and without those whose last is of the other.
func amend(rows []uint32, events []uint64, wanted uint64) []uint32 {
	room := len(rows)
	for _, event := range events {
		if event&1 == wanted {
			room++
		}
	}
	amended := make([]uint32, 0, room)
	for i, event := range events {
		row := uint32(event >> 32)
		if i+1 < len(events) && uint32(events[i+1]>>32) == row {
			continue
		}
		at, found := slices.BinarySearch(rows, row)
		if amended = append(amended, rows[:at]...); found {
			at++
		}
		if rows = rows[at:]; event&1 == wanted {
			amended = append(amended, row)
		}
	}
	return append(amended, rows...)
}

package keyset

import (
	"cmp"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// layer is a plain, immutable set.
type layer struct {
	// narrow holds the integers from 0 to 2³²-1. It is nil when there are none.
	narrow *roaring.Bitmap
	// wide holds the other integers, sorted. As a bitmap, sparse ones would cost a container each.
	wide  []int64
	texts *list
	count int
	bytes int
}

func newLayer(narrow *roaring.Bitmap, wide []int64, texts *list) layer {
	const intBytes = 8
	l := layer{wide: wide, texts: texts, count: len(wide) + texts.len(), bytes: intBytes*cap(wide) + texts.bytes()}
	if narrow != nil && !narrow.IsEmpty() {
		l.narrow = narrow
		l.count += int(narrow.GetCardinality())
		l.bytes += int(narrow.GetSizeInBytes())
	}
	return l
}

func (l *layer) containsInt(key int64) bool {
	if isNarrow(key) {
		return l.narrow != nil && l.narrow.Contains(uint32(key))
	}
	_, found := slices.BinarySearch(l.wide, key)
	return found
}

// same reports whether both layers are the same memory.
func (l layer) same(other layer) bool {
	return l.narrow == other.narrow && sameSlice(l.wide, other.wide) && l.texts == other.texts
}

func sameSlice(a, b []int64) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0])
}

func (l layer) union(other layer) layer {
	if l.count == 0 {
		return other
	}
	if other.count == 0 {
		return l
	}
	narrow := cmp.Or(l.narrow, other.narrow)
	if l.narrow != nil && other.narrow != nil {
		narrow = roaring.Or(l.narrow, other.narrow)
	}
	return newLayer(narrow, merge(l.wide, other.wide), combine(l.texts, other.texts, onlyFirst|inBoth|onlySecond))
}

func (l layer) intersect(other layer) layer {
	var narrow *roaring.Bitmap
	if l.narrow != nil && other.narrow != nil {
		narrow = roaring.And(l.narrow, other.narrow)
	}
	return newLayer(narrow, sift(l.wide, other.wide, true), combine(l.texts, other.texts, inBoth))
}

func (l layer) difference(other layer) layer {
	if l.count == 0 || other.count == 0 {
		return l
	}
	narrow := l.narrow
	if l.narrow != nil && other.narrow != nil {
		narrow = roaring.AndNot(l.narrow, other.narrow)
	}
	return newLayer(narrow, sift(l.wide, other.wide, false), combine(l.texts, other.texts, onlyFirst))
}

// gallop is a binary search whose cost follows the distance of key from the front.
func gallop(sorted []int64, key int64) (index int, found bool) {
	end := 1
	for end < len(sorted) && sorted[end-1] < key {
		end *= 2
	}
	index, found = slices.BinarySearch(sorted[end/2:min(end, len(sorted))], key)
	return end/2 + index, found
}

// merge returns the union of two sorted lists.
func merge(long, short []int64) []int64 {
	if len(long) < len(short) {
		long, short = short, long
	}
	if len(short) == 0 {
		return long
	}
	merged := make([]int64, 0, len(long)+len(short))
	for _, key := range short {
		index, found := gallop(long, key)
		merged, long = append(merged, long[:index]...), long[index:]
		if !found {
			merged = append(merged, key)
		}
	}
	return append(merged, long...)
}

// sift returns those of keys whose presence in other is as wanted. Both lists are sorted.
func sift(keys, other []int64, wanted bool) []int64 {
	var kept []int64
	if !wanted && len(keys) > len(other) {
		kept = make([]int64, 0, len(keys))
	}
	for _, key := range keys {
		index, found := gallop(other, key)
		other = other[index:]
		if found == wanted {
			kept = append(kept, key)
		}
	}
	return kept
}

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
	texts []string
	count int
	bytes int
}

func newLayer(narrow *roaring.Bitmap, wide []int64, texts []string) layer {
	const intBytes, stringHeaderBytes = 8, 16
	l := layer{wide: wide, texts: texts, count: len(wide) + len(texts)}
	l.bytes = intBytes*cap(wide) + stringHeaderBytes*cap(texts)
	for _, text := range texts {
		l.bytes += len(text)
	}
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
	return holds(l.wide, key)
}

// same reports whether both layers are the same memory.
func (l layer) same(other layer) bool {
	return l.narrow == other.narrow && sameSlice(l.wide, other.wide) && sameSlice(l.texts, other.texts)
}

func sameSlice[K cmp.Ordered](a, b []K) bool {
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
	return newLayer(narrow, merge(l.wide, other.wide), merge(l.texts, other.texts))
}

func (l layer) intersect(other layer) layer {
	var narrow *roaring.Bitmap
	if l.narrow != nil && other.narrow != nil {
		narrow = roaring.And(l.narrow, other.narrow)
	}
	return newLayer(narrow, sift(l.wide, other.wide, true), sift(l.texts, other.texts, true))
}

func (l layer) difference(other layer) layer {
	if l.count == 0 || other.count == 0 {
		return l
	}
	narrow := l.narrow
	if l.narrow != nil && other.narrow != nil {
		narrow = roaring.AndNot(l.narrow, other.narrow)
	}
	return newLayer(narrow, sift(l.wide, other.wide, false), sift(l.texts, other.texts, false))
}

func holds[K cmp.Ordered](sorted []K, key K) bool {
	_, found := slices.BinarySearch(sorted, key)
	return found
}

// gallop is a binary search whose cost follows the distance of key from the front.
func gallop[K cmp.Ordered](sorted []K, key K) (index int, found bool) {
	end := 1
	for end < len(sorted) && sorted[end-1] < key {
		end *= 2
	}
	index, found = slices.BinarySearch(sorted[end/2:min(end, len(sorted))], key)
	return end/2 + index, found
}

// merge returns the union of two sorted lists.
func merge[K cmp.Ordered](long, short []K) []K {
	if len(long) < len(short) {
		long, short = short, long
	}
	if len(short) == 0 {
		return long
	}
	merged := make([]K, 0, len(long)+len(short))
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
func sift[K cmp.Ordered](keys, other []K, wanted bool) []K {
	var kept []K
	if !wanted && len(keys) > len(other) {
		kept = make([]K, 0, len(keys))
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

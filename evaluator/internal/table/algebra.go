package table

import "github.com/RoaringBitmap/roaring/v2"

// The functions here never write to a bitmap, and return one of their arguments where they can.

// None is the empty bitmap.
var None = roaring.New()

// Union returns the rows that are in any of the sets.
func Union(sets ...*roaring.Bitmap) *roaring.Bitmap {
	var distinct []*roaring.Bitmap
	for _, set := range sets {
		if !set.IsEmpty() && (len(distinct) == 0 || set != distinct[len(distinct)-1]) {
			distinct = append(distinct, set)
		}
	}
	switch len(distinct) {
	case 0:
		return None
	case 1:
		return distinct[0]
	case 2:
		return roaring.Or(distinct[0], distinct[1])
	case 3, 4:
		// FastOr would pass through a full bitmap for each container, however few rows it has.
		return roaring.Or(Union(distinct[:2]...), Union(distinct[2:]...))
	}
	return roaring.FastOr(distinct...)
}

// Intersect returns the rows that are in both sets.
func Intersect(a, b *roaring.Bitmap) *roaring.Bitmap {
	switch {
	case a == b:
		return a
	case a.IsEmpty() || b.IsEmpty():
		return None
	}
	return roaring.And(a, b)
}

// Subtract returns the rows of a that are not in b.
func Subtract(a, b *roaring.Bitmap) *roaring.Bitmap {
	switch {
	case a == b || a.IsEmpty():
		return None
	case b.IsEmpty():
		return a
	}
	return roaring.AndNot(a, b)
}

package exec

import "github.com/RoaringBitmap/roaring/v2"

// Rows is the result of a formula over many rows. The two bitmaps are disjoint, and it is false of all other rows.
type Rows struct{ Held, Failed *roaring.Bitmap }

// None is the empty bitmap.
var None = roaring.New()

var noRows = Rows{Held: None, Failed: None}

// Possible returns the rows of which the formula is not false.
func (r Rows) Possible() *roaring.Bitmap { return Union(r.Held, r.Failed) }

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

// disjunction gathers the Or of many results.
type disjunction struct{ held, failed []*roaring.Bitmap }

func (d *disjunction) add(r Rows) {
	if !r.Held.IsEmpty() {
		d.held = append(d.held, r.Held)
	}
	if !r.Failed.IsEmpty() {
		d.failed = append(d.failed, r.Failed)
	}
	const mostWaiting = 256
	if len(d.held) == mostWaiting {
		d.held = append(d.held[:0], Union(d.held...))
	}
}

func (d *disjunction) result() Rows {
	held := Union(d.held...)
	return Rows{Held: held, Failed: Subtract(Union(d.failed...), held)}
}

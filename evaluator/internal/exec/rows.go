package exec

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/table"
)

// Rows is the result of a formula over many rows. The two bitmaps are disjoint, and it is false of all other rows.
type Rows struct{ Held, Failed *roaring.Bitmap }

// NoRows is the result of a formula that is false everywhere.
var NoRows = Rows{Held: table.None, Failed: table.None}

// Possible returns the rows of which the formula is not false.
func (r Rows) Possible() *roaring.Bitmap { return table.Union(r.Held, r.Failed) }

// Within returns the result for some of the rows.
func (r Rows) Within(mask *roaring.Bitmap) Rows {
	return Rows{Held: table.Intersect(r.Held, mask), Failed: table.Intersect(r.Failed, mask)}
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
	// Uniting now and then bounds the memory that waits.
	const mostWaiting = 256
	if len(d.held) == mostWaiting {
		d.held = append(d.held[:0], table.Union(d.held...))
	}
}

func (d *disjunction) result() Rows {
	held := table.Union(d.held...)
	return Rows{Held: held, Failed: table.Subtract(table.Union(d.failed...), held)}
}

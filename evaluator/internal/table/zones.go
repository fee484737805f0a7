package table

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// zoneMap has the lowest and the highest value in each page of rows, as PostgreSQL's BRIN has. Where values rise with
// the keys, as the times of writing do, it decides a range for nearly every row without reading it.
type zoneMap struct {
	zones vector[zone]
	// like is some value of the column. irregular says that they are not all of its kind and scale, or that their
	// numbers do not order them. The zones then mean nothing.
	like      value.Value
	irregular bool
}

// zone covers all that the rows of a page hold, and perhaps what they once held.
type zone struct {
	lowest, highest int64
	// filled says that the bounds are set, and gaps that some row is NULL or an error.
	filled, gaps bool
}

var orderedByNumber = []value.Kind{value.KindBool, value.KindInt, value.KindTime, value.KindEnum, value.KindDecimal}

func (m *zoneMap) fits(v value.Value) bool {
	return !m.irregular && v.Kind == m.like.Kind && v.Scale == m.like.Scale
}

func (m *zoneMap) widen(by *owner, row uint32, v value.Value) {
	if m.irregular {
		return
	}
	was := m.zones.get(row / pageSize)
	is := was
	switch {
	case v.IsNull() || v.IsError():
		is.gaps = true
	case m.like.IsNull() && slices.Contains(orderedByNumber, v.Kind):
		m.like = v
		fallthrough
	case m.fits(v) && !is.filled:
		is.lowest, is.highest, is.filled = v.N, v.N, true
	case m.fits(v):
		is.lowest, is.highest = min(is.lowest, v.N), max(is.highest, v.N)
	default:
		m.irregular = true
	}
	if is != was {
		m.zones.set(by, row/pageSize, is)
	}
}

// Test returns the rows of mask for which "value op bound" holds, by going through the mask. op is as for Span.
func (o *Ordered) Test(op value.Op, bound value.Value, mask *roaring.Bitmap, meter *work.Meter) *roaring.Bitmap {
	passes := func(v value.Value) bool { return op.Holds(v, bound) }
	if !o.zones.fits(bound) {
		return o.column.Test(mask, meter, passes)
	}
	// A number passes if it is at least from, or if it is not, for an upper bound.
	lower, from := op == value.Gt || op == value.Ge, bound.N
	if op == value.Gt || op == value.Le {
		if from++; from < bound.N {
			return o.column.Test(mask, meter, passes) // the bound is infinity
		}
	}
	rows, release := borrowRows(mask)
	defer release()
	meter.Spend(costOfProbe.Each(len(rows)))
	kept := rows[:0]
	var undecided []uint32
	for _, row := range rows {
		switch z := o.zones.zones.get(row / pageSize); {
		case z.gaps || (z.lowest >= from) != (z.highest >= from):
			undecided = append(undecided, row)
		case (z.lowest >= from) == lower:
			kept = append(kept, row)
		}
	}
	return Union(FromSorted(kept), o.column.Test(FromSorted(undecided), meter, passes))
}

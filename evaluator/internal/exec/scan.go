package exec

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// fewRows is as many as are quicker to test one by one than as a bitmap.
const fewRows = 16

// candidates are the rows of a quantifier's table that are worth testing: those of an index, or else all.
type candidates struct {
	count int
	all   *roaring.Bitmap
	index *table.Column
	codes []table.Code
}

// candidates picks the narrowest index that the quantifier's bound equalities offer.
func (x *Executor) candidates(n *plan.Node) candidates {
	if n.Args[0].Op == plan.Changed {
		return candidates{count: int(x.changed.GetCardinality()), all: x.changed}
	}
	source := x.snapshot.Table(n.Slot.Table)
	best := candidates{count: source.Len(), all: source.Rows()}
	for i, link := range n.Links {
		if best.count <= 1 {
			break
		}
		if link.Inner == nil || link.Inner.Op != plan.Read || !n.Conditions()[i].IsEquality() || x.varies(link.Outer) {
			continue
		}
		x.meter.Spend(costOfLookup)
		index, wanted := x.column(link.Inner.Var), x.eval(link.Outer)
		if wanted.IsError() || index.Count(table.Failed) > 0 {
			continue
		}
		codes := index.AppendEqual(nil, wanted)
		if count := index.Count(codes...); count < best.count {
			best = candidates{count: count, index: index, codes: codes}
		}
	}
	return best
}

func (c candidates) bitmap() *roaring.Bitmap {
	if c.index == nil {
		return c.all
	}
	return c.index.Rows(c.codes...)
}

func (c candidates) appendTo(rows []uint32) []uint32 {
	if c.index == nil {
		return append(rows, c.all.ToArray()...)
	}
	return c.index.AppendRows(rows, c.codes...)
}

// matching tests rows of a quantifier's table by conditions that do not vary along the current axis.
func (x *Executor) matching(n *plan.Node, conditions []*plan.Node, rows *roaring.Bitmap) Rows {
	defer x.along(x.along(n.Slot))
	return x.conjunction(conditions, rows)
}

// eachMatch binds the quantifier's slot to each row of which the conditions are not false, until visit returns false.
// It returns an error if the rows themselves are in doubt.
func (x *Executor) eachMatch(n *plan.Node, conditions []*plan.Node, visit func(verdict value.Value) bool) value.Value {
	frame := &x.frames[n.Slot.ID]
	try := func() bool {
		verdict := x.junction(conditions, no, yes)
		return verdict == no || visit(verdict)
	}
	if n.Slot.Table == nil {
		source := x.relation(n.Args[0])
		for i := 0; i < len(source.tuples) && !source.failure.IsError(); i++ {
			if frame.tuple = source.tuples[i]; !try() {
				break
			}
		}
		return source.failure
	}
	from := x.candidates(n)
	if from.count <= fewRows {
		var buffer [fewRows]uint32
		for _, frame.row = range from.appendTo(buffer[:0]) {
			if !try() {
				break
			}
		}
		return value.Value{}
	}
	matched := x.matching(n, conditions, from.bitmap())
	matched.Possible().Iterate(func(row uint32) bool {
		if frame.row = row; matched.Failed.Contains(row) {
			return try()
		}
		return visit(yes)
	})
	return value.Value{}
}

// exists computes a quantifier that does not vary along the axis.
func (x *Executor) exists(n *plan.Node) value.Value {
	result := no
	failure := x.eachMatch(n, n.Conditions(), func(verdict value.Value) bool {
		result = verdict
		return !verdict.IsTrue()
	})
	if failure.IsError() {
		return failure
	}
	return result
}

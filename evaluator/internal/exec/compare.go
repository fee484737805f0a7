package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// sides tells the operand of a comparison that varies along the axis from the one that does not. It reports false if both do.
func (x *Executor) sides(n *plan.Node) (varying, fixed *plan.Node, ok bool) {
	varying, fixed = n.Args[0], n.Args[1]
	if x.varies(fixed) {
		varying, fixed = fixed, varying
	}
	return varying, fixed, !x.varies(fixed)
}

// operator returns a Compare's operator as it reads with the given operand on the left.
func operator(n, left *plan.Node) value.Op {
	if left == n.Args[0] {
		return n.Comparison
	}
	return n.Comparison.Flip()
}

// comparison evaluates a Compare, an Overlaps or a DescendsFrom.
func (x *Executor) comparison(n *plan.Node, mask *roaring.Bitmap) Rows {
	varying, fixed, ok := x.sides(n)
	if !ok {
		return x.byValue(n, mask)
	}
	other := x.eval(fixed)
	switch {
	case other.IsError():
		return uniform(other, mask)
	case n.Op != plan.Compare || n.IsEquality():
		return x.linked(n, varying, newValueSet([]value.Value{other}), mask)
	case n.IsRange() && mask.GetCardinality() > fewRows:
		if rows, served := x.inRange([]*plan.Node{n}, mask); served {
			return rows
		}
	case !n.IsRange() && varying.Op == plan.Read && !other.IsNull():
		excluded := x.holding(varying.Var, append(x.column(varying.Var).AppendEqual(nil, other), table.Null), mask)
		return Rows{Held: table.Subtract(mask, excluded.Possible()), Failed: excluded.Failed}
	}
	op := operator(n, varying)
	if n.IsRange() && varying.Op == plan.Read && !other.IsNull() && x.ordered(varying.Var) != nil {
		rows := x.holding(varying.Var, nil, mask)
		rows.Held = x.ordered(varying.Var).Test(op, other, mask, x.meter)
		return rows
	}
	return x.testing(varying, mask, func(v value.Value) bool { return !other.IsNull() && op.Holds(v, other) })
}

// span returns the ranks for which a range holds, if its varying operand has an ordered index and its bound is known.
func (x *Executor) span(n *plan.Node) (of *plan.Var, span table.Span, indexed bool) {
	varying, fixed, ok := x.sides(n)
	if !ok || varying.Op != plan.Read {
		return nil, span, false
	}
	index, bound := x.ordered(varying.Var), x.eval(fixed)
	if index == nil || !isKnown(bound) {
		return nil, span, false
	}
	x.meter.Spend(costOfSearch)
	return varying.Var, index.Span(operator(n, varying), bound), true
}

// ordered returns nil unless the snapshot has an ordered index of the variable's column. During a transition an index
// may still be that of an earlier version.
func (x *Executor) ordered(v *plan.Var) *table.Ordered {
	if index := x.snapshot.index(keyOfIndex(v, nil, 0)).ordered; index != nil && index.Column() == x.column(v) {
		return index
	}
	return nil
}

// inRange answers the first of some conjuncts, a range, from an ordered index, unless testing the mask is less work.
// It cuts the range short by any other bound on the same column, so that BETWEEN reads only what lies between.
func (x *Executor) inRange(terms []*plan.Node, mask *roaring.Bitmap) (rows Rows, served bool) {
	const indexedRowsPerTest = 4
	of, span, indexed := x.span(terms[0])
	if !indexed {
		return rows, false
	}
	for _, term := range terms[1:] {
		if term.IsRange() && slices.Contains(term.Free, of) {
			if other, bound, indexed := x.span(term); indexed && other == of {
				span = span.Intersect(bound)
			}
		}
	}
	if span.Len() > indexedRowsPerTest*int(mask.GetCardinality()) {
		return rows, false
	}
	x.meter.Spend(costOfGatheredRow.Each(span.Len()))
	rows = x.holding(of, nil, mask)
	rows.Held = x.within(Rows{Held: x.ordered(of).Rows(span), Failed: table.None}, mask).Held
	return rows, true
}

// linked finds the rows for which side, one operand of a link, meets some value of the other.
func (x *Executor) linked(link, side *plan.Node, others *valueSet, mask *roaring.Bitmap) Rows {
	if link.Op == plan.Compare {
		return x.among(side, others, mask)
	}
	if link.Op == plan.Overlaps {
		return x.overlapping(link, side, others, mask)
	}
	// The rows can be reached from the others' end. Where that covers much of the graph, it is less work to walk from theirs.
	g := x.graph(link)
	toRows, fromRows := g.forwards, g.backwards
	if side == link.Args[0] {
		toRows, fromRows = fromRows, toRows
	}
	if reached, whole := toRows.closure(others, fewRows*int(mask.GetCardinality())); whole {
		return x.among(side, reached, mask)
	}
	return x.testing(side, mask, func(start value.Value) bool { return fromRows.finds(start, others.has) })
}

// overlapping is linked for an Overlaps.
func (x *Executor) overlapping(link, side *plan.Node, others *valueSet, mask *roaring.Bitmap) Rows {
	own, wanted := slices.Index(link.Args, side), &valueSet{}
	for i := range others.len() {
		x.meter.Spend(costOfLookup)
		for _, term := range link.Func.Terms.Of[1-own](others.at(i)) {
			wanted.add(term)
		}
	}
	if index := x.elements(link, own); index != nil {
		const indexedRowsPerTest = 40
		codes := wanted.codesIn(index)
		if count := index.Count(codes...); count <= indexedRowsPerTest*int(mask.GetCardinality()) {
			x.meter.Spend(costOfGatheredRow.Each(count))
			rows := x.holding(side.Var, nil, mask)
			rows.Held = x.within(Rows{Held: index.Rows(codes...), Failed: table.None}, mask).Held
			return rows
		}
	}
	return x.testing(side, mask, func(v value.Value) bool {
		x.meter.Spend(costOfLookup)
		return slices.ContainsFunc(link.Func.Terms.Of[own](v), wanted.has)
	})
}

// elements is ordered for the index by element of one operand of an Overlaps.
func (x *Executor) elements(link *plan.Node, side int) *table.Column {
	if operand := link.Args[side]; operand.Op == plan.Read && x.varies(operand) {
		if index := x.snapshot.index(keyOfIndex(operand.Var, link.Func, side)).elements; index != nil && index.Column() == x.column(operand.Var) {
			return index.Index()
		}
	}
	return nil
}

// among finds the rows for which an expression equals one of the values.
func (x *Executor) among(n *plan.Node, values *valueSet, mask *roaring.Bitmap) Rows {
	switch {
	case n.Op == plan.Case && x.varies(n):
		return x.byArm(n, mask, func(arm *plan.Node, part *roaring.Bitmap) Rows { return x.among(arm, values, part) })
	case n.Op == plan.Read && x.varies(n):
		x.meter.Spend(costOfNode.Each(values.len()))
		return x.holding(n.Var, values.codesIn(x.column(n.Var)), mask)
	}
	return x.testing(n, mask, values.has)
}

// holding finds the rows whose column has one of the codes.
func (x *Executor) holding(v *plan.Var, codes []table.Code, mask *roaring.Bitmap) Rows {
	column, all := x.column(v), x.axisTable().Rows()
	rows := Rows{Held: column.Select(codes, mask, all, x.meter), Failed: table.None}
	if column.Count(table.Failed) > 0 {
		rows.Failed = column.Select([]table.Code{table.Failed}, mask, all, x.meter)
	}
	return rows
}

// testing finds the rows for which an expression has a value that passes the test.
func (x *Executor) testing(n *plan.Node, mask *roaring.Bitmap, test func(value.Value) bool) Rows {
	switch {
	case n.Op == plan.Case && x.varies(n):
		return x.byArm(n, mask, func(arm *plan.Node, part *roaring.Bitmap) Rows { return x.testing(arm, part, test) })
	case n.Op == plan.Read && x.varies(n) && !hasFewValues(x.column(n.Var), mask):
		rows := x.holding(n.Var, nil, mask)
		rows.Held = x.column(n.Var).Test(mask, x.meter, test)
		return rows
	}
	return x.byTuple(x.openVars(n), mask, func() value.Value {
		return unlessError(x.eval(n), func(v value.Value) bool { return !v.IsNull() && test(v) })
	})
}

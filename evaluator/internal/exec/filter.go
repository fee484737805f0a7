package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// filter evaluates a formula for the rows of the axis that are in mask.
func (x *Executor) filter(n *plan.Node, mask *roaring.Bitmap) Rows {
	switch {
	case mask.IsEmpty():
		return noRows
	case !x.varies(n):
		return uniform(x.eval(n), mask)
	}
	if worth, readsUser := x.worthRemembering(n); worth {
		return x.recall(n, mask, readsUser)
	}
	return x.compute(n, mask)
}

func uniform(verdict value.Value, mask *roaring.Bitmap) Rows {
	switch {
	case verdict.IsTrue():
		return Rows{Held: mask, Failed: None}
	case verdict.IsError():
		return Rows{Held: None, Failed: mask}
	}
	return noRows
}

func (x *Executor) compute(n *plan.Node, mask *roaring.Bitmap) Rows {
	switch n.Op {
	case plan.And:
		return x.conjunction(n.Args, mask)
	case plan.Or:
		var either disjunction
		for _, term := range n.Args {
			rows := x.filter(term, mask)
			if rows.Held == mask {
				return rows
			}
			either.add(rows)
		}
		return either.result()
	case plan.Not:
		if rows, applies := x.forAll(n.Args[0], mask); applies {
			return rows
		}
		if rows, applies := x.bySample(n, mask); applies {
			return rows
		}
		rows := x.filter(n.Args[0], mask)
		return Rows{Held: Subtract(mask, rows.Possible()), Failed: rows.Failed}
	case plan.Case:
		return x.byArm(n, mask, x.filter)
	case plan.Exists:
		return x.quantifier(n, mask)
	case plan.IsNull:
		if operand := n.Args[0]; operand.Op == plan.Read {
			return x.holding(operand.Var, []table.Code{table.Null}, mask)
		}
	case plan.Compare, plan.DescendsFrom:
		return x.comparison(n, mask)
	}
	return x.byValue(n, mask)
}

// bySample evaluates a negated quantifier that reads one column of few values on one row for each value. It would
// otherwise pass through two sets of nearly all the rows.
func (x *Executor) bySample(n *plan.Node, mask *roaring.Bitmap) (rows Rows, applies bool) {
	const rowsPerValue = 4
	if n.Args[0].Op != plan.Exists {
		return rows, false
	}
	vars := x.openVars(n)
	if len(vars) != 1 || x.column(vars[0]).Spread()*rowsPerValue > int(mask.GetCardinality()) {
		return rows, false
	}
	column := x.column(vars[0])
	x.samples = column.Samples()
	samples := x.compute(n, x.samples)
	rows = Rows{Held: column.Select(column.CodesOf(samples.Held), mask), Failed: None}
	if !samples.Failed.IsEmpty() {
		rows.Failed = column.Select(column.CodesOf(samples.Failed), mask)
	}
	return rows, true
}

func (x *Executor) conjunction(terms []*plan.Node, mask *roaring.Bitmap) Rows {
	failed := None
	for turn := range lastTurn + 1 {
		for _, term := range terms {
			if x.turnOf(term) == turn {
				rows := x.filter(term, mask)
				mask, failed = rows.Possible(), Union(failed, rows.Failed)
			}
		}
	}
	return Rows{Held: Subtract(mask, failed), Failed: Intersect(failed, mask)}
}

const lastTurn = 2

// turnOf orders a conjunction. "No row such that" comes last: it seldom narrows the mask, and costs less the narrower that is.
func (x *Executor) turnOf(term *plan.Node) int {
	switch {
	case !x.varies(term):
		return 0
	case term.Op == plan.Not && term.Args[0].Op == plan.Exists:
		return lastTurn
	}
	return 1
}

// byArm splits mask by a Case's condition, and tests each part with its own arm.
func (x *Executor) byArm(n *plan.Node, mask *roaring.Bitmap, test func(arm *plan.Node, mask *roaring.Bitmap) Rows) Rows {
	when := x.filter(n.Args[0], mask)
	var either disjunction
	either.add(Rows{Held: None, Failed: when.Failed})
	for i, part := range [...]*roaring.Bitmap{when.Held, Subtract(mask, when.Possible())} {
		if !part.IsEmpty() {
			either.add(test(n.Args[1+i], part))
		}
	}
	return either.result()
}

func (x *Executor) comparison(n *plan.Node, mask *roaring.Bitmap) Rows {
	varying, fixed := n.Args[0], n.Args[1]
	if x.varies(fixed) {
		varying, fixed = fixed, varying
	}
	if x.varies(fixed) {
		return x.byValue(n, mask)
	}
	other := x.eval(fixed)
	switch {
	case other.IsError():
		return uniform(other, mask)
	case n.Op == plan.DescendsFrom || n.Comparison == value.Eq:
		return x.linked(n, varying, newValueSet([]value.Value{other}), mask)
	}
	op := n.Comparison
	if varying != n.Args[0] {
		op = op.Flip()
	}
	return x.testing(varying, mask, func(v value.Value) bool { return !other.IsNull() && op.Holds(v, other) })
}

// linked finds the rows for which side, one operand of an equality or a DescendsFrom, meets some value of the other.
func (x *Executor) linked(link, side *plan.Node, others *valueSet, mask *roaring.Bitmap) Rows {
	if link.Op == plan.Compare {
		return x.among(side, others, mask)
	}
	folders := x.hierarchy(link)
	switch {
	case side != link.Args[0]:
		return x.among(side, folders.ancestors(others), mask)
	case int(mask.GetCardinality())*fewRows < folders.rows.Len():
		return x.testing(side, mask, func(item value.Value) bool { return folders.climb(item, others.has) })
	}
	return x.among(side, folders.descendants(others), mask)
}

// among finds the rows for which an expression equals one of the values.
func (x *Executor) among(n *plan.Node, values *valueSet, mask *roaring.Bitmap) Rows {
	switch {
	case n.Op == plan.Case && x.varies(n):
		return x.byArm(n, mask, func(arm *plan.Node, part *roaring.Bitmap) Rows { return x.among(arm, values, part) })
	case n.Op == plan.Read && x.varies(n):
		return x.holding(n.Var, values.codesIn(x.column(n.Var)), mask)
	}
	return x.testing(n, mask, values.has)
}

// holding finds the rows whose column has one of the codes.
func (x *Executor) holding(v *plan.Var, codes []table.Code, mask *roaring.Bitmap) Rows {
	column := x.column(v)
	rows := noRows
	if parts := x.localIndex(column, mask); parts != nil {
		sets := make([]*roaring.Bitmap, 0, len(codes))
		for _, code := range codes {
			if part := parts[code]; part != nil {
				sets = append(sets, part)
			}
		}
		rows.Held = Union(sets...)
	} else if len(codes) > 0 {
		rows.Held = column.Select(codes, mask)
	}
	if column.Count(table.Failed) > 0 {
		rows.Failed = column.Select([]table.Code{table.Failed}, mask)
	}
	return rows
}

// testing finds the rows for which an expression has a value that passes the test.
func (x *Executor) testing(n *plan.Node, mask *roaring.Bitmap, test func(value.Value) bool) Rows {
	if n.Op == plan.Case && x.varies(n) {
		return x.byArm(n, mask, func(arm *plan.Node, part *roaring.Bitmap) Rows { return x.testing(arm, part, test) })
	}
	return x.byTuple(x.openVars(n), mask, func() value.Value {
		return unlessError(x.eval(n), func(v value.Value) bool { return !v.IsNull() && test(v) })
	})
}

// byValue is the way that works for every formula.
func (x *Executor) byValue(n *plan.Node, mask *roaring.Bitmap) Rows {
	return x.byTuple(x.openVars(n), mask, func() value.Value { return x.eval(n) })
}

// byTuple asks for a verdict once for each distinct tuple that the variables take in mask.
func (x *Executor) byTuple(vars []*plan.Var, mask *roaring.Bitmap, verdict func() value.Value) Rows {
	if len(vars) == 0 {
		return uniform(verdict(), mask)
	}
	defer x.unpin(vars)
	if column := x.column(vars[0]); len(vars) == 1 && column.Distinct()*4+column.Spread()/4 < int(mask.GetCardinality()) {
		var held, failed []table.Code
		for code := range column.Codes() {
			x.pinned[vars[0].ID] = code
			held, failed = sortByVerdict(verdict(), code, held, failed)
		}
		return Rows{Held: column.Select(held, mask), Failed: column.Select(failed, mask)}
	}
	rows := mask.ToArray()
	classes := table.Classify(rows, x.columnsOf(vars)...)
	verdicts := make([]value.Value, 0, len(classes.First))
	for _, row := range classes.First {
		x.pin(vars, row)
		verdicts = append(verdicts, verdict())
	}
	var held, failed []uint32
	for i, row := range rows {
		held, failed = sortByVerdict(verdicts[classes.Of[i]], row, held, failed)
	}
	if len(held) == len(rows) {
		return uniform(yes, mask)
	}
	return Rows{Held: table.FromSorted(held), Failed: table.FromSorted(failed)}
}

func sortByVerdict[T table.Code | uint32](verdict value.Value, item T, held, failed []T) ([]T, []T) {
	switch {
	case verdict.IsTrue():
		return append(held, item), failed
	case verdict.IsError():
		return held, append(failed, item)
	}
	return held, failed
}

// openVars lists the variables by which the nodes vary.
func (x *Executor) openVars(nodes ...*plan.Node) (vars []*plan.Var) {
	for _, n := range nodes {
		for _, v := range n.Free {
			if x.isOpen(v) && !slices.Contains(vars, v) {
				vars = append(vars, v)
			}
		}
	}
	return vars
}

func (x *Executor) columnsOf(vars []*plan.Var) []*table.Column {
	columns := make([]*table.Column, len(vars))
	for i, v := range vars {
		columns[i] = x.column(v)
	}
	return columns
}

func (x *Executor) pin(vars []*plan.Var, row uint32) {
	for _, v := range vars {
		x.pinned[v.ID] = x.column(v).Code(row)
	}
}

func (x *Executor) unpin(vars []*plan.Var) {
	for _, v := range vars {
		x.pinned[v.ID] = table.Absent
	}
}

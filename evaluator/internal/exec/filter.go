package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// filter evaluates a formula for the rows of the axis that are in mask.
func (x *Executor) filter(n *plan.Node, mask *roaring.Bitmap) Rows {
	switch {
	case mask.IsEmpty():
		return NoRows
	case !x.varies(n):
		return uniform(x.eval(n), mask)
	}
	x.meter.Spend(costOfFilter)
	rows := x.compute(n, mask)
	if rows.Held != mask {
		x.meter.Spend(work.Units(rows.Held.GetSizeInBytes() / 2))
	}
	return rows
}

// within cuts a result over the whole axis down to a mask.
func (x *Executor) within(rows Rows, mask *roaring.Bitmap) Rows {
	if mask == x.axisTable().Rows() {
		return rows
	}
	return rows.Within(mask)
}

// doubting is the conjunction of some rows and a verdict that is not false.
func doubting(verdict value.Value, rows Rows) Rows {
	if verdict.IsError() {
		return Rows{Held: table.None, Failed: rows.Possible()}
	}
	return rows
}

func uniform(verdict value.Value, mask *roaring.Bitmap) Rows {
	switch {
	case verdict.IsTrue():
		return Rows{Held: mask, Failed: table.None}
	case verdict.IsError():
		return Rows{Held: table.None, Failed: mask}
	}
	return NoRows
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
		return Rows{Held: table.Subtract(mask, rows.Possible()), Failed: rows.Failed}
	case plan.Case:
		return x.byArm(n, mask, x.filter)
	case plan.Exists:
		return x.quantifier(n, mask)
	case plan.IsNull:
		if operand := n.Args[0]; operand.Op == plan.Read {
			return x.holding(operand.Var, []table.Code{table.Null}, mask)
		}
	case plan.Read: // a derived column of truth values
		return x.holding(n.Var, x.column(n.Var).AppendEqual(nil, yes), mask)
	case plan.Compare, plan.Overlaps, plan.DescendsFrom:
		return x.comparison(n, mask)
	case plan.Part:
		return x.part(n, mask)
	case plan.Const, plan.Global, plan.Clock, plan.Call, plan.Lookup, plan.Collect, plan.Scalar, plan.Endless,
		plan.Emit, plan.Scan, plan.Changed, plan.Unnest, plan.Recurse, plan.Group, plan.Top:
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
	samples := x.compute(n, column.Samples())
	rows = Rows{Held: x.holding(vars[0], column.CodesOf(samples.Held), mask).Held, Failed: table.None}
	if !samples.Failed.IsEmpty() {
		rows.Failed = x.holding(vars[0], column.CodesOf(samples.Failed), mask).Held
	}
	return rows, true
}

// conjunction applies the terms one by one, each to the rows that those before it have left.
func (x *Executor) conjunction(terms []*plan.Node, mask *roaring.Bitmap) Rows {
	var buffer [8]*plan.Node
	varying, failed := buffer[:0], table.None
	for _, term := range terms {
		if x.varies(term) {
			varying = append(varying, term)
		} else if verdict := x.eval(term); verdict.IsError() {
			failed = mask
		} else if !verdict.IsTrue() {
			return NoRows
		}
	}
	many := mask.GetCardinality() > fewRows
	if many && len(varying) > 1 {
		varying = x.byEstimate(varying)
	}
	for i, term := range varying {
		rows, served := NoRows, false
		if many && term.IsRange() && i == 0 && len(varying) > 1 {
			rows, served = x.inRange(varying, mask)
		}
		if !served {
			rows = x.filter(term, mask)
		}
		mask, failed = rows.Possible(), table.Union(failed, rows.Failed)
	}
	return Rows{Held: table.Subtract(mask, failed), Failed: table.Intersect(failed, mask)}
}

// byArm splits mask by a Case's condition, and tests each part with its own arm.
func (x *Executor) byArm(n *plan.Node, mask *roaring.Bitmap, test func(arm *plan.Node, mask *roaring.Bitmap) Rows) Rows {
	when := x.filter(n.Args[0], mask)
	var either disjunction
	either.add(Rows{Held: table.None, Failed: when.Failed})
	for i, part := range [...]*roaring.Bitmap{when.Held, table.Subtract(mask, when.Possible())} {
		if !part.IsEmpty() {
			either.add(test(n.Args[1+i], part))
		}
	}
	return either.result()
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
	if column := x.column(vars[0]); len(vars) == 1 && hasFewValues(column, mask) {
		var held, failed []table.Code
		for code := range column.Codes() {
			x.pinned[vars[0].ID] = code
			held, failed = sortByVerdict(verdict(), code, held, failed)
		}
		all := x.axisTable().Rows()
		return Rows{Held: column.Select(held, mask, all, x.meter), Failed: column.Select(failed, mask, all, x.meter)}
	}
	x.meter.Spend(costOfNode.Each(len(vars) * int(mask.GetCardinality())))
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

// hasFewValues reports whether going through a column's values is less work than going through the mask.
func hasFewValues(column *table.Column, mask *roaring.Bitmap) bool {
	return column.Distinct()*4+column.Spread()/4 < int(mask.GetCardinality())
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

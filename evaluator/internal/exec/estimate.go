package exec

import (
	"cmp"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// byEstimate puts a conjunction's terms in the order in which to apply them: those that leave the fewest rows first.
// Each later term then chooses between its index and testing the rows that are left.
func (x *Executor) byEstimate(terms []*plan.Node) []*plan.Node {
	type estimated struct {
		term *plan.Node
		rows int
	}
	total := x.axisTable().Len()
	list := make([]estimated, len(terms))
	for i, term := range terms {
		list[i] = estimated{term, x.estimate(term, total)}
	}
	slices.SortStableFunc(list, func(a, b estimated) int { return cmp.Compare(a.rows, b.rows) })
	ordered := make([]*plan.Node, len(terms))
	for i, each := range list {
		ordered[i] = each.term
	}
	return ordered
}

// estimate guesses for how many of the axis's rows a formula holds, from the counts in the indexes. It gives more than
// total for one that no index serves, and for a negation, which seldom narrows and costs less the later it comes.
func (x *Executor) estimate(n *plan.Node, total int) int {
	if !x.varies(n) {
		return 0
	}
	x.meter.Spend(costOfLookup)
	switch n.Op {
	case plan.Read:
		return x.countEqual(n.Var, yes)
	case plan.Compare, plan.Overlaps, plan.DescendsFrom:
		return x.estimateComparison(n, total)
	case plan.IsNull:
		if operand := n.Args[0]; operand.Op == plan.Read {
			return x.column(operand.Var).Count(table.Null)
		}
	case plan.And:
		rows := 4 * total
		for _, term := range n.Args {
			if x.varies(term) {
				rows = min(rows, x.estimate(term, total))
			}
		}
		return rows
	case plan.Or:
		rows := 0
		for _, term := range n.Args {
			rows += x.estimate(term, total)
		}
		return rows
	case plan.Case:
		return x.estimate(n.Args[1], total) + x.estimate(n.Args[2], total)
	case plan.Not:
		return total + x.estimate(n.Args[0], total)
	case plan.Part:
		if parts, number, kept := x.keptPart(n); kept {
			return parts.Held.Count(number)
		}
		return x.estimate(n.Args[0], total)
	case plan.Exists:
		return x.estimateQuantifier(n, total)
	case plan.Const, plan.Global, plan.Clock, plan.Call, plan.Lookup, plan.Collect, plan.Scalar, plan.Endless,
		plan.Emit, plan.Scan, plan.Changed, plan.Unnest, plan.Recurse, plan.Group, plan.Top:
	}
	return 4 * total
}

func (x *Executor) countEqual(v *plan.Var, to value.Value) int {
	column := x.column(v)
	return column.Count(column.AppendEqual(nil, to)...)
}

func (x *Executor) estimateComparison(n *plan.Node, total int) int {
	varying, fixed, ok := x.sides(n)
	switch {
	case !ok || varying.Op != plan.Read:
		return 4 * total
	case n.IsEquality():
		return x.countEqual(varying.Var, x.eval(fixed))
	case n.IsRange():
		if _, span, indexed := x.span(n); indexed {
			return span.Len()
		}
		return 2 * total
	case n.Op == plan.Compare:
		return total
	}
	return x.fanOut(n, total)
}

// estimateQuantifier multiplies the quantifier's own matching rows by the rows of the axis that each leads to.
func (x *Executor) estimateQuantifier(n *plan.Node, total int) int {
	if x.varies(n.Args[0]) {
		return 4 * total
	}
	own, each := 1, 4*total
	if n.Slot.Table != nil {
		own = x.candidates(n).count
	}
	for _, condition := range n.Conditions() {
		if x.varies(condition) {
			each = min(each, x.fanOut(condition, total))
		} else if own > fewRows {
			outer := x.along(n.Slot)
			if x.varies(condition) {
				own = min(own, x.estimate(condition, x.axisTable().Len()))
			}
			x.along(outer)
		}
	}
	return min(own*each, max(total, each))
}

// fanOut is estimate on average, for a formula that reads slots which are not bound yet.
func (x *Executor) fanOut(n *plan.Node, total int) int {
	// These have no counts to go by. A folder or a list is taken to cover a few values.
	const valuesPerLink = 8
	rows := 4 * total
	switch n.Op {
	case plan.And, plan.Part, plan.Exists:
		for _, term := range n.Args {
			if x.varies(term) {
				rows = min(rows, x.fanOut(term, total))
			}
		}
		if n.Op == plan.Exists {
			rows *= valuesPerLink
		}
	case plan.Or:
		rows = 0
		for _, term := range n.Args {
			if x.varies(term) {
				rows += x.fanOut(term, total)
			}
		}
	case plan.Compare, plan.Overlaps, plan.DescendsFrom:
		if varying, _, ok := x.sides(n); ok && varying.Op == plan.Read {
			if rows = 1 + total/max(1, x.column(varying.Var).Distinct()); n.Op != plan.Compare {
				rows *= valuesPerLink
			} else if !n.IsEquality() {
				rows = total
			}
		}
	}
	return min(rows, 4*total)
}

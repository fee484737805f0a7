package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// join is a quantifier's conditions, sorted by how they depend on the axis.
type join struct {
	*plan.Node
	// local conditions do not. Of the varying ones, link is the most selective between the two sides, and loose are the others.
	local, varying, loose []*plan.Node
	link                  *plan.Node
	sides                 plan.Link
}

func (x *Executor) sortConditions(n *plan.Node, size int) join {
	j := join{Node: n}
	mostDistinct := 0
	for i, condition := range n.Conditions() {
		if !x.varies(condition) {
			j.local = append(j.local, condition)
			continue
		}
		j.varying = append(j.varying, condition)
		if link := n.Links[i]; link.Inner != nil && !x.varies(link.Inner) {
			if distinct := x.distinctTuples(x.openVars(link.Outer), size); j.link == nil || distinct > mostDistinct {
				j.link, j.sides, mostDistinct = condition, link, distinct
			}
		}
	}
	j.loose = slices.DeleteFunc(slices.Clone(j.varying), func(condition *plan.Node) bool { return condition == j.link })
	return j
}

// distinctTuples bounds how many the variables take in that many rows.
func (x *Executor) distinctTuples(vars []*plan.Var, rows int) int {
	tuples := 1
	for _, v := range vars {
		tuples = min(rows, tuples*x.column(v).Distinct())
	}
	return tuples
}

// quantifier evaluates an Exists that varies along the axis. With a single link it is a semi-join. Otherwise it loops over
// whichever is smaller: its own rows, or the distinct values of the axis that the other conditions read.
func (x *Executor) quantifier(n *plan.Node, mask *roaring.Bitmap) Rows {
	if x.varies(n.Args[0]) {
		return x.byValue(n, mask)
	}
	size := int(mask.GetCardinality())
	j := x.sortConditions(n, size)
	if n.Slot.Table == nil {
		return x.byOwnRows(j, mask)
	}
	from := x.candidates(n)
	if from.count == 0 {
		return NoRows
	}
	if len(j.loose) == 0 {
		return x.semiJoin(j, from, mask, size)
	}
	looseVars := x.openVars(j.loose...)
	parts := x.distinctTuples(looseVars, size)
	if from.count > max(parts, fewRows) && from.index == nil && j.link == nil && len(j.local) > 0 {
		// No index has narrowed the rows, but the local conditions may.
		from.count = int(x.matching(n, j.local, from.bitmap()).Possible().GetCardinality())
	}
	if from.count <= max(parts, fewRows/4) {
		return x.byOwnRows(j, mask)
	}
	if j.link == nil || len(looseVars) == len(x.openVars(n)) {
		return x.byValue(n, mask)
	}
	x.meter.Spend(costOfNode.Each(size))
	defer x.unpin(looseVars)
	var either disjunction
	for _, part := range table.Partition(mask, x.columnsOf(looseVars)...) {
		x.pin(looseVars, part.Minimum())
		either.add(x.filter(n, part))
	}
	return either.result()
}

// byOwnRows unites the results for each of the quantifier's rows.
func (x *Executor) byOwnRows(j join, mask *roaring.Bitmap) Rows {
	if len(j.varying) == 1 && j.varying[0].Op == plan.Part {
		return x.uniteParts(j, mask)
	}
	var either disjunction
	isRepeat := x.repeats(j)
	failure := x.eachMatch(j.Node, j.local, func(verdict value.Value) bool {
		if verdict.IsTrue() && isRepeat() {
			return true
		}
		rows := doubting(verdict, x.conjunction(j.varying, mask))
		either.add(rows)
		return rows.Held != mask
	})
	if failure.IsError() {
		return uniform(failure, mask)
	}
	return either.result()
}

// repeats returns a test that the quantifier's current row agrees with an earlier one in all that the varying conditions read.
func (x *Executor) repeats(j join) func() bool {
	var (
		seen map[string]bool
		rows int
	)
	return func() bool {
		if rows++; rows <= fewRows {
			return false // so few are quicker to evaluate again than to remember
		}
		var key string
		for _, condition := range j.varying {
			key += x.bindings(condition)
		}
		if seen == nil {
			seen = map[string]bool{}
		}
		x.meter.Spend(costOfLookup)
		repeated := seen[key]
		seen[key] = true
		return repeated
	}
}

// forAll evaluates "no row of a few fails x" as a conjunction of x over those rows, in which each narrows the mask for
// the next. n is the quantifier below the negation.
func (x *Executor) forAll(n *plan.Node, mask *roaring.Bitmap) (rows Rows, applies bool) {
	if n.Op != plan.Exists || n.Slot.Table == nil {
		return rows, false
	}
	j := x.sortConditions(n, 1)
	if len(j.varying) != 1 || j.varying[0].Op != plan.Not || x.candidates(n).count > fewRows {
		return rows, false
	}
	failed := table.None
	x.eachMatch(n, j.local, func(verdict value.Value) bool {
		rows := x.filter(j.varying[0].Args[0], mask)
		if verdict.IsError() {
			rows.Failed = table.Subtract(mask, rows.Held)
		}
		mask, failed = rows.Possible(), table.Union(failed, rows.Failed)
		return !mask.IsEmpty()
	})
	return Rows{Held: table.Subtract(mask, failed), Failed: table.Intersect(failed, mask)}, true
}

// semiJoin filters the quantifier's table as a set, and carries the result across the link. Errors are rare, and are
// left to byValue, which weighs them pair by pair.
func (x *Executor) semiJoin(j join, from candidates, mask *roaring.Bitmap, size int) Rows {
	var (
		values *valueSet
		failed bool
	)
	if from.count <= fewRows {
		var list []value.Value
		x.eachMatch(j.Node, j.local, func(verdict value.Value) bool {
			list = append(list, x.eval(j.sides.Inner))
			failed = verdict.IsError() || list[len(list)-1].IsError()
			return !failed
		})
		values = newValueSet(list)
	} else {
		values, failed = x.matchingValues(j, from, mask, size)
	}
	if failed {
		return x.byValue(j.Node, mask)
	}
	rows := x.linked(j.link, j.sides.Outer, values, mask)
	if rows.Failed.IsEmpty() {
		return rows
	}
	return Rows{Held: rows.Held, Failed: x.byValue(j.Node, rows.Failed).Failed}
}

// matchingValues returns the link's inner side over the rows that pass the local conditions.
func (x *Executor) matchingValues(j join, from candidates, mask *roaring.Bitmap, size int) (values *valueSet, failed bool) {
	rows := from.bitmap()
	if x.distinctTuples(x.openVars(j.sides.Outer), size)*4 < x.distinctTuples(innerVars(j), from.count) && size < 8*from.count {
		// The axis has few values: only the rows that they lead to matter.
		wanted, failed := x.valuesOf(j.sides.Outer, mask)
		if failed {
			return nil, true
		}
		outer := x.along(j.Slot)
		rows = x.linked(j.link, j.sides.Inner, wanted, rows).Possible()
		x.along(outer)
	}
	matched := x.matching(j.Node, j.local, rows)
	if !matched.Failed.IsEmpty() {
		return nil, true
	}
	defer x.along(x.along(j.Slot))
	return x.valuesOf(j.sides.Inner, matched.Held)
}

func innerVars(j join) []*plan.Var {
	return slices.DeleteFunc(slices.Clone(j.sides.Inner.Free), func(v *plan.Var) bool { return v.Slot != j.Slot })
}

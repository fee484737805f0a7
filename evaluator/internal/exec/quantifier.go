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

func (m *Machine) sortConditions(n *plan.Node, size int) join {
	j := join{Node: n}
	mostDistinct := 0
	for i, condition := range n.Conditions() {
		if !m.varies(condition) {
			j.local = append(j.local, condition)
			continue
		}
		j.varying = append(j.varying, condition)
		if link := n.Links[i]; link.Inner != nil && !m.varies(link.Inner) {
			if distinct := m.distinctTuples(m.openVars(link.Outer), size); j.link == nil || distinct > mostDistinct {
				j.link, j.sides, mostDistinct = condition, link, distinct
			}
		}
	}
	j.loose = slices.DeleteFunc(slices.Clone(j.varying), func(condition *plan.Node) bool { return condition == j.link })
	return j
}

// distinctTuples bounds how many the variables take in that many rows.
func (m *Machine) distinctTuples(vars []*plan.Var, rows int) int {
	tuples := 1
	for _, v := range vars {
		tuples = min(rows, tuples*m.column(v).Distinct())
	}
	return tuples
}

// quantifier evaluates an Any that varies along the axis. With a single link it is a semi-join. Otherwise it loops over
// whichever is smaller: its own rows, or the distinct values of the axis that the other conditions read.
func (m *Machine) quantifier(n *plan.Node, mask *roaring.Bitmap) Rows {
	if m.varies(n.Args[0]) {
		return m.byValue(n, mask)
	}
	size := int(mask.GetCardinality())
	j := m.sortConditions(n, size)
	if n.Slot.Table == nil {
		return m.byOwnRows(j, mask)
	}
	from := m.candidates(n)
	if from.count == 0 {
		return noRows
	}
	if len(j.loose) == 0 {
		if from.index == nil && from.count > fewRows {
			if rows, applies := m.bySplit(j, mask, size); applies {
				return rows
			}
		}
		return m.semiJoin(j, from, mask, size)
	}
	looseVars := m.openVars(j.loose...)
	parts := m.distinctTuples(looseVars, size)
	if from.count > max(parts, fewRows) && from.index == nil && j.link == nil && len(j.local) > 0 {
		// No index has narrowed the rows, but the local conditions may.
		from.count = int(m.matching(n, j.local, from.bitmap()).Possible().GetCardinality())
	}
	if from.count <= max(parts, fewRows/4) {
		return m.byOwnRows(j, mask)
	}
	if j.link == nil || len(looseVars) == len(m.openVars(n)) {
		return m.byValue(n, mask)
	}
	defer m.unpin(looseVars)
	var either disjunction
	for _, part := range table.Partition(mask, m.columnsOf(looseVars)...) {
		m.pin(looseVars, part.Minimum())
		either.add(m.filter(n, part))
	}
	return either.result()
}

// byOwnRows unites the results for each of the quantifier's rows.
func (m *Machine) byOwnRows(j join, mask *roaring.Bitmap) Rows {
	var either disjunction
	failure := m.eachMatch(j.Node, j.local, func(verdict value.Value) bool {
		rows := m.conjunction(j.varying, mask)
		if verdict.IsError() {
			rows = Rows{Held: None, Failed: rows.Possible()}
		}
		either.add(rows)
		return rows.Held != mask
	})
	if failure.IsError() {
		return uniform(failure, mask)
	}
	return either.result()
}

// forAll evaluates "no row of a few fails x" as a conjunction of x over those rows, in which each narrows the mask for
// the next. n is the quantifier below the negation.
func (m *Machine) forAll(n *plan.Node, mask *roaring.Bitmap) (rows Rows, applies bool) {
	if n.Op != plan.Any || n.Slot.Table == nil {
		return rows, false
	}
	j := m.sortConditions(n, 1)
	if len(j.varying) != 1 || j.varying[0].Op != plan.Not || m.candidates(n).count > fewRows {
		return rows, false
	}
	failed := None
	m.eachMatch(n, j.local, func(verdict value.Value) bool {
		rows := m.filter(j.varying[0].Args[0], mask)
		if verdict.IsError() {
			rows.Failed = Subtract(mask, rows.Held)
		}
		mask, failed = rows.Possible(), Union(failed, rows.Failed)
		return !mask.IsEmpty()
	})
	return Rows{Held: Subtract(mask, failed), Failed: Intersect(failed, mask)}, true
}

// semiJoin filters the quantifier's table as a set, and carries the result across the link. Errors are rare, and are
// left to byValue, which weighs them pair by pair.
func (m *Machine) semiJoin(j join, from candidates, mask *roaring.Bitmap, size int) Rows {
	var (
		values *valueSet
		failed bool
	)
	if from.count <= fewRows {
		var list []value.Value
		m.eachMatch(j.Node, j.local, func(verdict value.Value) bool {
			list = append(list, m.eval(j.sides.Inner))
			failed = verdict.IsError() || list[len(list)-1].IsError()
			return !failed
		})
		values = newValueSet(list)
	} else {
		values, failed = m.matchingValues(j, from, mask, size)
	}
	if failed {
		return m.byValue(j.Node, mask)
	}
	rows := m.linked(j.link, j.sides.Outer, values, mask)
	if rows.Failed.IsEmpty() {
		return rows
	}
	return Rows{Held: rows.Held, Failed: m.byValue(j.Node, rows.Failed).Failed}
}

// matchingValues returns the link's inner side over the rows that pass the local conditions.
func (m *Machine) matchingValues(j join, from candidates, mask *roaring.Bitmap, size int) (values *valueSet, failed bool) {
	rows := from.bitmap()
	if m.distinctTuples(m.openVars(j.sides.Outer), size)*4 < m.distinctTuples(innerVars(j), from.count) && size < 8*from.count {
		// The axis has few values: only the rows that they lead to matter.
		wanted, failed := m.valuesOf(j.sides.Outer, mask)
		if failed {
			return nil, true
		}
		outer := m.along(j.Slot)
		rows = m.linked(j.link, j.sides.Inner, wanted, rows).Possible()
		m.along(outer)
	}
	matched := m.matching(j.Node, j.local, rows)
	if !matched.Failed.IsEmpty() {
		return nil, true
	}
	defer m.along(m.along(j.Slot))
	return m.valuesOf(j.sides.Inner, matched.Held)
}

func innerVars(j join) []*plan.Var {
	return slices.DeleteFunc(slices.Clone(j.sides.Inner.Free), func(v *plan.Var) bool { return v.Slot != j.Slot })
}

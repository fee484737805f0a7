package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// mostParts bounds the values of a column that splits a quantifier.
const mostParts = 32

// split divides a quantifier's rows by a column that decides which outer values matter, as the kind of a grant decides
// which field of a document it is compared with. The whole reads a tuple that seldom comes again. Each part reads less,
// so its results are worth keeping from one change to the next.
type split struct {
	by    *plan.Var
	parts []part
}

type part struct {
	code table.Code
	// reads lists the quantifier's free variables that can matter for these rows.
	reads []*plan.Var
}

// bySplit is semiJoin as a union of remembered parts. It leaves errors to semiJoin.
func (m *Machine) bySplit(j join, mask *roaring.Bitmap, size int) (_ Rows, applies bool) {
	if m.axis == m.plan.Row || !m.auditing || mask != m.samples && mask != m.world.Table(m.axis.Table).Rows() {
		return noRows, false
	}
	notes := m.notebook()
	s := notes.split(j.Node, func() *split { return m.findSplit(j.Node) })
	if s == nil {
		return noRows, false
	}
	column, results := m.column(s.by), make([]*roaring.Bitmap, len(s.parts))
	for i, part := range s.parts {
		key := partKey{node: j.Node, code: part.code, mask: mask}
		if key.values, applies = m.valuesBound(part.reads); !applies {
			return noRows, false
		}
		if results[i] = notes.recall(key); results[i] != nil {
			continue
		}
		from := candidates{count: column.Count(part.code), index: column, codes: []table.Code{part.code}}
		values, failed := m.matchingValues(j, from, mask, size)
		if failed {
			return noRows, false
		}
		rows := m.linked(j.link, j.sides.Outer, values, mask)
		if !rows.Failed.IsEmpty() {
			return noRows, false
		}
		results[i] = rows.Held
		notes.remember(key, rows.Held)
	}
	return Rows{Held: Union(results...), Failed: None}, true
}

// valuesBound encodes the variables by value, since a code may mean another in a later world. It reports false for an error.
func (m *Machine) valuesBound(vars []*plan.Var) (string, bool) {
	key := make([]byte, 0, 32)
	for _, v := range vars {
		if m.isOpen(v) {
			key = append(key, 0xff) // no value's encoding begins so
		} else if held := m.read(v); held.IsError() {
			return "", false
		} else {
			key = table.AppendValue(key, held)
		}
	}
	return string(key), true
}

// findSplit returns nil unless some column leaves each of its parts fewer fields of the protected row to read.
func (m *Machine) findSplit(n *plan.Node) *split {
	fields := func(vars []*plan.Var) int {
		return len(slices.DeleteFunc(slices.Clone(vars), func(v *plan.Var) bool { return v.Slot != m.plan.Row }))
	}
	for _, by := range n.Slot.Vars {
		column := m.column(by)
		if column.Distinct() > mostParts || column.Count(table.Failed) > 0 {
			continue
		}
		s := &split{by: by}
		for code := range column.Codes() {
			m.pinned[by.ID] = code
			live := m.appendLive(nil, n, by)
			s.parts = append(s.parts, part{code, slices.DeleteFunc(slices.Clone(n.Free), func(v *plan.Var) bool { return !slices.Contains(live, v) })})
		}
		m.pinned[by.ID] = table.Absent
		if !slices.ContainsFunc(s.parts, func(p part) bool { return fields(p.reads) == fields(n.Free) }) {
			return s
		}
	}
	return nil
}

// appendLive appends the variables that can affect n while the pinned one keeps its value.
func (m *Machine) appendLive(live []*plan.Var, n *plan.Node, pinned *plan.Var) []*plan.Var {
	if !slices.Contains(n.Free, pinned) && n.Slot != pinned.Slot {
		return append(live, n.Free...)
	}
	args := n.Args
	if n.Op == plan.Case && slices.Equal(args[0].Free, []*plan.Var{pinned}) {
		if when := m.eval(args[0]); !when.IsError() {
			args = []*plan.Node{arm(n, when)}
		}
	}
	for _, arg := range args {
		live = m.appendLive(live, arg, pinned)
	}
	return live
}

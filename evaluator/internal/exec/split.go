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
func (x *Executor) bySplit(j join, mask *roaring.Bitmap, size int) (_ Rows, applies bool) {
	if x.axis == x.plan.Row || !x.auditing || mask != x.samples && mask != x.snapshot.Table(x.axis.Table).Rows() {
		return noRows, false
	}
	notes := x.notebook()
	s := notes.split(j.Node, func() *split { return x.findSplit(j.Node) })
	if s == nil {
		return noRows, false
	}
	column, results := x.column(s.by), make([]*roaring.Bitmap, len(s.parts))
	for i, part := range s.parts {
		key := partKey{node: j.Node, code: part.code, mask: mask}
		if key.values, applies = x.valuesBound(part.reads); !applies {
			return noRows, false
		}
		if results[i] = notes.recall(key); results[i] != nil {
			continue
		}
		from := candidates{count: column.Count(part.code), index: column, codes: []table.Code{part.code}}
		values, failed := x.matchingValues(j, from, mask, size)
		if failed {
			return noRows, false
		}
		rows := x.linked(j.link, j.sides.Outer, values, mask)
		if !rows.Failed.IsEmpty() {
			return noRows, false
		}
		results[i] = rows.Held
		notes.remember(key, rows.Held)
	}
	return Rows{Held: Union(results...), Failed: None}, true
}

// valuesBound encodes the variables by value, since a code may mean another in a later snapshot. It reports false for an error.
func (x *Executor) valuesBound(vars []*plan.Var) (string, bool) {
	key := make([]byte, 0, 32)
	for _, v := range vars {
		if x.isOpen(v) {
			key = append(key, 0xff) // no value's encoding begins so
		} else if held := x.read(v); held.IsError() {
			return "", false
		} else {
			key = table.AppendValue(key, held)
		}
	}
	return string(key), true
}

// findSplit returns nil unless some column leaves each of its parts fewer fields of the protected row to read.
func (x *Executor) findSplit(n *plan.Node) *split {
	fields := func(vars []*plan.Var) int {
		return len(slices.DeleteFunc(slices.Clone(vars), func(v *plan.Var) bool { return v.Slot != x.plan.Row }))
	}
	for _, by := range n.Slot.Vars {
		column := x.column(by)
		if column.Distinct() > mostParts || column.Count(table.Failed) > 0 {
			continue
		}
		s := &split{by: by}
		for code := range column.Codes() {
			x.pinned[by.ID] = code
			live := x.appendLive(nil, n, by)
			s.parts = append(s.parts, part{code, slices.DeleteFunc(slices.Clone(n.Free), func(v *plan.Var) bool { return !slices.Contains(live, v) })})
		}
		x.pinned[by.ID] = table.Absent
		if !slices.ContainsFunc(s.parts, func(p part) bool { return fields(p.reads) == fields(n.Free) }) {
			return s
		}
	}
	return nil
}

// appendLive appends the variables that can affect n while the pinned one keeps its value.
func (x *Executor) appendLive(live []*plan.Var, n *plan.Node, pinned *plan.Var) []*plan.Var {
	if !slices.Contains(n.Free, pinned) && n.Slot != pinned.Slot {
		return append(live, n.Free...)
	}
	args := n.Args
	if n.Op == plan.Case && slices.Equal(args[0].Free, []*plan.Var{pinned}) {
		if when := x.eval(args[0]); !when.IsError() {
			args = []*plan.Node{arm(n, when)}
		}
	}
	for _, arg := range args {
		live = x.appendLive(live, arg, pinned)
	}
	return live
}

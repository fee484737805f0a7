package plan

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// quantify makes "for some slot in source, body", with all that does not read the slot moved outside.
func quantify(slot *Slot, source, body *Node) *Node {
	switch {
	case source.isFalse():
		return never
	case source.Op == Emit:
		return fill(body, slot, func(column int) *Node { return source.Args[column] })
	}
	body = preferOwnColumns(slot, dropNullTests(slot, body))
	if body.isFalse() {
		return never
	}
	inside, outside := split(body, func(n *Node) bool { return n.Generates || n.Reads(slot) })
	return and(and(outside...), binding(Exists, slot, nil, append([]*Node{source}, inside...)...))
}

// split divides the conjuncts of a formula into those that pass a test and the rest.
func split(formula *Node, test func(*Node) bool) (passed, rest []*Node) {
	for _, term := range conjuncts(formula) {
		if test(term) {
			passed = append(passed, term)
		} else {
			rest = append(rest, term)
		}
	}
	return passed, rest
}

// dropNullTests decides IS NULL for the slot's columns that are declared NOT NULL or that body compares.
// This is what turns an outer join with "IS NULL" into a plain "not exists".
func dropNullTests(slot *Slot, body *Node) *Node {
	var compared []*Var
	for _, term := range conjuncts(body) {
		for _, arg := range term.Args {
			if term.Op == Compare && arg.Op == Read {
				compared = append(compared, arg.Var)
			}
		}
	}
	filled := func(v *Var) bool {
		return v.Slot == slot && slot.Table != nil && v.Derived == nil &&
			(slot.Table.Columns[v.Column].NotNull || slices.Contains(compared, v))
	}
	return rewrite(body, func(n *Node) bool { return slices.ContainsFunc(n.Free, filled) }, func(n *Node) *Node {
		if n.Op == IsNull && n.Args[0].Op == Read && filled(n.Args[0].Var) {
			return never
		}
		return n
	})
}

// preferOwnColumns has the slot's subqueries read its own column wherever body equates that with an outer one.
// They then depend on the slot's row alone, and can be evaluated once for the whole table.
func preferOwnColumns(slot *Slot, body *Node) *Node {
	terms := conjuncts(body)
	for i := range terms {
		link := linkOf(terms[i], slot)
		if !terms[i].IsEquality() || !isPlainRead(link.Inner) || !isPlainRead(link.Outer) {
			continue
		}
		for j, term := range terms {
			if term.stateful && term.Reads(slot) && linkOf(term, slot).Inner == nil {
				terms[j] = substitute(term, func(v *Var) bool { return v == link.Outer.Var }, func(*Var) *Node { return link.Inner })
			}
		}
	}
	return and(terms...)
}

func isPlainRead(n *Node) bool { return n != nil && n.Op == Read && n.Var.plain }

// keyedRow finds a unique key of the slot's table that conditions equate with values of one other row.
// It returns a way to look the row's columns up, and the remaining conditions.
func keyedRow(slot *Slot, conditions *Node) (column func(int) *Node, rest *Node) {
	for _, keys := range slot.Table.Unique {
		terms := conjuncts(conditions)
		var args []*Node
		for _, key := range keys {
			at := slices.IndexFunc(terms, func(term *Node) bool { return equatedWith(term, slot, key) != nil })
			if at < 0 {
				break
			}
			args = append(args, equatedWith(terms[at], slot, key))
			terms = slices.Delete(terms, at, at+1)
		}
		// The step of a recursion keeps its join, by which it is known for a walk along edges.
		if from := onlySlot(args...); len(args) == len(keys) && from != nil && !from.previous {
			return func(column int) *Node {
				return strict(Lookup, &Detail{Table: slot.Table, Keys: keys, Column: column}, null, args...)
			}, and(terms...)
		}
	}
	return nil, nil
}

// equatedWith returns x if term is "the slot's column = x" and x does not read the slot.
func equatedWith(term *Node, slot *Slot, column int) *Node {
	link := linkOf(term, slot)
	if term.Op == Compare && link.Inner != nil && link.Inner.Op == Read && link.Inner.Var.Field == (Field{Column: column}) {
		return link.Outer
	}
	return nil
}

// overGroups quantifies over a grouping, and passes equalities on its keys down to its input,
// so that only the groups that are asked for are made.
func overGroups(slot *Slot, detail *Detail, input, body *Node) *Node {
	for _, term := range conjuncts(body) {
		for key := range detail.Width {
			if wanted := equatedWith(term, slot, key); wanted != nil {
				input = mapEmits(input, func(row *Node) *Node { return and(compare(value.Eq, row.Args[key], wanted), row) })
			}
		}
	}
	return quantify(slot, group(detail, input), body)
}

// joinOrder arranges items so that each, where it can be, is reached by a link from outside or from those before it.
func joinOrder[T any](items []T, slotsOf func(T) []*Slot, conditions *Node) []T {
	waiting := slices.Clone(items)
	ordered := make([]T, 0, len(items))
	isWaiting := func(v *Var) bool {
		return slices.ContainsFunc(waiting, func(item T) bool { return slices.Contains(slotsOf(item), v.Slot) })
	}
	pull := func(item T) (pull int) {
		for _, slot := range slotsOf(item) {
			for _, term := range conjuncts(conditions) {
				if outer := linkOf(term, slot).Outer; outer != nil && !slices.ContainsFunc(outer.Free, isWaiting) {
					pull = max(pull, 1+min(1, len(outer.Free)))
				}
			}
		}
		return pull
	}
	for len(waiting) > 0 {
		best := 0
		for i, item := range waiting {
			if pull(item) > pull(waiting[best]) {
				best = i
			}
		}
		ordered = append(ordered, waiting[best])
		waiting = slices.Delete(waiting, best, best+1)
	}
	return ordered
}

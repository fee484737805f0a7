package plan

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/tree"
)

// each says what must hold of a row of a query, or what that row generates.
type each func(columns []*Node) *Node

func (t *translator) exists(q *tree.Query) *Node {
	if q.Limit == 0 {
		return never
	}
	return t.unlimited(q, false, func([]*Node) *Node { return always })
}

// rows returns "for some row of q, body". counted says that repeated rows matter, as they do when body generates.
func (t *translator) rows(q *tree.Query, counted bool, body each) *Node {
	visible := func(columns []*Node) *Node { return body(columns[:q.Width]) }
	switch {
	case q.Limit == 0:
		return never
	case q.Limit < 0 || !counted && selectsConstants(q):
		return t.unlimited(q, counted, visible)
	}
	slot := t.newSlot(nil)
	first := top(&Detail{Order: q.Order, Limit: q.Limit, Width: q.Width}, t.unlimited(q, true, emit))
	return quantify(slot, first, body(t.columns(slot, q.Width)))
}

func selectsConstants(q *tree.Query) bool {
	return q.Select != nil && !slices.ContainsFunc(q.Select.Columns[:q.Width], func(e tree.Expr) bool {
		_, isConst := e.(*tree.Const)
		return !isConst
	})
}

func (t *translator) columns(slot *Slot, width int) []*Node {
	columns := make([]*Node, width)
	for i := range columns {
		columns[i] = t.read(slot, Field{Column: i}, false)
	}
	return columns
}

// unlimited is rows without the query's TOP, and with the columns that only its ORDER BY reads.
func (t *translator) unlimited(q *tree.Query, counted bool, body each) *Node {
	if q.Recursive {
		return t.recursion(q, counted, body)
	}
	all := func(counted bool, body each) *Node {
		if q.Select != nil {
			return t.block(q.Select, counted, body)
		}
		return or(t.rows(q.Left, counted, body), t.rows(q.Right, counted, body))
	}
	if !q.Distinct || !counted {
		return all(counted, body)
	}
	width := q.Width
	if q.Select != nil {
		width = len(q.Select.Columns)
	}
	slot := t.newSlot(nil)
	return overGroups(slot, &Detail{Width: width}, all(true, emit), body(t.columns(slot, width)))
}

func (t *translator) block(s *tree.Select, counted bool, body each) *Node {
	from := func(body *Node) *Node { return t.from(s.From, and(t.is(s.Where, true), body)) }
	if s.Groups == nil {
		return from(body(t.list(s.Columns)))
	}
	slot := t.groupSlot(s.Groups)
	perGroup := and(t.is(s.Groups.Having, true), body(t.list(s.Columns)))
	input := t.list(s.Groups.Keys)
	detail := &Detail{Width: len(input)}
	if !counted && len(input) > 0 && len(s.Groups.Aggregates) == 0 {
		return from(fill(perGroup, slot, func(column int) *Node { return input[column] }))
	}
	for _, aggregate := range s.Groups.Aggregates {
		input = append(input, t.value(aggregate.Argument))
		detail.Aggregates = append(detail.Aggregates, Aggregate{Fold: aggregate.Fold, Distinct: aggregate.Distinct})
	}
	return overGroups(slot, detail, from(emit(input)), perGroup)
}

// from returns "for some row of the FROM clause, body".
func (t *translator) from(from tree.From, body *Node) *Node {
	if body.isFalse() {
		return never
	}
	switch from := from.(type) {
	case *tree.Source:
		return t.source(from, body)
	case *tree.Join:
		if from.Outer {
			return t.from(from.Left, t.optional(from.Right, t.is(from.On, true), body))
		}
		if from.Lateral {
			return t.from(from.Left, t.from(from.Right, and(t.is(from.On, true), body)))
		}
		items, on := t.innerJoin(from)
		body = and(on, body)
		for _, item := range slices.Backward(joinOrder(items, t.slotsOf, body)) {
			body = t.from(item, body)
		}
		return body
	default:
		return body
	}
}

func (t *translator) source(source *tree.Source, body *Node) *Node {
	slot := t.slot(source)
	switch {
	case source.Previous != nil:
		return body // the recursion binds its slot
	case source.Elements != nil:
		return overElements(slot, t.value(source.Elements), body)
	case source.Query != nil:
		return t.rows(source.Query, body.Generates, func(columns []*Node) *Node {
			return fill(body, slot, func(column int) *Node { return columns[column] })
		})
	}
	if column, rest := keyedRow(slot, body); column != nil {
		return and(not(isNull(column(Present))), fill(dropNullTests(slot, rest), slot, column))
	}
	return quantify(slot, scanAll, body)
}

// innerJoin lists what a chain of inner joins brings together, and its conditions.
func (t *translator) innerJoin(from tree.From) (items []tree.From, on *Node) {
	join, isJoin := from.(*tree.Join)
	if !isJoin || join.Outer || join.Lateral {
		return []tree.From{from}, always
	}
	left, leftOn := t.innerJoin(join.Left)
	right, rightOn := t.innerJoin(join.Right)
	return append(left, right...), and(leftOn, rightOn, t.is(join.On, true))
}

// optional is the right side of an outer join: body holds of a match, or there is none and body holds of NULLs.
func (t *translator) optional(right tree.From, on, body *Node) *Node {
	if source, isSource := right.(*tree.Source); isSource && source.Table != nil {
		slot := t.slot(source)
		if column, rest := keyedRow(slot, on); column != nil {
			matches := fill(rest, slot, column)
			return fill(body, slot, func(i int) *Node { return choose(matches, column(i), null) })
		}
	}
	slots := t.slotsOf(right)
	inside, outside := split(body, func(n *Node) bool { return n.Generates || slices.ContainsFunc(slots, n.Reads) })
	if len(inside) == 0 {
		return body
	}
	unmatched := substitute(and(inside...), func(v *Var) bool { return slices.Contains(slots, v.Slot) }, func(*Var) *Node { return null })
	return and(and(outside...), or(t.from(right, and(on, and(inside...))), and(not(t.from(right, on)), unmatched)))
}

func (t *translator) slotsOf(from tree.From) []*Slot {
	switch from := from.(type) {
	case *tree.Source:
		if from.Previous != nil {
			return nil
		}
		return []*Slot{t.slot(from)}
	case *tree.Join:
		return append(t.slotsOf(from.Left), t.slotsOf(from.Right)...)
	default:
		return nil
	}
}

package plan

import (
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// translator makes the formula of one restriction, parameter or roles query.
type translator struct {
	*scope
	planner *Planner
	user    *Slot
	sources map[*tree.Source]*Slot
	groups  map[*tree.Groups]*Slot
	values  map[tree.Expr]*Node
	tests   map[test]*Node
	// previous has the slot of each recursion whose step is being translated.
	previous map[*tree.Query]*Slot
	// plain says that nothing may be derived for the formula.
	plain bool
}

type test struct {
	of   tree.Expr
	want bool
}

func (p *Planner) newTranslator() *translator {
	t := &translator{
		scope: &scope{}, planner: p,
		sources: map[*tree.Source]*Slot{}, groups: map[*tree.Groups]*Slot{},
		values: map[tree.Expr]*Node{}, tests: map[test]*Node{}, previous: map[*tree.Query]*Slot{},
	}
	t.user = t.slot(p.user)
	t.user.IsUser = true
	return t
}

func (t *translator) slot(source *tree.Source) *Slot {
	if source.Previous != nil {
		return t.previous[source.Previous]
	}
	if t.sources[source] == nil {
		t.sources[source] = t.newSlot(source.Table)
	}
	return t.sources[source]
}

func (t *translator) groupSlot(groups *tree.Groups) *Slot {
	if t.groups[groups] == nil {
		t.groups[groups] = t.newSlot(nil)
	}
	return t.groups[groups]
}

// is returns the formula that e has the wanted truth value.
func (t *translator) is(e tree.Expr, want bool) *Node {
	key := test{e, want}
	if t.tests[key] == nil {
		t.tests[key] = t.translateTest(e, want)
	}
	return t.tests[key]
}

func (t *translator) translateTest(e tree.Expr, want bool) *Node {
	switch e := e.(type) {
	case *tree.And:
		return t.junction(e.Terms, want, want)
	case *tree.Or:
		return t.junction(e.Terms, want, !want)
	case *tree.Not:
		return t.is(e.Operand, !want)
	case *tree.IsNull:
		return expect(want, isNull(t.value(e.Operand)))
	case *tree.Exists:
		return expect(want, t.exists(e.Query))
	case *tree.In:
		return t.in(e, want)
	case *tree.Compare:
		op := e.Op
		if !want {
			op = op.Negate()
		}
		return t.testOf(e.Left, func(left *Node) *Node {
			return t.testOf(e.Right, func(right *Node) *Node { return compare(op, left, right) })
		})
	case *tree.Reached:
		return compare(map[bool]value.Op{true: value.Le, false: value.Gt}[want], t.value(e.Instant), t.now())
	case *tree.Case:
		return t.arms(e, either, func(arm tree.Expr) *Node { return t.is(arm, want) })
	case *tree.Call:
		if e.Func.Terms != nil {
			return indexable(t.value(e), want)
		}
		return isValue(t.value(e), want)
	case *tree.Coalesce:
		// In COALESCE(x, FALSE) only x can be true.
		if last, isConst := e.Operands[len(e.Operands)-1].(*tree.Const); isConst && len(e.Operands) == 2 && last.Value == value.Bool(!want) {
			return t.is(e.Operands[0], want)
		}
		return isValue(t.value(e), want)
	case *tree.Const, *tree.Column, *tree.Grouped, *tree.ParameterValue, *tree.Lookup, *tree.Scalar:
		return t.testOf(e, func(n *Node) *Node { return isValue(n, want) })
	default:
		panic(fmt.Sprintf("plan: no translation for %T", e))
	}
}

// testOf applies a test, which NULL must fail, to a value. It unnests a subquery for one row by a key that comes from several
// sources, such as the user's membership of the row's channel. As a value that would be computed for each pair of them.
func (t *translator) testOf(e tree.Expr, test func(*Node) *Node) *Node {
	n := t.value(e)
	if subquery, is := e.(*tree.Scalar); is && subquery.Keyed && subquery.Query.Select != nil && subquery.Query.Select.Groups == nil && len(n.Free) > 0 && onlySlot(n) == nil {
		return t.rows(subquery.Query, false, func(columns []*Node) *Node { return test(columns[0]) })
	}
	return test(n)
}

func isValue(n *Node, want bool) *Node { return compare(value.Eq, n, constant(value.Bool(want))) }

// indexable spells a test such as x = ANY(list) with Overlaps, which an inverted index serves.
func indexable(test *Node, want bool) *Node {
	if test.Op != Call {
		return isValue(test, want) // its arguments were constants
	}
	terms := test.Func.Terms
	overlaps := newNode(Overlaps, &Detail{Func: test.Func}, test.Args...)
	switch {
	case want && terms.Exact:
		return overlaps
	case want:
		return and(overlaps, isValue(test, true))
	case !terms.Exact:
		return isValue(test, false)
	}
	decided := not(isNull(test.Args[1]))
	if terms.Undecided != nil {
		decided = isValue(call(terms.Undecided, test.Args[1]), false)
	}
	return and(not(overlaps), not(isNull(test.Args[0])), decided)
}

func expect(want bool, formula *Node) *Node {
	if want {
		return formula
	}
	return not(formula)
}

func (t *translator) junction(terms []tree.Expr, want, all bool) *Node {
	tests := make([]*Node, len(terms))
	for i, term := range terms {
		tests[i] = t.is(term, want)
	}
	if all {
		return and(tests...)
	}
	return or(tests...)
}

func (t *translator) arms(e *tree.Case, join func(when, then, otherwise *Node) *Node, translate func(tree.Expr) *Node) *Node {
	result := translate(e.Else)
	for i := len(e.Arms) - 1; i >= 0; i-- {
		result = join(t.is(e.Arms[i].When, true), translate(e.Arms[i].Then), result)
	}
	return result
}

// in is true when a row matches, and false when no row matches or could, were its NULLs known.
func (t *translator) in(e *tree.In, want bool) *Node {
	left := t.list(e.Left)
	match := func(i int, column *Node) *Node {
		if h := e.Hierarchy; h != nil {
			return strict(DescendsFrom, &Detail{Table: h.Table, Edge: Edge{Field{Column: h.Key}, Field{Column: h.Parent}}}, never, left[i], column)
		}
		return compare(value.Eq, left[i], column)
	}
	someRow := func(test func(i int, column *Node) *Node) *Node {
		return t.rows(e.Query, false, func(columns []*Node) *Node {
			tests := make([]*Node, len(left))
			for i := range left {
				tests[i] = test(i, columns[i])
			}
			return and(tests...)
		})
	}
	switch {
	case want:
		return someRow(match)
	case len(left) == 1:
		// Taken apart, the match stays an equality that an index can serve.
		return not(or(
			someRow(match),
			someRow(func(_ int, column *Node) *Node { return isNull(column) }),
			and(isNull(left[0]), t.exists(e.Query)),
		))
	default:
		return not(someRow(func(i int, column *Node) *Node { return or(match(i, column), isNull(left[i]), isNull(column)) }))
	}
}

func (t *translator) list(exprs []tree.Expr) []*Node {
	nodes := make([]*Node, len(exprs))
	for i, e := range exprs {
		nodes[i] = t.value(e)
	}
	return nodes
}

func (t *translator) value(e tree.Expr) *Node {
	if t.values[e] == nil {
		t.values[e] = t.translateValue(e)
	}
	return t.values[e]
}

func (t *translator) translateValue(e tree.Expr) *Node {
	switch e := e.(type) {
	case *tree.Const:
		return constant(e.Value)
	case *tree.Column:
		return t.read(t.slot(e.Source), Field{Column: e.Index}, e.Type.Plain())
	case *tree.Grouped:
		return t.read(t.groupSlot(e.Groups), Field{Column: e.Index}, false)
	case *tree.ParameterValue:
		return t.valueOf(t.planner.parameter(e.Parameter), t.user)
	case *tree.Lookup:
		return strict(Lookup, &Detail{Table: e.Table, Keys: e.Keys, Column: e.Column}, null, t.list(e.Arguments)...)
	case *tree.Call:
		return call(e.Func, t.list(e.Arguments)...)
	case *tree.Case:
		return t.arms(e, choose, t.value)
	case *tree.Coalesce:
		result := null
		for i := len(e.Operands) - 1; i >= 0; i-- {
			if operand := t.value(e.Operands[i]); result.isNull() {
				result = operand
			} else {
				result = choose(isNull(operand), result, operand)
			}
		}
		return result
	case *tree.Scalar:
		return scalar("", t.rows(e.Query, true, emit))
	case *tree.IsNull, *tree.Exists:
		return t.is(e, true)
	case *tree.And, *tree.Or, *tree.Not, *tree.Compare, *tree.In, *tree.Reached:
		return choose(t.is(e, true), always, choose(t.is(e, false), never, null))
	default:
		panic(fmt.Sprintf("plan: no translation for %T", e))
	}
}

package bind

import (
	"math"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

func (b *binder) array(e *syntax.Array) operand {
	if len(e.Elements) == 0 {
		return b.failf(e, "an empty ARRAY[] needs a cast, as in ARRAY[]::integer[]")
	}
	u := b.unite(e, b.exprs(e.Elements), 0)
	if _, err := value.ArrayOf(u.of); u.invalid || !b.check(e, err) {
		return invalid()
	}
	return operand{expr: call(value.MakeArray(b.collated(u.of), len(u.values)), b.span(e), u.values...)}
}

func (b *binder) subscript(e *syntax.Subscript) operand {
	list := b.expr(e.Operand)
	switch {
	case list.invalid:
		return list
	case list.typ().Same(value.JSONBType) && !e.Slice:
		step := b.assign(e, b.expr(e.High), value.TextType)
		return b.operator(e, "#>", list, operand{expr: call(value.MakeArray(step.typ(), 1), tree.Span{}, step.expr), invalid: step.invalid})
	case !list.typ().IsArray() || e.Chained:
		return b.failf(e, "a subscript needs an array, and only one dimension is supported")
	}
	bound := func(e syntax.Expr, missing int64) tree.Expr {
		if e == nil {
			return constant(value.Int(missing), value.IntType, tree.Span{})
		}
		return b.assign(e, b.expr(e), value.IntType).expr
	}
	if e.Slice {
		return operand{expr: call(value.Slice(list.typ()), b.span(e), list.expr, bound(e.Low, math.MinInt32), bound(e.High, math.MaxInt32))}
	}
	return operand{expr: call(value.Subscript(list.typ()), b.span(e), list.expr, bound(e.High, 0))}
}

// anyOf adds the test for an empty array, since NULL = ANY('{}') is false and a Call with a NULL argument is NULL.
func (b *binder) anyOf(e *syntax.Any) operand {
	op := comparisons[e.Operator]
	left, array := b.withOperators(e, b.expr(e.Left)), b.withOperators(e, b.expr(e.Array))
	if array.untyped != nil && b.sql == nil {
		return b.failf(e.Array, "ANY needs an array column; for a list of literals, write IN (…)")
	}
	if t, err := value.ArrayOf(left.typ()); err == nil {
		array = b.settle(e, array, t)
	}
	if array.typ().IsArray() {
		left = b.settle(e, left, array.typ().Element())
	}
	if left.invalid || array.invalid {
		return invalid()
	}
	f, err := value.Any(op, left.typ(), array.typ())
	if !b.check(e, err) {
		return invalid()
	}
	return operand{expr: placed(throughArrays(array.expr, func(list tree.Expr) tree.Expr {
		if rows := rowsOfArray(list); rows != nil && op == value.Eq {
			return b.inQuery(e, []operand{left.plain()}, plainResult(rows, []string{""}))
		}
		return and(tree.Span{}, call(f, b.span(e), left.expr, list), call(value.HasElements(array.typ()), tree.Span{}, list))
	}), b.span(e))}
}

// The order of the elements of ARRAY(SELECT …) is up to PostgreSQL's plan, so that array is never made. It is bound as a
// placeholder that holds its query, and the tests that do not depend on the order replace it:
// x = ANY(ARRAY(SELECT …)) becomes x IN (SELECT …).

const arrayOfRows = "ARRAY(SELECT)"

const arrayOfRowsAdvice = "an array that is collected from rows, by ARRAY(SELECT …) or array_agg, has no fixed order, " +
	"so it can be used only with = ANY, <> ALL, &&, unnest and IS NULL; test the rows with EXISTS or IN"

func (b *binder) arrayOf(e *syntax.ArrayOf) operand {
	r := b.query(e.Query, false)
	if r.broken {
		return invalid()
	}
	if len(r.columns) != 1 || r.columns[0].typ().IsArray() {
		return b.failf(e, "ARRAY(SELECT …) needs one column, which is not itself an array")
	}
	t, err := value.ArrayOf(r.columns[0].typ())
	if !b.check(e, err) {
		return invalid()
	}
	return b.placeholder(e, &value.Func{Name: arrayOfRows, Result: t}, &tree.Exists{Node: predicate(tree.Span{}), Query: r.query})
}

// rowsOfArray returns the query of an ARRAY(SELECT …), or nil for any other expression.
func rowsOfArray(e tree.Expr) *tree.Query {
	if call, isCall := e.(*tree.Call); isCall && call.Func.Name == arrayOfRows {
		return call.Arguments[0].(*tree.Exists).Query
	}
	return nil
}

// collectsRows reports whether an array may be an ARRAY(SELECT …), perhaps as an arm of a CASE or a COALESCE.
func collectsRows(e tree.Expr) bool {
	switch e := e.(type) {
	case *tree.Case:
		return collectsRows(e.Else) || slices.ContainsFunc(e.Arms, func(arm tree.Arm) bool { return collectsRows(arm.Then) })
	case *tree.Coalesce:
		return slices.ContainsFunc(e.Operands, collectsRows)
	default:
		return rowsOfArray(e) != nil
	}
}

// throughArrays applies a test to an array. If that may be an ARRAY(SELECT …), it tests each of the arms that give it.
func throughArrays(e tree.Expr, test func(list tree.Expr) tree.Expr) tree.Expr {
	if !collectsRows(e) {
		return test(e)
	}
	switch e := e.(type) {
	case *tree.Case:
		tested := &tree.Case{Node: predicate(tree.Span{}), Else: throughArrays(e.Else, test)}
		for _, arm := range e.Arms {
			tested.Arms = append(tested.Arms, tree.Arm{When: arm.When, Then: throughArrays(arm.Then, test)})
		}
		return tested
	case *tree.Coalesce:
		last := len(e.Operands) - 1
		tested := throughArrays(e.Operands[last], test)
		for _, operand := range slices.Backward(e.Operands[:last]) {
			tested = when(throughArrays(operand, isNullArray), tested, throughArrays(operand, test))
		}
		return tested
	default:
		return test(e)
	}
}

// isNullArray is isNull for what may be an ARRAY(SELECT …), which never is.
func isNullArray(e tree.Expr) tree.Expr {
	if rowsOfArray(e) != nil {
		return boolean(false)
	}
	return isNull(e)
}

// overlapsRows binds && where one side is collected from rows, and reports whether one is.
func (b *binder) overlapsRows(at syntax.Node, collected, other operand) (operand, bool) {
	if !collectsRows(collected.expr) {
		collected, other = other, collected
	}
	if !collectsRows(collected.expr) || other.invalid {
		return operand{}, false
	}
	other = b.settle(at, other, collected.typ())
	isElement, err := value.Any(value.Eq, collected.typ().Element(), other.typ())
	if !b.check(at, err) {
		return invalid(), true
	}
	overlaps := throughArrays(collected.expr, func(list tree.Expr) tree.Expr {
		rows := rowsOfArray(list)
		if rows == nil {
			return b.builtin(at, value.PostgreSQL.Lookup("&&"), []operand{{expr: list}, other}).expr
		}
		source := &tree.Source{Query: rows}
		shared := exists(source, call(isElement, tree.Span{}, column(source, 0, tree.Span{}), other.expr), tree.Span{})
		return or(tree.Span{}, shared, and(tree.Span{}, isNull(other.expr), null(value.BoolType)))
	})
	return operand{expr: placed(overlaps, b.span(at))}, true
}

package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// This file warns of conditions that do not test what their author meant them to. Such a condition can grant every row.
//
// Templates make constant conditions on purpose, as in "#Parameter(1)" = "", so only what was written in one piece counts.

func (b *binder) suspectf(at syntax.Node, format string, args ...any) {
	if span := at.Range(); b.text.Verbatim(span.Start, span.End) {
		d := b.errorf(at, format, args...)
		d.Warning, d.Topic = true, diag.Accident
	}
}

// review looks at an expression that has just been bound.
func (b *binder) review(e syntax.Expr, bound tree.Expr) {
	if !b.quotedColumns(e) {
		b.constantCondition(e, bound)
	}
}

// quotedColumns warns of the strings among e's operands that stand where a column would, and reports whether there are any.
func (b *binder) quotedColumns(e syntax.Expr) bool {
	switch e := e.(type) {
	case *syntax.Binary:
		_, compares := comparisons[e.Operator]
		if isLiteral(e.Left) && isLiteral(e.Right) && !b.text.Verbatim(e.Start, e.End) {
			return false
		}
		return b.quotedColumn(e.Left) || (compares || e.Operator == syntax.DistinctFrom) && b.expectsColumn(e.Left, e.Right) && b.quotedColumn(e.Right)
	case *syntax.In:
		return slices.ContainsFunc(e.Left, b.quotedColumn) ||
			slices.ContainsFunc(e.List, func(item syntax.Expr) bool { return b.expectsColumn(e.Left[0], item) && b.quotedColumn(item) })
	case *syntax.Any:
		return b.quotedColumn(e.Left) || b.quotedColumn(e.Array)
	case *syntax.Like:
		return b.quotedColumn(e.Operand) || isLiteral(e.Operand) && b.quotedColumn(e.Pattern)
	case *syntax.Between:
		return b.quotedColumn(e.Operand) || b.quotedColumn(e.Low) || b.quotedColumn(e.High)
	case *syntax.IsNull:
		return b.quotedColumn(e.Operand)
	case *syntax.Cast:
		return b.quotedColumn(e.Operand)
	case *syntax.Case:
		return b.quotedColumn(e.Operand)
	case *syntax.Coalesce:
		return b.quotedColumn(e.Operands[0])
	case *syntax.Call:
		return len(e.Arguments) > 0 && b.quotedColumn(e.Arguments[0])
	default:
		return false
	}
}

// expectsColumn reports whether a string to the right of a comparison is more likely a column than a value.
// In kind = "area" it is a value even if there is a column area. Beside a literal, a key or its own namesake it is not.
func (b *binder) expectsColumn(left, right syntax.Expr) bool {
	name := b.columnNamedBy(right)
	if name == "" {
		return false
	}
	if parameter, isParameter := left.(*syntax.Parameter); isParameter && (syntax.IsCurrentUser(parameter.Name) || syntax.SameName(parameter.Name, name)) {
		return true
	}
	if names := pathOf(left); len(names) > 1 && matches(names[len(names)-1], name) {
		return true
	}
	return b.keys[left] || isLiteral(left) && b.text.Verbatim(left.Range().Start, left.Range().End)
}

// columnNamedBy returns the content of a double-quoted string that is the name of a column in scope, or else "".
func (b *binder) columnNamedBy(e syntax.Expr) string {
	literal, isLiteral := e.(*syntax.Literal)
	if !isLiteral || !literal.DoubleQuoted {
		return ""
	}
	isName := func(name string) bool { return syntax.SameName(name, literal.Text) }
	for s := b.scope; s != nil; s = s.parent {
		if s.filter(func(source *binding) bool { return slices.ContainsFunc(source.names(), isName) }) != nil {
			return literal.Text
		}
	}
	return ""
}

func (b *binder) quotedColumn(e syntax.Expr) bool {
	name := b.columnNamedBy(e)
	if name != "" {
		b.suspectf(e, "%q is a string here, not the column of that name; write `%[2]s` for the column, or '%[2]s' for the string", name, name)
	}
	return name != ""
}

func isLiteral(e syntax.Expr) bool {
	_, is := e.(*syntax.Literal)
	return is
}

func isLiteralOf(kind syntax.LiteralKind) func(syntax.Expr) bool {
	return func(e syntax.Expr) bool {
		literal, is := e.(*syntax.Literal)
		return is && literal.Kind == kind
	}
}

// constantCondition passes over TRUE, FALSE and 1 = 1, which are constant on purpose.
func (b *binder) constantCondition(e syntax.Expr, bound tree.Expr) {
	const readsNothing = "this reads no column and no parameter, so it is the same for every row and user"
	isNull, isString := isLiteralOf(syntax.Null), isLiteralOf(syntax.String)
	switch e := e.(type) {
	case *syntax.Binary:
		if _, compares := comparisons[e.Operator]; !compares {
			return
		}
		switch compare, _ := bound.(*tree.Compare); {
		case isNull(e.Left) || isNull(e.Right):
			b.suspectf(e, "a comparison with NULL is never true, nor is its negation; write IS NULL or IS NOT NULL")
		case isLiteral(e.Left) && isLiteral(e.Right) && (isString(e.Left) || isString(e.Right)):
			b.suspectf(e, readsNothing)
		case compare != nil && isField(compare.Left) && sameExpr(compare.Left, compare.Right):
			b.suspectf(e, "both sides are the same field of the same row; if one is meant to be the outer query's, put that query's alias before it")
		}
	case *syntax.In:
		if e.List != nil && isString(e.Left[0]) && !slices.ContainsFunc(e.List, func(item syntax.Expr) bool { return !isLiteral(item) }) {
			b.suspectf(e, readsNothing)
		}
	case *syntax.Like:
		if isLiteral(e.Operand) && isLiteral(e.Pattern) {
			b.suspectf(e, readsNothing)
		}
	case *syntax.Not:
		if in, isIn := e.Operand.(*syntax.In); isIn && slices.ContainsFunc(in.List, isNull) {
			b.suspectf(e, "NOT IN is never true when its list holds NULL; take the NULL out, and add IS NOT NULL if that is meant")
		}
	case *syntax.IsNull:
		b.neverNull(e, bound)
	case *syntax.Between, *syntax.Logic:
		b.contradiction(e, bound)
	default:
	}
}

func isField(e tree.Expr) bool {
	_, isColumn := e.(*tree.Column)
	_, isLookup := e.(*tree.Lookup)
	return isColumn || isLookup
}

// neverNull looks only at the protected row, since an outer join can leave any other absent.
func (b *binder) neverNull(e *syntax.IsNull, bound tree.Expr) {
	test, _ := bound.(*tree.IsNull)
	if test == nil {
		return
	}
	c, isColumn := test.Operand.(*tree.Column)
	if isString := isLiteralOf(syntax.String); isString(e.Operand) {
		b.suspectf(e, "a string is never NULL, so this is the same for every row")
	} else if isColumn && c.Source == b.row && c.Source.Table.Columns[c.Index].NotNull {
		b.suspectf(e, "%s is declared NOT NULL, so this is the same for every row", c.Source.Table.Columns[c.Index].Name)
	}
}

// mostTermsReviewed bounds a search that is quadratic.
const mostTermsReviewed = 200

// contradiction finds x = 1 AND x = 2, which is never true, and x <> 1 OR x <> 2, which is never false.
func (b *binder) contradiction(at syntax.Node, bound tree.Expr) {
	var terms []tree.Expr
	or, isOr := bound.(*tree.Or)
	if and, isAnd := bound.(*tree.And); isAnd {
		terms = and.Terms
	} else if isOr {
		terms = or.Terms
	}
	var seen []limit
	for _, term := range terms[:min(len(terms), mostTermsReviewed)] {
		compare, isCompare := term.(*tree.Compare)
		if !isCompare || !isField(compare.Left) {
			continue
		}
		fixed, isConst := compare.Right.(*tree.Const)
		if !isConst || fixed.Value.IsNull() || b.fromParameters[fixed] {
			continue
		}
		next := limit{compare.Left, compare.Op, fixed.Value}
		if isOr {
			next.op = next.op.Negate()
		}
		switch {
		case !slices.ContainsFunc(seen, next.excludes):
			seen = append(seen, next)
		case isOr:
			b.suspectf(at, "every value passes one of these comparisons, so this is never false; is AND meant?")
			return
		default:
			b.suspectf(at, "no value passes all of these comparisons, so this is never true")
			return
		}
	}
}

// limit is a comparison of a field with a constant.
type limit struct {
	field tree.Expr
	op    value.Op
	value value.Value
}

// excludes reports whether no value of the field can pass both limits.
func (l limit) excludes(other limit) bool {
	direction := func(op value.Op) int {
		return map[value.Op]int{value.Lt: -1, value.Le: -1, value.Gt: 1, value.Ge: 1}[op]
	}
	switch {
	case !sameExpr(l.field, other.field):
		return false
	case l.op == value.Eq:
		return !other.op.Holds(l.value, other.value)
	case other.op == value.Eq:
		return !l.op.Holds(other.value, l.value)
	default:
		return direction(l.op)*direction(other.op) < 0 && (!l.op.Holds(other.value, l.value) || !other.op.Holds(l.value, other.value))
	}
}

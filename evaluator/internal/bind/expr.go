package bind

import (
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

func (b *binder) expr(e syntax.Expr) operand {
	if b.exhausted(e) {
		return invalid()
	}
	o := b.unreviewed(e)
	if b.sql != nil {
		return o
	}
	if o.link != nil || o.self != nil {
		b.keys[e] = true
	}
	b.review(e, o.expr)
	return o
}

func (b *binder) unreviewed(e syntax.Expr) operand {
	switch e := e.(type) {
	case *syntax.Literal:
		return b.literal(e)
	case *syntax.Value:
		return b.named(e)
	case *syntax.Path:
		return b.path(e.Names)
	case *syntax.Field:
		return b.field(e)
	case *syntax.Parameter:
		return b.parameter(e)
	case *syntax.Subquery:
		return b.scalar(e)
	case *syntax.Case:
		return b.caseOf(e)
	case *syntax.Binary:
		return b.binary(e)
	case *syntax.Negate:
		return b.operator(e, "-", b.expr(e.Operand))
	case *syntax.Call:
		return b.function(e)
	case *syntax.Coalesce:
		return b.coalesce(e)
	case *syntax.ValueType:
		return b.typeOf(e, b.expr(e.Operand))
	case *syntax.Like:
		return b.like(e)
	case *syntax.Any:
		return b.anyOf(e)
	case *syntax.Cast:
		return b.cast(e)
	case *syntax.Type:
		return b.typeNamed(e)
	case *syntax.Refs:
		return b.refs(e)
	case *syntax.Logic:
		return operand{expr: b.logic(e)}
	case *syntax.Not:
		return operand{expr: not(b.span(e), b.condition(e.Operand, "NOT"))}
	case *syntax.IsNull:
		return operand{expr: placed(throughArrays(b.expr(e.Operand).expr, isNullArray), b.span(e))}
	case *syntax.Between:
		o := b.expr(e.Operand)
		low, high := b.compare(e, value.Ge, o, b.expr(e.Low)), b.compare(e, value.Le, o, b.expr(e.High))
		return operand{expr: and(b.span(e), placed(low, tree.Span{}), placed(high, tree.Span{}))}
	case *syntax.In:
		return operand{expr: b.in(e)}
	case *syntax.Exists:
		return operand{expr: b.exists(e)}
	case *syntax.Array:
		return b.array(e)
	case *syntax.ArrayOf:
		return b.arrayOf(e)
	case *syntax.Subscript:
		return b.subscript(e)
	case *syntax.Star, *syntax.Tuple:
		return b.failf(e, "this cannot stand as a value")
	default:
		panic(fmt.Sprintf("bind: unexpected expression %T", e))
	}
}

func (b *binder) exprs(list []syntax.Expr) []operand {
	operands := make([]operand, len(list))
	for i, e := range list {
		operands[i] = b.expr(e)
	}
	return operands
}

// condition binds what the keyword needs to be a boolean.
func (b *binder) condition(e syntax.Expr, keyword string) tree.Expr {
	b.quotedColumn(e)
	o := b.settle(e, b.expr(e), value.BoolType)
	if o.mixed.primitives {
		return b.asCondition(e, o)
	}
	if !o.typ().IsBool() {
		b.errorf(e, "%s needs a condition, and this is of type %s; compare it with something", keyword, o.typ())
		return null(value.BoolType)
	}
	return o.expr
}

// optional is condition for a clause that may be absent.
func (b *binder) optional(e syntax.Expr, keyword string) tree.Expr {
	if e == nil {
		return boolean(true)
	}
	return b.condition(e, keyword)
}

func (b *binder) logic(e *syntax.Logic) tree.Expr {
	keyword, join := "AND", and
	if e.Or {
		keyword, join = "OR", or
	}
	terms := make([]tree.Expr, len(e.Terms))
	for i, term := range e.Terms {
		terms[i] = b.condition(term, keyword)
	}
	return join(b.span(e), terms...)
}

func (b *binder) field(e *syntax.Field) operand {
	if parameter, ok := e.Operand.(*syntax.Parameter); ok && syntax.IsCurrentUser(parameter.Name) {
		return b.follow(b.currentUser(parameter), e.Start, e.Names)
	}
	return b.follow(b.expr(e.Operand), e.Start, e.Names)
}

func (b *binder) caseOf(e *syntax.Case) operand {
	var subject operand
	if e.Operand != nil {
		subject = b.expr(e.Operand)
	}
	var conditions []tree.Expr
	var results []operand
	for _, arm := range e.Arms {
		if e.Operand != nil {
			conditions = append(conditions, placed(b.compare(arm.When, value.Eq, subject, b.expr(arm.When)), tree.Span{}))
		} else {
			conditions = append(conditions, b.condition(arm.When, "WHEN"))
		}
		results = append(results, b.expr(arm.Then))
	}
	if e.Else == nil {
		return b.choose(e, conditions, append(results, nullOperand()))
	}
	return b.choose(e, conditions, append(results, b.expr(e.Else)))
}

func (b *binder) coalesce(e *syntax.Coalesce) operand {
	parts := b.exprs(e.Operands)
	u := b.unite(e, parts, 0)
	if u.invalid {
		return invalid()
	}
	last := len(parts) - 1
	u.expr = &tree.Coalesce{Node: tree.Node{Type: u.of, Span: b.span(e)}, Operands: u.values}
	u.nullable = parts[last].nullable
	if u.tags != nil {
		var conditions []tree.Expr
		for _, v := range u.values[:last] {
			conditions = append(conditions, notNull(v))
		}
		if u.mixed.tag = u.tags[0]; last > 0 {
			u.mixed.tag = choice(conditions, u.tags, tree.Node{Type: value.TextType})
		}
	}
	return u.operand
}

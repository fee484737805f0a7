package bind

import (
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// A field of several types may hold primitives beside references. Each is then a key like any other, under one of these tags.
var primitiveTags = []string{"boolean", "number", "string", "date"}

// The keys of the booleans are no row's, so they need no tag to be told apart, and keep their meaning through MIN and MAX.
// As in 1C, they come after UNDEFINED and before the references.
const (
	falseKey = "00000000-0000-0000-0000-000000000001"
	trueKey  = "00000000-0000-0000-0000-000000000002"
)

// asMixed spells a boolean as the field beside it would hold it. It leaves any other operand as it is.
func (b *binder) asMixed(at syntax.Node, o, beside operand) operand {
	if !beside.mixed.primitives || o.open != nil || !o.typ().IsBool() {
		return o
	}
	key := func(text string) tree.Expr {
		v, err := beside.typ().Input(text)
		b.check(at, err)
		return constant(v, beside.typ(), tree.Span{})
	}
	keyed := operand{mixed: mixed{tag: text("boolean"), declared: true, primitives: true}}
	switch fixed, _ := o.expr.(*tree.Const); {
	case fixed != nil && fixed.Value == value.Bool(true):
		keyed.expr = key(trueKey)
	case fixed != nil && fixed.Value == value.Bool(false):
		keyed.expr = key(falseKey)
	default:
		keyed.expr = when(o.expr, key(trueKey), when(not(tree.Span{}, o.expr), key(falseKey), null(beside.typ())))
		keyed.mixed.tag = when(notNull(o.expr), keyed.mixed.tag, null(value.TextType))
	}
	return keyed
}

// asCondition is true for TRUE and false for FALSE. For a value of any other type it is unknown, which denies under NOT too.
func (b *binder) asCondition(at syntax.Node, o operand) tree.Expr {
	is := func(truth bool) tree.Expr { return equal(o.expr, b.asMixed(at, operand{expr: boolean(truth)}, o).expr) }
	return placed(when(is(true), boolean(true), when(is(false), boolean(false), null(value.BoolType))), b.span(at))
}

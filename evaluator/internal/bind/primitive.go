package bind

import (
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// A field of several types may hold primitives beside references. Each is then a key like any other, under one of these tags.
var primitiveTags = []string{"boolean", "number", "string", "date"}

// booleanKey returns a uuid or a bytea that ends in 1 for FALSE and in 2 for TRUE. No generated reference has
// these keys, so they keep their meaning through MIN and MAX, which lose the tag.
// As in 1C, they come after UNDEFINED and before the references.
func booleanKey(truth bool, of value.Type) tree.Expr {
	key := make([]byte, 16)
	if key[15] = 1; truth {
		key[15] = 2
	}
	return constant(bytesValue(string(key)), of, tree.Span{})
}

// asMixed spells a boolean as the field beside it would hold it, and beside a composite field any other primitive too.
// It leaves any other operand as it is.
func asMixed(o, beside operand) operand {
	if beside.mixed.primitives && isBytea(beside.typ()) {
		o = asComposite(o, beside.typ())
	}
	if !beside.mixed.primitives || o.untyped != nil || !o.typ().IsBool() {
		return o
	}
	key := func(truth bool) tree.Expr { return booleanKey(truth, beside.typ()) }
	keyed := operand{mixed: mixed{tag: text("boolean"), declared: true, primitives: true}}
	switch fixed, _ := o.expr.(*tree.Const); {
	case fixed != nil && fixed.Value == value.Bool(true):
		keyed.expr = key(true)
	case fixed != nil && fixed.Value == value.Bool(false):
		keyed.expr = key(false)
	default:
		keyed.expr = when(o.expr, key(true), when(not(tree.Span{}, o.expr), key(false), null(beside.typ())))
		keyed.mixed.tag = when(notNull(o.expr), keyed.mixed.tag, null(value.TextType))
	}
	return keyed
}

// withTag is asMixed for the comparison of tags, which tells the number 2 from the string "2".
// A boolean beside a value that has lost its tag is left as it is, and compares by key alone.
func withTag(o, beside operand) operand {
	if beside.mixed.tag == nil && o.typ().IsBool() {
		return o
	}
	return asMixed(o, beside)
}

// asCondition is true for TRUE and false for FALSE. For a value of any other type it is unknown, which denies under NOT too.
func (b *binder) asCondition(at syntax.Node, o operand) tree.Expr {
	is := func(truth bool) tree.Expr {
		return placed(b.compare(at, value.Eq, o, operand{expr: boolean(truth)}), tree.Span{})
	}
	return placed(when(is(true), boolean(true), when(is(false), boolean(false), null(value.BoolType))), b.span(at))
}

package bind

import (
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// A field of several types may hold primitives beside references. Each is then a key like any other, under one of these tags.
var primitiveTags = []string{"boolean", "number", "string", "date"}

// booleanKey returns a uuid or a bytea that ends in 1 for FALSE and in 2 for TRUE.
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
	keyed := operand{mixed: mixed{tag: text("boolean"), declared: true, primitives: true, onlyBoolean: true}}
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

// pickMixed is MIN or MAX of a field that may hold primitives. Keys alone cannot order it, since a reference may have any key.
// So the values are also ranked as in 1C: UNDEFINED, FALSE, TRUE, and then all the rest, whose type is lost.
// key is the MIN or MAX of the keys, and pick gives that of the ranks.
func pickMixed(o operand, key tree.Expr, pick func(rank tree.Expr) tree.Expr) operand {
	const undefinedRank, falseRank, trueRank, otherRank = 0, 1, 2, 3
	rank := func(n int64) tree.Expr { return constant(value.Int(n), value.BigintType, tree.Span{}) }
	ranked := choice(
		[]tree.Expr{isNull(o.expr), equal(o.mixed.tag, text("boolean")), not(tree.Span{}, equal(o.mixed.tag, text(undefinedTag)))},
		[]tree.Expr{
			null(value.BigintType), when(equal(o.expr, booleanKey(true, o.typ())), rank(trueRank), rank(falseRank)),
			rank(otherRank), rank(undefinedRank),
		},
		tree.Node{Type: value.BigintType})
	is := func(n int64) tree.Expr { return equal(pick(ranked), rank(n)) }
	picked := o.derived(choice(
		[]tree.Expr{is(falseRank), is(trueRank)},
		[]tree.Expr{booleanKey(false, o.typ()), booleanKey(true, o.typ()), key}, *key.Info()))
	picked.mixed.tag = choice(
		[]tree.Expr{is(undefinedRank), is(falseRank), is(trueRank), is(otherRank)},
		[]tree.Expr{text(undefinedTag), text("boolean"), text("boolean"), text(untypedTag), null(value.TextType)},
		tree.Node{Type: value.TextType})
	picked.mixed.lost, picked.mixed.onlyUndefined = max(o.mixed.lost, tableLost), false
	return picked
}

// asCondition is true for TRUE and false for FALSE. For a value of any other type it is unknown, which denies under NOT too.
func (b *binder) asCondition(at syntax.Node, o operand) tree.Expr {
	is := func(truth bool) tree.Expr {
		return placed(b.compare(at, value.Eq, o, operand{expr: boolean(truth)}), tree.Span{})
	}
	return placed(when(is(true), boolean(true), when(is(false), boolean(false), null(value.BoolType))), b.span(at))
}

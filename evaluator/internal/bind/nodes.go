package bind

import (
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

func constant(v value.Value, t value.Type, span tree.Span) *tree.Const {
	return &tree.Const{Node: tree.Node{Type: t, Span: span}, Value: v}
}

func boolean(b bool) tree.Expr { return constant(value.Bool(b), value.BoolType, tree.Span{}) }

func text(s string) tree.Expr { return constant(value.Text(s), value.TextType, tree.Span{}) }

func null(t value.Type) tree.Expr { return constant(value.Value{}, t, tree.Span{}) }

func predicate(span tree.Span) tree.Node { return tree.Node{Type: value.BoolType, Span: span} }

func column(source *tree.Source, index int, span tree.Span) *tree.Column {
	return &tree.Column{Node: tree.Node{Type: source.ColumnType(index), Span: span}, Source: source, Index: index}
}

// apply converts e with f, which may be nil, and does so at once for a constant.
func apply(f *value.Func, e tree.Expr) tree.Expr {
	if f == nil {
		return e
	}
	if c, ok := e.(*tree.Const); ok {
		if c.Value.IsNull() || c.Value.IsError() {
			return constant(c.Value, f.Result, c.Span)
		}
		if converted := f.Apply([]value.Value{c.Value}); !converted.IsError() {
			return constant(converted, f.Result, c.Span)
		}
	}
	return call(f, e.Info().Span, e)
}

func call(f *value.Func, span tree.Span, arguments ...tree.Expr) tree.Expr {
	return &tree.Call{Node: tree.Node{Type: f.Result, Span: span}, Func: f, Arguments: arguments}
}

// equal compares operands that need no conversion.
func equal(left, right tree.Expr) tree.Expr {
	return &tree.Compare{Node: predicate(tree.Span{}), Op: value.Eq, Left: left, Right: right}
}

func and(span tree.Span, terms ...tree.Expr) tree.Expr {
	if len(terms) == 1 {
		return terms[0]
	}
	return &tree.And{Node: predicate(span), Terms: terms}
}

func or(span tree.Span, terms ...tree.Expr) tree.Expr {
	if len(terms) == 1 {
		return terms[0]
	}
	return &tree.Or{Node: predicate(span), Terms: terms}
}

func not(span tree.Span, e tree.Expr) tree.Expr { return &tree.Not{Node: predicate(span), Operand: e} }

func isNull(e tree.Expr) tree.Expr { return &tree.IsNull{Node: predicate(tree.Span{}), Operand: e} }

func notNull(e tree.Expr) tree.Expr { return not(tree.Span{}, isNull(e)) }

// when is then where condition is true, and otherwise elsewhere.
func when(condition, then, otherwise tree.Expr) tree.Expr {
	return &tree.Case{Node: tree.Node{Type: then.Info().Type}, Arms: []tree.Arm{{When: condition, Then: then}}, Else: otherwise}
}

func selectFrom(from tree.From, columns ...tree.Expr) *tree.Query {
	return &tree.Query{Select: &tree.Select{From: from, Where: boolean(true), Columns: columns}, Width: len(columns), Limit: -1}
}

func exists(from tree.From, where tree.Expr, span tree.Span) tree.Expr {
	query := selectFrom(from, boolean(true))
	query.Select.Where = where
	return &tree.Exists{Node: predicate(span), Query: query}
}

// placed gives a node that was made for a construct the construct's span.
func placed(e tree.Expr, span tree.Span) tree.Expr {
	e.Info().Span = span
	return e
}

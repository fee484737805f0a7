package bind

import (
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

func nullOperand() operand { return operand{expr: null(value.TextType), untyped: &untypedLiteral{}} }

func (b *binder) literal(e *syntax.Literal) operand {
	span := b.span(e)
	var (
		v   value.Value
		t   value.Type
		err error
	)
	switch e.Kind {
	case syntax.Null:
		return operand{expr: placed(null(value.TextType), span), untyped: &untypedLiteral{}}
	case syntax.Undefined:
		return operand{
			expr: placed(text(""), span), untyped: &untypedLiteral{texts: []string{""}, zero: true},
			mixed: mixed{tag: text(undefinedTag), undefined: true, onlyUndefined: true},
		}
	case syntax.String:
		return operand{expr: placed(text(e.Text), span), untyped: &untypedLiteral{texts: []string{e.Text}, quoted: true}}
	case syntax.Bool:
		v, t = value.Bool(e.Text == "true"), value.BoolType
	case syntax.Number:
		v, t, err = value.Number(e.Text)
	case syntax.DateTime:
		t = value.TimestampType
		v, err = t.Input(e.Text)
	}
	if !b.check(e, err) {
		return invalid()
	}
	return operand{expr: constant(v, t, span)}
}

// named binds VALUE(…). It is a reference where its name begins with an object's, and otherwise takes the other side's type.
func (b *binder) named(e *syntax.Value) operand {
	if name := b.model.queriedValues[syntax.FoldObject(e.Names.String())]; name != "" {
		return b.parameter(&syntax.Parameter{Span: e.Span, Name: name})
	}
	last := len(e.Names) - 1
	pair, listed := b.model.values[syntax.FoldObject(e.Names.String())]
	literal, empty := pair.Value.Value, last > 0 && syntax.IsEmptyRef(e.Names[last].Text)
	if !empty && !listed {
		_, err := b.model.Value(e.Names.String())
		return b.failf(e.Names, "%v", err)
	}
	o := operand{expr: placed(text(literal), b.span(e)), untyped: &untypedLiteral{texts: []string{literal}, zero: !listed}, emptyRef: empty}
	if last == 0 {
		return o
	}
	object := b.model.known(e.Names[:last])
	switch {
	case object != nil && len(object.Key()) == 1:
		o = b.settle(e, o, value.OfColumn(object.Table, object.Key()[0]))
		o.link = linkTo(object)
	case listed || b.model.enumerates(e.Names[:last]):
	case object != nil:
		return b.failf(e.Names, "%s has no empty reference, since it lacks a primary key of one column", object.Name)
	default:
		_, unknown := b.model.object(e.Names[:last])
		b.check(e.Names, unknown)
		return invalid()
	}
	return o
}

// asText converts a value to text, as a role's name needs.
func (b *binder) asText(at syntax.Node, o operand) tree.Expr {
	if o.typ().Same(value.TextType) {
		return o.expr
	}
	if o.typ().IsMChar() {
		return apply(value.MCharName, o.expr)
	}
	f, err := value.Cast(o.typ(), value.TextType)
	b.check(at, err)
	return apply(f, o.expr)
}

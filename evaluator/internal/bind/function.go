package bind

import (
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

func (b *binder) binary(e *syntax.Binary) operand {
	left, right := b.expr(e.Left), b.expr(e.Right)
	if op, ok := comparisons[e.Operator]; ok {
		return operand{expr: b.compare(e, op, left, right)}
	}
	switch e.Operator {
	case syntax.DistinctFrom:
		return operand{expr: b.distinct(e, left, right)}
	case syntax.JSONText:
		return b.call(e, value.JSONField, left, right)
	}
	// Beside a string a literal stays text, so that + keeps its spaces.
	if !left.typ().IsText() || !right.typ().IsText() {
		left, right = b.settlePair(e, left, right)
	}
	return b.call(e, func(l, r value.Type) (*value.Func, error) { return value.Arithmetic(e.Operator[0], l, r) }, left, right)
}

// call applies the function that find chooses for two operands' types.
func (b *binder) call(at syntax.Node, find func(left, right value.Type) (*value.Func, error), left, right operand) operand {
	if left.void || right.void {
		return void()
	}
	l, r := left.argument(), right.argument()
	f, err := find(l.Info().Type, r.Info().Type)
	if !b.check(at, err) {
		return void()
	}
	return operand{expr: call(f, b.span(at), l, r)}
}

// argument leaves a literal's type to the function that takes it.
func (o operand) argument() tree.Expr {
	if literal, ok := o.expr.(*tree.Const); ok && o.open != nil {
		return constant(literal.Value, value.UnknownType, literal.Span)
	}
	return o.expr
}

func (b *binder) negate(e *syntax.Negate) operand {
	o := b.settle(e, b.expr(e.Operand), value.NumericType)
	f, err := value.Negate(o.typ())
	if o.void || !b.check(e, err) {
		return void()
	}
	return operand{expr: call(f, b.span(e), o.expr)}
}

func (b *binder) function(e *syntax.Call) operand {
	switch e.Function {
	case syntax.Coalesce:
		return b.coalesce(e)
	case syntax.StrContains:
		return b.call(e, value.StrContains, b.expr(e.Arguments[0]), b.expr(e.Arguments[1]))
	case syntax.ValueType:
		return b.typeOf(e, b.expr(e.Arguments[0]))
	}
	return b.aggregate(e)
}

func foldOf(function syntax.Function, argument value.Type) (*value.Fold, error) {
	switch function {
	case syntax.Min:
		return value.Min(argument)
	case syntax.Max:
		return value.Max(argument)
	case syntax.Sum:
		return value.Sum(argument)
	}
	return value.Count(), nil
}

func (b *binder) like(e *syntax.Like) operand {
	subject, pattern := b.expr(e.Operand), b.expr(e.Pattern)
	fixed, _ := pattern.expr.(*tree.Const)
	if fixed != nil && strings.Contains(fixed.Value.S, "[") {
		b.warnf(e.Pattern, "LIKE works as in PostgreSQL, where [ is an ordinary character and opens no set as it does in 1C")
	}
	if e.Escape != nil && e.Escape.Text != `\` && !pattern.void {
		if fixed == nil || fixed.Value.Kind != value.KindText {
			return b.failf(e.Escape, "ESCAPE needs a literal pattern; in any other, escape with a backslash")
		}
		escaped, err := withBackslashes(fixed.Value.S, e.Escape.Text)
		if !b.check(e.Escape, err) {
			return void()
		}
		pattern.expr = placed(text(escaped), fixed.Span)
	}
	return b.call(e, value.Like, subject, pattern)
}

// withBackslashes respells a pattern that has another escape character, or none.
func withBackslashes(pattern, escape string) (string, error) {
	if utf8.RuneCountInString(escape) > 1 {
		return "", errors.New("ESCAPE takes one character")
	}
	var out strings.Builder
	escaped := false
	for _, r := range pattern {
		if !escaped && string(r) == escape {
			escaped = true
			continue
		}
		if escaped || r == '\\' {
			out.WriteByte('\\')
		}
		out.WriteRune(r)
		escaped = false
	}
	if escaped {
		return "", errors.New("the pattern ends with its escape character")
	}
	return out.String(), nil
}

// anyOf adds the test for an empty array, since NULL = ANY('{}') is false and a Call with a NULL argument is NULL.
func (b *binder) anyOf(e *syntax.Any) operand {
	left, array := b.expr(e.Left), b.expr(e.Array)
	found := b.call(e, func(l, r value.Type) (*value.Func, error) { return value.Any(value.Eq, l, r) }, left, array)
	if found.void {
		return found
	}
	if array.open != nil {
		return b.failf(e.Array, "ANY needs an array column; for a list of literals, write IN (…)")
	}
	return operand{expr: and(b.span(e), found.expr, call(value.HasElements(array.typ()), tree.Span{}, array.expr))}
}

func (b *binder) cast(e *syntax.Cast) operand {
	o := b.expr(e.Operand)
	to, notType := value.TypeNamed(e.To.Names.String(), e.To.Modifiers...)
	if notType != nil {
		if e.To.Modifiers != nil {
			return b.failf(e.To.Names, "%v", notType)
		}
		target := b.object(e.To.Names)
		if target == nil || o.void {
			return void()
		}
		return b.narrow(e, o, target)
	}
	if o.mixed.strict() {
		return b.failf(e, "a reference of several types can be cast only to one of its tables")
	}
	o = b.settle(e, o, to)
	f, err := value.Cast(o.typ(), to)
	if o.void || !b.check(e, err) {
		return void()
	}
	return operand{expr: placed(apply(f, o.expr), b.span(e))}
}

func (b *binder) typeNamed(e *syntax.Type) operand {
	tag := e.Of.Primitive()
	if tag == "" {
		object := b.object(e.Of.Names)
		if object == nil {
			return void()
		}
		tag = b.model.tag(object)
	}
	return operand{expr: placed(text(tag), b.span(e)), isType: true}
}

// primitiveOf returns the tag of a value that is no reference, as TypeName.Primitive spells it.
func primitiveOf(t value.Type) string {
	switch {
	case t.IsBool():
		return "boolean"
	case t.IsNumber():
		return "number"
	case t.IsText():
		return "string"
	case t.SQL() == "date" || strings.HasPrefix(t.SQL(), "timestamp"):
		return "date"
	}
	return t.SQL()
}

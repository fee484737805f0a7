package bind

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

func (b *binder) binary(e *syntax.Binary) operand {
	left, right := b.expr(e.Left), b.expr(e.Right)
	if op, ok := comparisons[e.Operator]; ok {
		return operand{expr: b.compare(e, op, left, right)}
	}
	if e.Operator == syntax.DistinctFrom {
		return operand{expr: b.distinct(e, left, right)}
	}
	return b.operator(e, string(e.Operator), left, right)
}

func (b *binder) operator(at syntax.Node, symbol string, operands ...operand) operand {
	return b.builtin(at, value.Policy.Lookup(symbol), operands)
}

// builtin calls the overload that fits the arguments, and converts them to its parameters' types.
func (b *binder) builtin(at syntax.Node, builtin *value.Builtin, arguments []operand) operand {
	types := make([]value.Type, len(arguments))
	for i, argument := range arguments {
		if argument.void {
			return void()
		}
		types[i] = argument.callType()
	}
	f, err := builtin.Resolve(types...)
	if !b.check(at, err) {
		return void()
	}
	converted := make([]tree.Expr, len(arguments))
	for i, argument := range arguments {
		converted[i] = b.convert(at, argument, f.Parameters[i])
	}
	return operand{expr: call(f, b.span(at), converted...)}
}

// callType is the type by which an overload is chosen. A literal has none yet.
func (o operand) callType() value.Type {
	if o.open != nil {
		return value.UnknownType
	}
	return o.typ()
}

func (b *binder) function(e *syntax.Call) operand {
	name := e.Name.String()
	builtin := value.Policy.Lookup(name)
	switch {
	case builtin == nil:
		hint := diag.Suggest(name, slices.Concat(syntax.Forms, value.Policy.Names()))
		return b.failf(e.Name, "unknown function %s%s", name, cmp.Or(hint, "; keep its result in a column and read that"))
	case builtin.IsAggregate():
		return b.aggregate(e, builtin)
	case e.Star || e.Distinct:
		return b.failf(e, "%s is not an aggregate, so it takes neither * nor DISTINCT", name)
	}
	return b.builtin(e, builtin, b.exprs(e.Arguments))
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
		pattern = operand{expr: placed(text(escaped), fixed.Span)}
	}
	return b.operator(e, "LIKE", subject, pattern)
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
	if left.void || array.void {
		return void()
	}
	if array.open != nil {
		return b.failf(e.Array, "ANY needs an array column; for a list of literals, write IN (…)")
	}
	if array.typ().IsArray() {
		left = b.settle(e, left, array.typ().Element())
	}
	f, err := value.Any(value.Eq, left.typ(), array.typ())
	if left.void || !b.check(e, err) {
		return void()
	}
	return operand{expr: and(b.span(e), call(f, b.span(e), left.expr, array.expr), call(value.HasElements(array.typ()), tree.Span{}, array.expr))}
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

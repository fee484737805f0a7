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
	if e.Qualified && !isCitext(left.typ()) && !isCitext(right.typ()) && !left.invalid && !right.invalid {
		return b.failf(e, "an operator that is not PostgreSQL's own is not supported; call its function")
	}
	if op, ok := comparisons[e.Operator]; ok {
		return operand{expr: b.compare(e, op, left, right)}
	}
	if e.Operator == syntax.DistinctFrom {
		return operand{expr: b.distinct(e, left, right)}
	}
	return b.operator(e, string(e.Operator), b.withOperators(e, left), b.withOperators(e, right))
}

func (b *binder) like(e *syntax.Like) operand {
	subject, pattern := b.expr(e.Operand), b.expr(e.Pattern)
	fixed, _ := pattern.expr.(*tree.Const)
	if fixed != nil && strings.Contains(fixed.Value.S, "[") {
		b.warnf(e.Pattern, "LIKE works as in PostgreSQL, where [ is an ordinary character and opens no set as it does in 1C")
	}
	if e.Escape != nil && e.Escape.Text != `\` && !pattern.invalid {
		if fixed == nil || fixed.Value.Kind != value.KindText {
			return b.failf(e.Escape, "ESCAPE needs a literal pattern; in any other, escape with a backslash")
		}
		escaped, err := withBackslashes(fixed.Value.S, e.Escape.Text)
		if !b.check(e.Escape, err) {
			return invalid()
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

func (b *binder) cast(e *syntax.Cast) operand {
	o := b.expr(e.Operand)
	to, notType := value.TypeNamed(e.To.Names.String(), e.To.Modifiers...)
	if b.sql != nil {
		if to, notType = b.sqlType(e.To); !b.check(e, notType) {
			return invalid()
		}
	}
	if notType != nil {
		if e.To.Modifiers != nil {
			return b.failf(e.To.Names, "%v", notType)
		}
		target := b.object(e.To.Names)
		if target == nil || o.invalid {
			return invalid()
		}
		return b.narrow(e, o, target)
	}
	if o.mixed.strict() {
		return b.failf(e, "a reference of several types can be cast only to one of its tables")
	}
	if o = b.settle(e, o, to); collectsRows(o.expr) && o.typ().Same(to) {
		return o
	}
	f, err := value.Cast(b.collated(o.typ()), to)
	if o.invalid || !b.check(e, err) {
		return invalid()
	}
	return operand{expr: placed(apply(f, o.expr), b.span(e))}
}

func (b *binder) typeNamed(e *syntax.Type) operand {
	tag := e.Of.Primitive()
	if tag == "" {
		object := b.object(e.Of.Names)
		if object == nil {
			return invalid()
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

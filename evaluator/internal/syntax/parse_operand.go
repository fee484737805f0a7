package syntax

import (
	"fmt"
	"math"
	"strings"
	"time"
)

func (p *parser) literal(kind LiteralKind, text string) *Literal {
	span := p.advance().Span
	return &Literal{Span: span, Kind: kind, Text: text, DoubleQuoted: p.text[span.Start] == '"'}
}

func (p *parser) primary() Expr {
	switch t := p.token; {
	case t.kind == numberToken:
		return p.literal(Number, t.text)
	case t.kind == stringToken:
		return p.literal(String, t.text)
	case t.kind == parameterToken:
		return &Parameter{Span: p.advance().Span, Name: t.text}
	case p.atQualifier():
	case p.at("("):
		return p.parenthesized()
	case p.at("TRUE"):
		return p.literal(Bool, "true")
	case p.at("FALSE"):
		return p.literal(Bool, "false")
	case p.at("NULL"):
		return p.literal(Null, "")
	case p.at("UNDEFINED"):
		return p.literal(Undefined, "")
	case p.at("CASE"):
		return p.choice()
	case p.at("SELECT"):
		p.fail(t.Span, "a subquery needs parentheses around it")
	case t.kind == wordToken && t.isName():
		p.refuseVolatile()
		if p.next.key == "(" {
			return p.call()
		}
	}
	names := p.names("a field, a value or a condition")
	return &Path{Span: names.Range(), Names: names}
}

// parenthesized reads a subquery, an expression or a tuple.
func (p *parser) parenthesized() Expr {
	start := p.advance().Start
	var q *Query
	var members []Expr
	if p.at("SELECT") {
		q = p.query()
	} else {
		members = list(p, p.expr)
		if first, ok := members[0].(*Subquery); ok && len(members) == 1 {
			q = p.queryAfter(first.Query, true)
		}
	}
	p.expect(")")
	switch {
	case q != nil:
		return &Subquery{Span: p.since(start), Query: q}
	case len(members) == 1:
		return members[0]
	}
	t := &tuple{Span: p.since(start), members: members}
	p.tuples = append(p.tuples, t)
	return t
}

func (p *parser) choice() Expr {
	start := p.advance().Start
	c := &Case{}
	if !p.at("WHEN") {
		c.Operand = p.expr()
	}
	for p.at("WHEN") || c.Arms == nil {
		p.expect("WHEN")
		when := p.expr()
		p.expect("THEN")
		c.Arms = append(c.Arms, Arm{When: when, Then: p.expr()})
	}
	if p.accept("ELSE") {
		c.Else = p.expr()
	}
	p.expect("END")
	c.Span = p.since(start)
	return c
}

// Forms lists the words that are written like functions but belong to the grammar.
var Forms = strings.Fields(`VALUE DATETIME TYPE CAST EXISTS ISNULL COALESCE VALUETYPE ЗНАЧЕНИЕ ДАТАВРЕМЯ ТИП ВЫРАЗИТЬ ЕСТЬNULL ТИПЗНАЧЕНИЯ`)

// call reads a name and the parentheses after it.
func (p *parser) call() Expr {
	name := p.advance()
	if name.key == "EXISTS" {
		q := p.subquery()
		return &Exists{Span: p.since(name.Start), Query: q}
	}
	p.advance()
	closed := func() Span {
		p.expect(")")
		return p.since(name.Start)
	}
	switch name.key {
	case "VALUE":
		names := p.names("a name such as Enum.Kinds.Item or Catalog.Items.EmptyRef")
		return &Value{Names: names, Span: closed()}
	case "DATETIME":
		text := p.dateTime(name)
		return &Literal{Kind: DateTime, Text: text, Span: closed()}
	case "TYPE":
		of := p.typeName()
		return &Type{Of: of, Span: closed()}
	case "CAST":
		operand := p.expr()
		p.expect("AS")
		to := p.typeName()
		return &Cast{Operand: operand, To: to, Span: closed()}
	case "ISNULL", "COALESCE":
		operands := list(p, p.expr)
		if name.key == "ISNULL" && len(operands) != 2 {
			p.fail(name.Span, "%s takes two arguments", name.text)
		}
		return &Coalesce{Operands: operands, Span: closed()}
	case "VALUETYPE":
		operands := list(p, p.expr)
		if len(operands) != 1 {
			p.fail(name.Span, "%s takes one argument", name.text)
		}
		return &ValueType{Operand: operands[0], Span: closed()}
	}
	call := &Call{Name: Names{{Span: name.Span, Text: name.text}}, Star: p.accept("*")}
	if !call.Star && !p.at(")") {
		call.Distinct = p.accept("DISTINCT")
		call.Arguments = list(p, p.expr)
	}
	call.Span = closed()
	return call
}

func (p *parser) typeName() TypeName {
	t := TypeName{Names: p.names("a type")}
	if p.accept("(") {
		t.Modifiers = list(p, func() int { return int(min(p.integer("a length"), math.MaxInt32)) })
		p.expect(")")
	}
	return t
}

func (p *parser) dateTime(name token) string {
	parts := list(p, func() int64 { return p.integer("a part of the date") })
	if len(parts) != 3 && len(parts) != 6 {
		p.fail(name.Span, "%s takes a year, a month and a day, and perhaps hours, minutes and seconds", name.text)
	}
	parts = append(parts, 0, 0, 0)
	text := fmt.Sprintf("%04d-%02d-%02d %02d:%02d:%02d", parts[0], parts[1], parts[2], parts[3], parts[4], parts[5])
	if _, err := time.Parse(time.DateTime, text); err != nil || parts[0] == 0 {
		p.fail(name.Span, "there is no such date as %s", text)
	}
	return text
}

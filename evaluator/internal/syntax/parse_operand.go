package syntax

import (
	"fmt"
	"math"
	"slices"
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
		if p.next.key == "(" {
			return p.call()
		}
		if e := p.wordForm(); e != nil {
			return e
		}
	}
	names := p.names("a field, a value or a condition")
	if p.accept("(") {
		return p.arguments(names)
	}
	return &Path{Span: names.Range(), Names: names}
}

// wordForm reads interval '…' or a function that has no parentheses, such as CURRENT_TIMESTAMP. It returns nil for any other word.
func (p *parser) wordForm() Expr {
	switch word := strings.ToLower(p.token.text); {
	case word == "interval" && p.next.kind == stringToken:
		name := p.name()
		text := p.literal(String, p.token.text)
		text.DoubleQuoted = false
		return &Cast{Span: p.since(name.Start), Operand: text, To: TypeName{Names: Names{name}}}
	case slices.Contains(sessionWords, word):
		p.fail(p.token.Span, "%s is refused: it names a database session's role; write &CurrentUser", p.token.text)
	case slices.Contains(clockWords, word):
		name := p.name()
		return &Call{Span: name.Span, Name: Names{name}}
	}
	return nil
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
	t := &Tuple{Span: p.since(start), members: members}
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
	return p.arguments(Names{{Span: name.Span, Text: name.text}})
}

// periodArguments gives the place of the argument that is a bare word, such as MONTH, in the date functions of 1C.
var periodArguments = map[string]int{
	"beginofperiod": 1, "началопериода": 1, "endofperiod": 1, "конецпериода": 1, "dateadd": 1, "добавитькдате": 1, "datediff": 2, "разностьдат": 2,
}

// arguments reads a call from just after its opening parenthesis.
func (p *parser) arguments(name Names) *Call {
	call := &Call{Name: name, Star: p.accept("*")}
	period, takesPeriod := periodArguments[Fold(name.String())]
	if !call.Star && !p.at(")") {
		call.Distinct = p.accept("DISTINCT")
		for more := true; more; more = p.accept(",") {
			if p.token.isName() && p.next.key == "=>" {
				call.Labels = append(call.Labels, p.name())
				p.advance()
			} else if call.Labels != nil {
				p.fail(p.token.Span, "an argument with no name cannot follow one that has a name")
			}
			if takesPeriod && len(call.Arguments) == period && p.token.kind == wordToken && (p.next.key == "," || p.next.key == ")") {
				call.Arguments = append(call.Arguments, p.literal(String, p.token.text))
			} else {
				call.Arguments = append(call.Arguments, p.expr())
			}
		}
	}
	p.expect(")")
	call.Span = p.since(name[0].Start)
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

package syntax

import (
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/diag"
)

// MaxDepth bounds nesting, and chains of arithmetic, joins, unions and references, so that every later pass may recurse.
const MaxDepth = 200

// Error is a text that does not parse, or a construct that is refused.
type Error struct {
	Span
	Message string
}

func (e *Error) Error() string { return e.Message }

// ParseRestriction returns nil for a text that is only white space and comments. Its error is an *Error.
func ParseRestriction(text string) (*Restriction, error) { return parse(text, (*parser).restriction) }

// ParseExpression parses one expression. Its error is an *Error.
func ParseExpression(text string) (Expr, error) { return parse(text, (*parser).expr) }

// ParseValue parses a parameter or the roles: a query, or an expression, which it reads as SELECT expression.
// Its error is an *Error.
func ParseValue(text string) (*Query, error) {
	return parse(text, func(p *parser) *Query {
		if p.at("SELECT") {
			return p.query()
		}
		e := p.expr()
		if sub, ok := e.(*Subquery); ok && p.at("UNION") {
			return p.queryAfter(sub.Query, true)
		}
		return SelectOf(e)
	})
}

// parser descends recursively, and leaves at the first error by panicking with an *Error.
type parser struct {
	text string
	// token is the current one, next the one after it, and last the one before.
	last, token, next token
	depth             int
	// tuples are those that no IN has claimed yet.
	tuples []*Tuple
}

func parse[T any](text string, rule func(*parser) T) (result T, err error) {
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case *Error:
			var none T
			result, err = none, failure
		default:
			panic(failure)
		}
	}()
	p := &parser{text: text, next: lex(text, 0)}
	p.advance()
	result = rule(p)
	if p.token.kind != endToken {
		p.unexpected("an operator or the end of the text")
	}
	if len(p.tuples) > 0 {
		p.fail(p.tuples[0].Span, "a list in parentheses can only stand before IN (SELECT …)")
	}
	return result, nil
}

func (p *parser) advance() token {
	p.last, p.token = p.token, p.next
	p.next = lex(p.text, p.token.End)
	return p.last
}

func (p *parser) at(key string) bool { return p.token.key == key }

func (p *parser) accept(key string) bool {
	if !p.at(key) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(key string) {
	if !p.accept(key) {
		p.unexpected(key)
	}
}

// since is the span from start to the end of the last token read.
func (p *parser) since(start int) Span { return Span{start, p.last.End} }

// deepen counts one level; the caller restores depth when it returns.
func (p *parser) deepen() {
	if p.depth++; p.depth > MaxDepth {
		p.fail(p.token.Span, "the text nests or chains more than %d levels deep, which is the limit", MaxDepth)
	}
}

func (p *parser) restoreDepth(depth int) { p.depth = depth }

func (p *parser) fail(at Span, format string, args ...any) {
	panic(&Error{Span: at, Message: fmt.Sprintf(format, args...)})
}

var commonKeywords = []string{"WHERE", "FROM", "SELECT", "AND", "JOIN", "INNER", "LEFT", "THEN", "WHEN", "ELSE", "LIKE", "BETWEEN",
	"UNION", "NULL", "ГДЕ", "ВЫБРАТЬ", "ИЛИ", "СОЕДИНЕНИЕ", "ВНУТРЕННЕЕ", "ЛЕВОЕ", "ТОГДА", "КОГДА", "ИНАЧЕ", "КОНЕЦ"}

// NearKeyword returns the common keyword that a word seems to be a misspelling of, or "".
func NearKeyword(word string) string {
	if len([]rune(word)) < 3 || Keyword(word) != "" {
		return ""
	}
	return diag.Nearest(word, commonKeywords)
}

func (p *parser) unexpected(wanted string) {
	t := p.token
	switch t.kind {
	case badToken:
		p.fail(t.Span, "%s", t.text)
	case endToken:
		p.fail(t.Span, "expected %s, but the text ends here", wanted)
	}
	if reason, ok := refusedClauses[t.key]; ok {
		p.fail(t.Span, "%s", reason)
	}
	hint := ""
	// A misspelled keyword is often taken for an alias, and the error comes one word later.
	for _, word := range []token{p.last, t} {
		if word.kind != wordToken {
			continue
		}
		if near := NearKeyword(word.text); near != "" {
			hint = fmt.Sprintf("; is %s meant to be %s?", word.text, near)
		}
	}
	p.fail(t.Span, "expected %s, found %.60s%s", wanted, p.text[t.Start:t.End], hint)
}

func (p *parser) restriction() *Restriction {
	if p.token.kind == endToken {
		return nil
	}
	r := &Restriction{}
	start := p.token.Start
	if !p.at("WHERE") {
		const shapes = "a restriction reads WHERE …, Alias WHERE … or Alias FROM …"
		if p.token.kind != badToken && !p.token.isName() {
			p.fail(p.token.Span, shapes)
		}
		r.Alias = p.names("an alias")
		if p.accept("FROM") {
			r.From = p.from()
		} else if !p.at("WHERE") {
			p.unexpected("WHERE or FROM (" + shapes + ")")
		}
	}
	if p.accept("WHERE") {
		r.Where = p.expr()
	}
	r.Span = p.since(start)
	return r
}

// names reads a dotted name. A keyword may start one if a dot follows it.
func (p *parser) names(wanted string) Names {
	if !p.token.isName() && !p.atQualifier() {
		p.unexpected(wanted)
	}
	return p.namesAfter(Names{p.name()})
}

func (p *parser) atQualifier() bool { return p.token.kind == wordToken && p.next.key == "." }

func (p *parser) namesAfter(names Names) Names {
	defer p.restoreDepth(p.depth)
	for p.at(".") && p.next.key != "*" {
		p.advance()
		if p.token.kind != wordToken && p.token.kind != exactToken {
			p.unexpected("a name after the dot")
		}
		p.deepen()
		names = append(names, p.name())
	}
	return names
}

func (p *parser) name() Name {
	t := p.advance()
	return Name{Span: t.Span, Text: t.text, Exact: t.kind == exactToken}
}

// alias reads an optional alias, with or without AS.
func (p *parser) alias() Name {
	if p.accept("AS") {
		if p.token.kind != wordToken && p.token.kind != exactToken || p.at("WHERE") || p.at("FROM") || p.at("ON") {
			p.unexpected("an alias after AS")
		}
		return p.name()
	}
	if p.token.isName() && p.token.use == free {
		return p.name()
	}
	return Name{}
}

// list reads one or more items with commas between them.
func list[T any](p *parser, item func() T) []T {
	items := []T{item()}
	for p.accept(",") {
		items = append(items, item())
	}
	return items
}

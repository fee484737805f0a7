package syntax

import (
	"slices"
	"strings"
)

// precedence follows PostgreSQL's, loosest first.
type precedence uint8

const (
	notAnOperator precedence = iota
	orLevel
	andLevel
	notLevel
	isLevel
	comparisonLevel
	inLevel
	jsonLevel
	sumLevel
	productLevel
	signLevel
)

func (p *parser) expr() Expr { return p.exprAbove(notAnOperator) }

// exprAbove reads an expression whose operators all bind tighter than floor.
func (p *parser) exprAbove(floor precedence) Expr {
	defer p.restoreDepth(p.depth)
	p.deepen()
	start := p.token.Start
	left := p.prefixed()
	for chained := false; ; chained = true {
		level := p.operatorLevel()
		if level <= floor {
			return left
		}
		if chained {
			p.deepen()
		}
		switch level {
		case orLevel, andLevel:
			left = p.logic(start, left, level)
		case isLevel:
			left = p.is(start, left)
		case comparisonLevel:
			left = p.comparison(start, left)
		case inLevel:
			left = p.membership(start, left)
		default:
			left = p.binary(start, left, Operator(p.advance().key), level)
		}
	}
}

func (p *parser) operatorLevel() precedence {
	switch p.token.key {
	case "OR":
		return orLevel
	case "AND":
		return andLevel
	case "IS":
		return isLevel
	case "=", "<>", "<", "<=", ">", ">=":
		return comparisonLevel
	case "IN", "BETWEEN", "LIKE", "NOT":
		return inLevel
	case "REFS":
		// Before anything but a table's name, Ссылка is a column's alias.
		if p.next.isName() {
			return inLevel
		}
	case "->>":
		return jsonLevel
	case "+", "-":
		return sumLevel
	case "*", "/":
		return productLevel
	}
	return notAnOperator
}

func (p *parser) prefixed() Expr {
	start := p.token.Start
	switch {
	case p.accept("NOT"):
		operand := p.exprAbove(notLevel)
		return &Not{Span: p.since(start), Operand: operand}
	case p.at("+") && p.next.kind == numberToken:
		p.advance()
	case p.accept("-"):
		operand := p.exprAbove(signLevel)
		if number, ok := operand.(*Literal); ok && number.Kind == Number && !strings.HasPrefix(number.Text, "-") {
			return &Literal{Span: p.since(start), Kind: Number, Text: "-" + number.Text}
		}
		return &Negate{Span: p.since(start), Operand: operand}
	}
	operand := p.primary()
	if names := p.namesAfter(nil); names != nil {
		return &Field{Span: p.since(start), Operand: operand, Names: names}
	}
	return operand
}

func (p *parser) logic(start int, first Expr, level precedence) Expr {
	terms := []Expr{first}
	for key := p.token.key; p.accept(key); {
		terms = append(terms, p.exprAbove(level))
	}
	return &Logic{Span: p.since(start), Or: level == orLevel, Terms: terms}
}

func (p *parser) binary(start int, left Expr, operator Operator, level precedence) Expr {
	right := p.exprAbove(level)
	return &Binary{Span: p.since(start), Operator: operator, Left: left, Right: right}
}

func negatedIf(negated bool, e Expr) Expr {
	if negated {
		return &Not{Span: e.Range(), Operand: e}
	}
	return e
}

func (p *parser) is(start int, left Expr) Expr {
	p.advance()
	negated := p.accept("NOT")
	if p.accept("DISTINCT") {
		p.expect("FROM")
		return negatedIf(negated, p.binary(start, left, DistinctFrom, isLevel))
	}
	if !p.accept("NULL") {
		p.unexpected("NULL or DISTINCT FROM")
	}
	return negatedIf(negated, &IsNull{Span: p.since(start), Operand: left})
}

func (p *parser) comparison(start int, left Expr) Expr {
	operator := Operator(p.advance().key)
	if p.next.key == "(" && (p.at("ANY") || p.at("ALL")) {
		if operator != Equal || p.at("ALL") {
			p.fail(p.token.Span, "only = ANY(…) is supported; write NOT x = ANY(…), or use EXISTS")
		}
		p.advance()
		if p.next.key == "SELECT" {
			return p.in(start, left, false)
		}
		array := p.enclosed()
		return &Any{Span: p.since(start), Operator: Equal, Left: left, Array: array}
	}
	e := p.binary(start, left, operator, comparisonLevel)
	// a = b = c is (a = b) = c. With an order it would be a range that is not meant.
	if equalities := (operator == Equal || operator == NotEqual) && (p.at("=") || p.at("<>")); p.operatorLevel() == comparisonLevel && !equalities {
		p.fail(p.token.Span, "comparisons do not chain; join them with AND, or add parentheses")
	}
	return e
}

func (p *parser) enclosed() Expr {
	p.expect("(")
	e := p.expr()
	p.expect(")")
	return e
}

// membership reads IN, BETWEEN, LIKE or REFS, perhaps after NOT.
func (p *parser) membership(start int, left Expr) Expr {
	negated := p.accept("NOT")
	var e Expr
	switch {
	case p.accept("IN"):
		e = p.in(start, left, p.accept("HIERARCHY"))
	case p.accept("BETWEEN"):
		low := p.exprAbove(inLevel)
		p.expect("AND")
		high := p.exprAbove(inLevel)
		e = &Between{Span: p.since(start), Operand: left, Low: low, High: high}
	case p.accept("LIKE"):
		like := &Like{Operand: left, Pattern: p.exprAbove(inLevel)}
		if p.at("ESCAPE") && p.next.kind == stringToken {
			p.advance()
			like.Escape = p.literal(String, p.token.text)
		}
		like.Span, e = p.since(start), like
	case p.accept("REFS"):
		table := p.names("a table")
		e = &Refs{Span: p.since(start), Operand: left, Table: table}
	default:
		p.unexpected("IN, LIKE or BETWEEN after NOT")
	}
	return negatedIf(negated, e)
}

func (p *parser) in(start int, left Expr, hierarchy bool) Expr {
	in := &In{Left: []Expr{left}, Hierarchy: hierarchy}
	switch {
	case p.token.kind == parameterToken:
		in.List = []Expr{p.primary()}
	case !p.at("("):
		p.unexpected("a list or a query in parentheses")
	default:
		switch inside := p.parenthesized().(type) {
		case *Subquery:
			in.Query = inside.Query
		case *Tuple:
			in.List = p.claim(inside)
		default:
			in.List = []Expr{inside}
		}
	}
	if row, ok := left.(*Tuple); ok && in.Query != nil && !hierarchy {
		in.Left = p.claim(row)
	}
	in.Span = p.since(start)
	return in
}

func (p *parser) claim(t *Tuple) []Expr {
	for i, open := range slices.Backward(p.tuples) {
		if open == t {
			p.tuples = slices.Delete(p.tuples, i, i+1)
			break
		}
	}
	return t.members
}

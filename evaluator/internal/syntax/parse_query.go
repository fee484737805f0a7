package syntax

import "strconv"

func (p *parser) query() *Query {
	defer p.restoreDepth(p.depth)
	p.deepen()
	enclosed := p.at("(")
	return p.queryAfter(p.block(), enclosed)
}

// queryAfter reads the unions, ORDER BY and LIMIT that follow a query's first block.
func (p *parser) queryAfter(q *Query, enclosed bool) *Query {
	defer p.restoreDepth(p.depth)
	start := q.Start
	for p.accept("UNION") {
		p.deepen()
		q = &Query{Left: q, All: p.accept("ALL"), Limit: -1}
		q.Right = p.block()
		q.Span, enclosed = p.since(start), false
	}
	if enclosed && (p.at("ORDER") || p.at("LIMIT")) {
		p.fail(p.token.Span, "put ORDER BY and LIMIT inside the parentheses")
	}
	if p.acceptBy("ORDER") {
		q.OrderBy = list(p, func() Order {
			return Order{Expr: p.expr(), Descending: !p.accept("ASC") && p.accept("DESC")}
		})
	}
	if p.accept("LIMIT") {
		if q.Limit >= 0 {
			p.fail(p.last.Span, "use TOP or LIMIT, not both")
		}
		q.Limit = p.integer("the number of rows")
	}
	if !enclosed {
		q.Span = p.since(start)
	}
	return q
}

// acceptBy reads GROUP BY or ORDER BY. In Russian, BY and ON are one word.
func (p *parser) acceptBy(key string) bool {
	if !p.accept(key) {
		return false
	}
	if !p.accept("ON") {
		p.expect("BY")
	}
	return true
}

func (p *parser) integer(wanted string) int64 {
	n, err := strconv.ParseInt(p.token.text, 10, 64)
	if p.token.kind != numberToken || err != nil {
		p.unexpected(wanted + " as a whole number")
	}
	p.advance()
	return n
}

func (p *parser) subquery() *Query {
	p.expect("(")
	q := p.query()
	p.expect(")")
	return q
}

func (p *parser) block() *Query {
	if p.at("(") {
		return p.subquery()
	}
	start := p.token.Start
	p.expect("SELECT")
	s := &Select{}
	q := &Query{Select: s, Limit: -1}
	if p.at("ALLOWED") && (p.next.isName() || p.next.key == "DISTINCT" || p.next.key == "TRUE") {
		p.fail(p.token.Span, "ALLOWED has no meaning here, since a restriction reads tables with no rights check; remove it")
	}
	s.Distinct = p.accept("DISTINCT")
	if p.at("TOP") && p.next.kind == numberToken {
		p.advance()
		q.Limit = p.integer("the number of rows")
		s.Distinct = s.Distinct || p.accept("DISTINCT")
	}
	s.Columns = list(p, p.column)
	if p.accept("FROM") {
		s.From = p.from()
	}
	if p.accept("WHERE") {
		s.Where = p.expr()
	}
	if p.acceptBy("GROUP") {
		s.GroupBy = list(p, p.expr)
	}
	if p.accept("HAVING") {
		s.Having = p.expr()
	}
	s.Span = p.since(start)
	q.Span = s.Span
	return q
}

func (p *parser) column() Column {
	if p.accept("*") {
		return Column{Expr: &Star{Span: p.last.Span}}
	}
	e := p.expr()
	if path, ok := e.(*Path); ok && p.accept(".") {
		p.expect("*")
		return Column{Expr: &Star{Span: p.since(path.Start), Of: path.Names}}
	}
	return Column{Expr: e, Alias: p.alias()}
}

func (p *parser) from() From {
	defer p.restoreDepth(p.depth)
	left := p.joins()
	for p.accept(",") {
		p.deepen()
		right := p.joins()
		left = &Join{Span: p.since(left.Range().Start), Left: left, Right: right}
	}
	return left
}

// joins reads a source and the joins after it. A join that comes before the last one's ON nests inside it.
func (p *parser) joins() From {
	defer p.restoreDepth(p.depth)
	start := p.token.Start
	left := p.source()
	for {
		kind := p.token.key
		switch kind {
		case "JOIN":
		case "INNER", "CROSS":
			p.advance()
		case "LEFT", "RIGHT":
			p.advance()
			p.accept("OUTER")
		default:
			return left
		}
		p.expect("JOIN")
		p.deepen()
		join := &Join{Left: left, Outer: kind == "LEFT" || kind == "RIGHT"}
		if kind == "CROSS" {
			join.Right = p.source()
		} else {
			join.Right = p.joins()
			p.expect("ON")
			join.On = p.expr()
		}
		if kind == "RIGHT" {
			join.Left, join.Right = join.Right, join.Left
		}
		join.Span = p.since(start)
		left = join
	}
}

func (p *parser) source() From {
	defer p.restoreDepth(p.depth)
	start := p.token.Start
	if !p.accept("(") {
		if p.token.kind == parameterToken {
			p.fail(p.token.Span, "a parameter cannot be a source; write x IN (&%s)", p.token.text)
		}
		table := &Table{Name: p.names("a table")}
		p.refuseVirtual(table.Name)
		if p.accept("(") {
			function := &Function{Call: p.arguments(table.Name), Alias: p.alias()}
			function.Span = p.since(start)
			return function
		}
		table.Alias = p.alias()
		table.Span = p.since(start)
		return table
	}
	p.deepen()
	derived := &Derived{}
	if p.at("SELECT") {
		derived.Query = p.query()
	} else {
		inner := p.joins()
		first, ok := inner.(*Derived)
		if !ok || first.Alias.Text != "" {
			p.expect(")")
			return inner
		}
		derived.Query = p.queryAfter(first.Query, true)
	}
	p.expect(")")
	derived.Alias = p.alias()
	derived.Span = p.since(start)
	return derived
}

package randompolicy

import "slices"

// This file writes the rules that applications have most often. The engine has a way of its own for each of them,
// which conditions that are drawn field by field would seldom reach.

// common returns one such rule on the protected row, with its terms in a random order.
func (g *generator) common(t *table) code {
	alias := g.alias()
	s := scope{own: []source{g.tableSource(t, alias+".", "it")}, depth: 1}
	terms := []code{g.commonTerm(s)}
	for range g.weighted(45, 40, 15) {
		if g.chance(50) {
			terms = append(terms, g.commonTerm(s))
		} else {
			terms = append(terms, both("(%s)", g.test(s)))
		}
	}
	return spell(alias+" WHERE %s", "%s", g.withExceptions(s, g.shuffled(pick(g.dice, " AND ", " OR "), terms...)))
}

// withExceptions sometimes adds rows that are always allowed and rows that never are. A condition that the user alone
// decides gives an empty set or a full one, and those hide most faults.
func (g *generator) withExceptions(s scope, c code) code {
	x, ok := g.column(s, g.kinds.small)
	if !ok || !g.chance(45) {
		return c
	}
	always, never := both("%s = %s", x.code, g.literal(x.kind)), both("%s <> %s", x.code, g.literal(x.kind))
	return g.shuffled(" OR ", always, g.shuffled(" AND ", both("(%s)", c), never))
}

// shuffled joins terms in a random order, which is not the same in the two languages.
func (g *generator) shuffled(separator string, terms ...code) code {
	terms = slices.Clone(terms)
	sql := join(separator, terms...).sql
	g.Shuffle(len(terms), func(i, j int) { terms[i], terms[j] = terms[j], terms[i] })
	c := join(separator, terms...)
	c.sql = sql
	return both("(%s)", c)
}

func (g *generator) commonTerm(s scope) code {
	for tries := 0; g.options.Definitions && tries < 4; tries++ {
		if c, ok := g.defined(s); ok && g.chance(50) {
			return c
		}
	}
	shapes := []func(scope) (code, bool){g.rangeOfUser, g.rangeOfJoin, g.wideAudience, g.listedInArray, g.functionOfRow, g.allLines}
	for _, i := range g.Perm(len(shapes)) {
		if c, ok := shapes[i](s); ok {
			return c
		}
	}
	return both("(%s)", g.test(s))
}

// column returns a column of the protected row that has one of the kinds.
func (g *generator) column(s scope, kinds ...*kind) (operand, bool) {
	operands := s.own[0].operands
	for _, i := range g.Perm(len(operands)) {
		if slices.Contains(kinds, operands[i].kind) {
			return operands[i], true
		}
	}
	return operand{}, false
}

// ordered compares by order, with either side first.
func (g *generator) ordered(a, b code) code {
	if g.chance(30) {
		a, b = b, a
	}
	return both("%s "+pick(g.dice, "<", "<=", ">", ">=")+" %s", a, b)
}

// rangeOfUser is amount <= &Limit, with one bound or two.
func (g *generator) rangeOfUser(s scope) (code, bool) {
	x, ok := g.column(s, g.kinds.small, g.kinds.money, g.kinds.weight)
	bound := func() code { return g.parameter(pick(g.dice, "Level", "Level", "Below", "Ceiling")).value() }
	if g.chance(25) {
		return both("%s BETWEEN %s AND %s", x.code, bound(), bound()), ok
	}
	return g.ordered(x.code, bound()), ok
}

// rangeOfJoin is sent_at >= joined_at: the bound is in a row that links the user to the protected row.
func (g *generator) rangeOfJoin(s scope) (code, bool) {
	x, ok := g.column(s, g.kinds.day, g.kinds.small)
	if !ok {
		return code{}, false
	}
	seat := g.alias()
	bound := same(seat + ".rank")
	if x.kind == g.kinds.day {
		bound = same(seat + ".since")
	}
	terms := []code{both("%s = %s", same(seat+".user_id"), currentUser), g.ordered(x.code, bound)}
	if folder, has := g.column(s, g.kinds.folder); has && g.chance(80) {
		return g.viaSeats(seat, folder.code, terms...), true
	}
	return both(g.negation()+"EXISTS (SELECT 1 FROM seats AS "+seat+" WHERE %s)", g.shuffled(" AND ", terms...)), true
}

// viaSeats says with EXISTS or with IN that one of the seats in a folder meets the terms.
func (g *generator) viaSeats(seat string, folder code, terms ...code) code {
	if g.chance(40) {
		return both("%s IN (SELECT "+seat+".folder FROM seats AS "+seat+" WHERE %s)", folder, g.shuffled(" AND ", terms...))
	}
	terms = append(terms, both("%s = %s", same(seat+".folder"), folder))
	return both("EXISTS (SELECT 1 FROM seats AS "+seat+" WHERE %s)", g.shuffled(" AND ", terms...))
}

// wideAudience is "public, or mine".
func (g *generator) wideAudience(s scope) (code, bool) {
	x, hasLevel := g.column(s, g.kinds.small)
	owner, hasOwner := g.column(s, g.kinds.user)
	terms := []code{both("%s "+pick(g.dice, "=", ">=", "<>")+" %s", x.code, g.literal(g.kinds.small)), both("%s = %s", owner.code, currentUser)}
	if folder, has := g.column(s, g.kinds.folder); has && g.chance(40) {
		seat := g.alias()
		terms = append(terms, g.viaSeats(seat, folder.code, both("%s = %s", same(seat+".user_id"), currentUser)))
	}
	return g.shuffled(" OR ", terms...), hasLevel && hasOwner
}

// listedInArray is &CurrentUser = ANY(readers), or the same for one of the user's values or grants.
func (g *generator) listedInArray(s scope) (code, bool) {
	list, ok := g.column(s, g.kinds.readers, g.kinds.tags)
	switch {
	case !ok:
		return code{}, false
	case list.kind == g.kinds.readers:
		return both(g.negation()+"%s = ANY(%s)", pick(g.dice, currentUser, currentUser, g.parameter("Boss").value()), list.code), true
	case g.chance(50):
		return both(g.negation()+"%s = ANY(%s)", g.parameter("Level").value(), list.code), true
	}
	seat := g.alias()
	return both("EXISTS (SELECT 1 FROM seats AS "+seat+" WHERE %s)",
		g.shuffled(" AND ", both("%s = %s", same(seat+".user_id"), currentUser), both("%s = ANY(%s)", same(seat+".rank"), list.code))), true
}

// functionOfRow compares something computed from the row, such as meta ->> 'owner', with a value of the user.
func (g *generator) functionOfRow(s scope) (code, bool) {
	level := g.parameter("Level").value()
	if extra, has := g.column(s, g.kinds.extra); has && g.chance(70) {
		return both("%s ->> 'n' "+pick(g.dice, "=", "=", "<>")+" CAST(%s AS TEXT)", extra.code, level), true
	}
	x, ok := g.column(s, g.kinds.small)
	y, _ := g.column(s, g.kinds.small, g.kinds.money)
	return both(pick(g.dice, "(%s + %s)", "(%s * %s)", "COALESCE(%s, %s)")+" "+g.operator(g.kinds.small)+" %s", x.code, y.code, level), ok
}

// allLines permits a document if none of its lines is in a folder where the user has no seat.
func (g *generator) allLines(s scope) (code, bool) {
	doc, ok := g.column(s, g.kinds.doc)
	line, seat := g.alias(), g.alias()
	mine := both("%s = %s", same(seat+".user_id"), currentUser)
	denied := both("NOT %s", g.viaSeats(seat, same(line+".folder"), mine))
	if g.chance(30) {
		denied = g.ordered(same(line+".area"), g.parameter("Level").value())
	}
	if g.chance(25) {
		return both("%s NOT IN (SELECT "+line+".doc FROM doc_lines AS "+line+" WHERE %s)", doc.code, denied), ok
	}
	return both("NOT EXISTS (SELECT 1 FROM doc_lines AS "+line+" WHERE %s)", g.shuffled(" AND ", both("%s = %s", same(line+".doc"), doc.code), denied)), ok
}

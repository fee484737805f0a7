package randompolicy

import "slices"

// condition returns a boolean expression of about the given number of tests. It may lack
// parentheses, which tests precedence: both languages must read it the same way.
func (g *generator) condition(s scope, tests int) code {
	var c code
	switch {
	case tests > 1:
		left := 1 + g.IntN(tests-1)
		c = join(pick(g.dice, " AND ", " OR ", " OR "), g.condition(s, left), g.condition(s, tests-left))
		if g.chance(70) {
			c = both("(%s)", c)
		}
	case g.right != "" && g.chance(5):
		c = g.directive(both("(%s)", g.condition(s, 1)), both("(%s)", g.condition(s, 1)))
	case s.depth > 0 && g.chance(42):
		c = g.quantified(s)
	default:
		c = g.test(s)
	}
	if g.chance(12) {
		return both("NOT %s", c)
	}
	return c
}

func (g *generator) negation() string { return pick(g.dice, "", "", "NOT ") }

func (g *generator) operator(k *kind) string {
	if k.object != "" && g.chance(80) || g.chance(40) {
		return pick(g.dice, "=", "=", "=", "=", "<>", "!=")
	}
	return pick(g.dice, "<", "<=", ">", ">=")
}

// test returns a condition on one field.
func (g *generator) test(s scope) code {
	x := g.subject(s)
	switch g.weighted(50, 7, 8, 4, 5, 7, 14, 5) {
	case 1:
		return both("%s IS "+g.negation()+"NULL", x.code)
	case 2:
		return both("%s "+g.negation()+"IN (%s, %s)", x.code, g.literal(x.kind), g.other(s, x.kind))
	case 3:
		return both("%s "+g.negation()+"BETWEEN %s AND %s", x.code, g.other(s, x.kind), g.other(s, x.kind))
	case 4:
		return both("%s IS "+g.negation()+"DISTINCT FROM %s", x.code, g.other(s, x.kind))
	case 5:
		for _, i := range g.Perm(len(g.parameters)) {
			if p := g.parameters[i]; p.kind == x.kind {
				return both("%s "+g.negation()+"IN (%s)", x.code, p.rows())
			}
		}
	case 6:
		if c, ok := g.special(s); ok {
			return c
		}
	case 7:
		if x.kind.bare {
			return both("%s "+g.operator(x.kind)+" %s", g.value(s, x.kind), g.other(s, x.kind))
		}
	}
	if x.kind == g.kinds.flag && g.chance(60) {
		return x.code
	}
	return both("%s "+g.operator(x.kind)+" %s", x.code, g.other(s, x.kind))
}

// special returns a test that only some types have, if the scope has such a field.
func (g *generator) special(s scope) (code, bool) {
	k := pick(g.dice, g.kinds.word, g.kinds.tags, g.kinds.extra, g.kinds.money, g.kinds.payee, g.kinds.payee)
	sources := slices.Concat(s.own, s.outer)
	x, ok := g.field(sources, k)
	switch {
	case !ok:
		return code{}, false
	case k == g.kinds.word && g.chance(30):
		return spell(`StrContains(%s, "b")`, "(strpos(%s, 'b') > 0)", x.code), true
	case k == g.kinds.word:
		return both("%s "+g.negation()+"LIKE %s", x.code, same(pick(g.dice, "'a%'", "'_'", "'%b'"))), true
	case k == g.kinds.tags:
		// With no cast, PostgreSQL would take a subquery there for a list of arrays.
		return spell("%s = ANY(%s)", "%s = ANY(CAST(%s AS "+x.kind.sqlType+"))", g.value(s, g.kinds.small), x.code), true
	case k == g.kinds.extra:
		return both("%s ->> 'k' = %s", x.code, g.other(s, g.kinds.word)), true
	case k == g.kinds.money:
		return both("%s "+g.operator(k)+" %s", x.code, g.value(s, pick(g.dice, g.kinds.small, g.kinds.weight))), true
	}
	at := slices.IndexFunc(sources, func(s source) bool { return s.table == g.table("docs") })
	if at < 0 {
		return code{}, false
	}
	return g.payee(s, sources[at]), true
}

// payee tests the reference that has several types.
func (g *generator) payee(s scope, doc source) code {
	payee := code{text: doc.prefix + "payee", sql: doc.alias + ".payee"}
	target := pick(g.dice, [3]string{"Catalog.Parties", "company", "parties"}, [3]string{"Catalog.People", "person", "people"})
	is := func(kind string) string { return "(" + doc.alias + ".payee_kind = '" + kind + "')" }
	area := func(kind, table string) string {
		return "(SELECT area FROM " + table + " WHERE id = " + payee.sql + " AND " + is(kind) + ")"
	}
	var c code
	switch g.IntN(5) {
	case 4:
		return code{text: "(" + payee.text + " = " + doc.prefix + "party)", sql: "(" + payee.sql + " = " + doc.alias + ".party AND " + is("company") + ")"}
	case 0:
		return code{text: "(" + payee.text + " REFS " + target[0] + ")", sql: is(target[1])}
	case 1:
		return code{text: "(VALUETYPE(" + payee.text + ") = TYPE(" + target[0] + "))", sql: is(target[1])}
	case 2:
		c = code{text: "CAST(" + payee.text + " AS " + target[0] + ").area", sql: area(target[1], target[2])}
	default:
		c = code{text: payee.text + ".area", sql: "COALESCE(" + area("company", "parties") + ", " + area("person", "people") + ")"}
	}
	return both("%s "+g.operator(g.kinds.small)+" %s", c, g.other(s, g.kinds.small))
}

// quantified returns a condition on the rows of a subquery.
func (g *generator) quantified(s scope) code {
	x := g.subject(s)
	switch g.weighted(30, 35, 8, 14, 6, 7) {
	case 0:
		return both("EXISTS (%s)", g.query(s, x.kind))
	case 2:
		y := g.subject(s)
		if g.holders(x.kind, y.kind) != nil {
			return both("(%s, %s) "+g.negation()+"IN (%s)", x.code, y.code, g.query(s, x.kind, y.kind))
		}
	case 3:
		if folder, ok := g.field(s.own, g.kinds.folder); ok && folder.target != "" {
			return g.inHierarchy(s, folder.code)
		}
	case 4:
		rows, _ := g.rows(s)
		return spell("1 IN (SELECT TOP 1 1 %s)", "EXISTS (SELECT %s)", rows)
	case 5:
		return both("%s "+g.operator(x.kind)+" %s", x.code, g.scalar(s, x.kind))
	}
	return both("%s "+g.negation()+"IN (%s)", x.code, g.query(s, x.kind))
}

func (g *generator) inHierarchy(s scope, folder code) code {
	var items code
	switch k := g.kinds.folder; g.IntN(3) {
	case 0:
		items = spell("%s, %s", "VALUES (CAST(%s AS "+k.sqlType+")), (%s)", g.literal(k), g.literal(k))
	case 1:
		items = g.parameter("Home").rows()
	default:
		items = g.query(s, k)
	}
	not, below := g.negation(), same(g.alias())
	return spell("%[1]s "+not+"IN HIERARCHY (%[2]s)",
		"%[1]s "+not+"IN (WITH RECURSIVE %[3]s(id) AS ((%[2]s) UNION SELECT f.id FROM folders f JOIN %[3]s ON f.parent_id = %[3]s.id) TABLE %[3]s)",
		folder, items, below)
}

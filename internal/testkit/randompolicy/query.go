package randompolicy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

func (g *generator) alias() string {
	g.aliases++
	return "t" + strconv.Itoa(g.aliases)
}

// holders lists the tables that have a column of each of the kinds.
func (g *generator) holders(kinds ...*kind) (tables []*table) {
	for _, t := range g.tables {
		lacks := func(k *kind) bool { return !slices.ContainsFunc(t.columns, func(c column) bool { return c.kind == k }) }
		if !slices.ContainsFunc(kinds, lacks) {
			tables = append(tables, t)
		}
	}
	return tables
}

// own returns a field of the query's own sources, the first of which has one of kind k.
func (g *generator) own(s scope, k *kind) code {
	if o, ok := g.field(s.own, k); ok {
		return o.code
	}
	operands := s.own[0].operands
	return operands[slices.IndexFunc(operands, func(o operand) bool { return o.kind == k })].code
}

// source returns a table or a derived table that has columns of the kinds.
func (g *generator) source(s scope, kinds ...*kind) (code, source) {
	t, alias := pick(g.dice, g.holders(kinds...)...), g.alias()
	as := pick(g.dice, " AS ", " AS ", " ")
	if s.depth < 1 || !g.chance(18) {
		return code{text: pick(g.dice, append(t.objects, t.name)...) + as + alias, sql: t.name + " " + alias}, g.tableSource(t, alias+".", alias)
	}
	kinds = slices.Clone(kinds)
	for len(kinds) < 2 {
		extra, _ := g.field([]source{{operands: g.columnsOnly(t)}}, nil)
		kinds = append(kinds, extra.kind)
	}
	derived := source{alias: alias}
	for i, k := range kinds {
		derived.operands = append(derived.operands, operand{code: same(fmt.Sprintf("%s.c%d", alias, i+1)), kind: k})
	}
	// A derived table sees the queries around its own, and not its neighbours.
	return both("(%s)"+as+alias, g.query(scope{outer: s.outer, depth: s.depth}, kinds...)), derived
}

func (g *generator) columnsOnly(t *table) (operands []operand) {
	for _, c := range t.comparable() {
		operands = append(operands, operand{kind: c.kind})
	}
	return operands
}

// joined adds up to count joins to a FROM whose sources so far are s.own.
func (g *generator) joined(from code, s scope, count int) (code, scope) {
	for range count {
		by := g.subject(scope{own: s.own})
		right, added := g.source(s, by.kind)
		beside := scope{own: []source{added}, outer: s.outer, depth: s.depth}
		if g.chance(15) {
			right, beside = g.joined(right, beside, 1)
		}
		on := both("%s = %s", g.own(beside, by.kind), by.code)
		s.own = slices.Concat(s.own, beside.own)
		beside.outer = slices.Concat(s.outer, s.own)
		switch g.weighted(55, 20, 17, 4, 4) {
		case 1:
			on = both("%s AND %s", on, g.link(beside))
		case 2:
			on = both("%s AND (%s)", on, g.condition(s, 1))
		case 3:
			on = g.condition(s, 2)
		case 4:
			on = same("(TRUE)")
		}
		from = both("%s "+pick(g.dice, "JOIN", "INNER JOIN", "LEFT JOIN", "LEFT OUTER JOIN")+" %s ON %s", from, right, on)
	}
	return from, s
}

// link returns an equality that ties a query's rows to the user or to the queries around it.
func (g *generator) link(s scope) code {
	for range 6 {
		x := g.subject(scope{own: s.own})
		if x.kind == g.kinds.user && g.chance(70) {
			return both("%s = %s", x.code, currentUser)
		}
		if y, ok := g.field(s.outer, x.kind); ok {
			return both("%s = %s", x.code, y.code)
		}
	}
	return g.test(s)
}

// rows returns the FROM and WHERE of a subquery whose first source has columns of the kinds.
func (g *generator) rows(outer scope, kinds ...*kind) (code, scope) {
	from, first := g.source(outer.inner(), kinds...)
	from, s := g.joined(from, outer.inner(first), g.weighted(70, 25, 5))
	switch g.weighted(40, 12, 25, 15, 8) {
	case 0:
		return both("FROM %s WHERE %s", from, g.link(s)), s
	case 1:
		return both("FROM %s WHERE %s AND %s", from, g.link(s), g.link(s)), s
	case 2:
		return both("FROM %s WHERE %s AND (%s)", from, g.link(s), g.condition(s, 1+g.IntN(2))), s
	case 3:
		return both("FROM %s WHERE %s", from, g.condition(s, 1+g.IntN(2))), s
	default:
		return both("FROM %s", from), s
	}
}

func labelled(columns []code) code {
	list := make([]code, len(columns))
	for i, c := range columns {
		list[i] = both("%s AS c"+strconv.Itoa(i+1), c)
	}
	return join(", ", list...)
}

// query returns a subquery whose columns c1, c2… have the given kinds.
func (g *generator) query(outer scope, kinds ...*kind) code {
	switch g.weighted(74, 12, 14) {
	case 1:
		first, second := g.block(outer, kinds), g.block(outer, kinds)
		if g.chance(25) {
			columns := make([]code, len(kinds))
			for i, k := range kinds {
				columns[i] = g.value(outer.inner(), k)
			}
			second = both("SELECT %s", labelled(columns))
		}
		return join(pick(g.dice, " UNION ", " UNION ALL "), first, second)
	case 2:
		return g.top(outer, 1+g.IntN(3), kinds)
	default:
		return g.block(outer, kinds)
	}
}

func (g *generator) block(outer scope, kinds []*kind) code {
	rows, s := g.rows(outer, kinds...)
	columns := make([]code, len(kinds))
	if !g.chance(22) {
		for i, k := range kinds {
			if columns[i] = g.own(s, k); g.chance(12) {
				columns[i] = g.value(s, k)
			}
		}
		return both("SELECT "+pick(g.dice, "", "", "", "DISTINCT ")+"%s %s", labelled(columns), rows)
	}
	var keys []code
	for i, k := range kinds {
		if g.chance(60) {
			columns[i] = g.own(s, k)
			keys = append(keys, columns[i])
		} else {
			columns[i] = g.aggregate(s, k)
		}
	}
	if g.chance(35) {
		keys = append(keys, g.subject(scope{own: s.own}).code)
	}
	if len(keys) > 0 {
		rows = both("%s GROUP BY %s", rows, join(", ", keys...))
	}
	if g.chance(50) {
		x := g.subject(scope{own: s.own})
		rows = both("%s HAVING %s", rows, pick(g.dice,
			both("COUNT(*) "+g.operator(g.kinds.small)+" %s", same(strconv.Itoa(1+g.IntN(2)))),
			both("%s "+g.operator(x.kind)+" %s", g.extreme(x.code), g.other(outer.inner(), x.kind)),
			g.extreme(both("(%s IS NULL OR %s)", x.code, g.condition(s, 1)))))
	}
	return both("SELECT %s %s", labelled(columns), rows)
}

// extreme returns a MIN or a MAX, in SQL that works for every type.
func (g *generator) extreme(x code) code {
	if g.chance(50) {
		return spell("MIN(%s)", "(array_agg(%[1]s ORDER BY %[1]s))[1]", x)
	}
	return spell("MAX(%s)", "(array_agg(%[1]s ORDER BY %[1]s DESC NULLS LAST))[1]", x)
}

func (g *generator) aggregate(s scope, k *kind) code {
	if k != g.kinds.small && k != g.kinds.money || g.chance(35) {
		return g.extreme(g.own(s, k))
	}
	switch g.IntN(3) {
	case 0:
		return same("COUNT(*)")
	case 1:
		return both("COUNT("+pick(g.dice, "", "DISTINCT ")+"%s)", g.subject(scope{own: s.own}).code)
	default:
		return both("SUM(%s)", g.own(s, k))
	}
}

// top returns the first rows of a query. The SQL spells out that ties are ranked by the visible columns.
func (g *generator) top(outer scope, count int, kinds []*kind) code {
	rows, s := g.rows(outer, kinds...)
	columns, ties := make([]code, len(kinds)), make([]string, len(kinds))
	for i, k := range kinds {
		columns[i], ties[i] = g.own(s, k), strconv.Itoa(i+1)
	}
	distinct, order := "", code{sql: " ORDER BY "}
	switch direction := pick(g.dice, "", " ASC", " DESC", " DESC"); g.weighted(65, 20, 15) {
	case 0:
		order = spell(" ORDER BY %s"+direction, " ORDER BY %s"+direction+", ", g.subject(scope{own: s.own}).code)
	case 1:
		distinct, order = pick(g.dice, "", "DISTINCT "), code{text: " ORDER BY c1" + direction, sql: " ORDER BY c1" + direction + ", "}
	}
	n := strconv.Itoa(count)
	text := pick(g.dice, "SELECT "+distinct+"TOP "+n+" %s %s%s", "SELECT "+distinct+"%s %s%s LIMIT "+n)
	return spell(text, "SELECT "+distinct+"%s %s%s"+strings.Join(ties, ", ")+" LIMIT "+n, labelled(columns), rows, order)
}

// scalar returns a subquery that never has two rows.
func (g *generator) scalar(outer scope, k *kind) code {
	if g.chance(45) {
		return both("(%s)", g.top(outer, 1, []*kind{k}))
	}
	rows, s := g.rows(outer, k)
	return both("(SELECT %s %s)", g.aggregate(s, k), rows)
}

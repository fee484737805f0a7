package randompolicy

import (
	"slices"
	"strings"
)

// operand is an expression of a known kind.
type operand struct {
	code
	kind *kind
	// target is the table that a path may go on to.
	target string
}

// source is a table or a subquery in a FROM.
type source struct {
	operands []operand
	// table is nil for a subquery.
	table *table
	// prefix comes before a field's name in the text.
	prefix, alias string
}

// scope is what an expression may read.
type scope struct {
	// own are the innermost query's sources.
	own, outer []source
	// hidden counts the leading own sources that subqueries cannot name.
	hidden int
	// depth is how many more levels of subquery may follow.
	depth int
}

// inner returns the scope of a subquery with the given sources.
func (s scope) inner(own ...source) scope {
	return scope{own: own, outer: slices.Concat(s.outer, s.own[s.hidden:]), depth: s.depth - 1}
}

func (g *generator) fieldName(c column) string {
	if len(c.synonyms) > 0 && g.chance(50) {
		return pick(g.dice, c.synonyms...)
	}
	return c.name
}

func (g *generator) tableSource(t *table, prefix, alias string) source {
	s := source{table: t, prefix: prefix, alias: alias}
	for _, c := range t.comparable() {
		s.operands = append(s.operands, operand{code{text: prefix + g.fieldName(c), sql: alias + "." + c.name}, c.kind, c.target})
	}
	return s
}

// follow goes one step along a reference.
func (g *generator) follow(from operand, c column) operand {
	alias := same(g.alias())
	return operand{spell("%[1]s."+g.fieldName(c), "(SELECT %[2]s."+c.name+" FROM "+from.target+" %[2]s WHERE %[2]s.id = %[1]s)", from.code, alias), c.kind, c.target}
}

// field returns a column or a dotted path of the sources, of the given kind or with nil of any that compares.
func (g *generator) field(sources []source, k *kind) (operand, bool) {
	for range min(len(sources)*40, 40) {
		o := pick(g.dice, pick(g.dice, sources...).operands...)
		for o.target != "" && g.chance(22) {
			o = g.follow(o, pick(g.dice, g.table(o.target).comparable()...))
		}
		if o.kind == k || k == nil && o.kind != g.kinds.tags && o.kind != g.kinds.readers && o.kind != g.kinds.extra && o.kind != g.kinds.one {
			return o, true
		}
	}
	return operand{}, false
}

// subject returns a field of the innermost query, or else of any, or else the user.
func (g *generator) subject(s scope) operand {
	sources := s.own
	if len(sources) == 0 || len(s.outer) > 0 && g.chance(12) {
		sources = s.outer
	}
	if o, ok := g.field(sources, nil); ok {
		return o
	}
	return operand{code: currentUser, kind: g.kinds.user}
}

var currentUser = code{text: "&CurrentUser", sql: "me.id"}

// literal returns a constant, which has no type of its own unless its kind is bare.
func (g *generator) literal(k *kind) code {
	i := g.IntN(k.size)
	nth := k.nth(i)
	switch {
	case i == 0 && k.object != "" && k != g.kinds.user && g.chance(70):
		return code{text: "VALUE(" + k.object + pick(g.dice, ".EmptyRef)", ".ПустаяСсылка)"), sql: k.typed(0)}
	case k == g.kinds.mood && g.chance(50):
		return code{text: "VALUE(Enum.Moods." + nth + ")", sql: k.typed(i)}
	case k == g.kinds.day && nth != "infinity" && g.chance(50):
		return code{text: "DATETIME(" + strings.ReplaceAll(nth, "-0", ", ") + ")", sql: "'" + nth + "'::timestamp"}
	case k.bare:
		return same(nth)
	default:
		return code{text: pick(g.dice, doubleQuoted(nth), "'"+nth+"'"), sql: "'" + nth + "'"}
	}
}

// other returns something to compare with a value of kind k.
func (g *generator) other(s scope, k *kind) code {
	switch g.weighted(30, 68, 2) {
	case 0:
		return g.literal(k)
	case 1:
		return g.value(s, k)
	default:
		return same("NULL")
	}
}

// value returns an expression that has kind k's type.
func (g *generator) value(s scope, k *kind) code {
	switch choice := g.weighted(50, 25, 6, 6, 7, 6); {
	case choice == 1 || k == g.kinds.user && choice%2 == 0 && g.chance(70):
		if c, ok := g.ofUser(k); ok {
			return c
		}
	case choice == 2:
		return spell(pick(g.dice, "ISNULL", "COALESCE")+"(%s, %s)", "COALESCE(%s, %s)", g.value(s, k), g.other(s, k))
	case choice == 3:
		return g.choice(s, k)
	case choice == 4 && s.depth > 0:
		return g.scalar(s, k)
	case choice == 5:
		if c, ok := g.computed(s, k); ok {
			return c
		}
	}
	if o, ok := g.field(slices.Concat(s.own, s.outer), k); ok {
		return o.code
	}
	if c, ok := g.ofUser(k); ok {
		return c
	}
	if k.bare {
		return same(k.nth(g.IntN(k.size)))
	}
	s.depth = 0
	return g.scalar(s, k)
}

// ofUser returns the user or a parameter.
func (g *generator) ofUser(k *kind) (code, bool) {
	if k == g.kinds.user && g.chance(85) {
		return currentUser, true
	}
	for _, i := range g.Perm(len(g.parameters)) {
		if p := g.parameters[i]; p.kind == k && (!p.list || g.chance(2)) {
			return p.value(), true
		}
	}
	return code{}, false
}

func (g *generator) choice(s scope, k *kind) code {
	otherwise := same("")
	if g.chance(70) {
		otherwise = both(" ELSE %s", g.other(s, k))
	}
	if g.chance(30) {
		by := g.subject(s)
		return both("CASE %s WHEN %s THEN %s WHEN %s THEN %s%s END", by.code, g.literal(by.kind), g.value(s, k), g.literal(by.kind), g.other(s, k), otherwise)
	}
	return both("CASE WHEN %s THEN %s%s END", g.condition(s, 1), g.value(s, k), otherwise)
}

// computed returns arithmetic, a cast or a string operation.
func (g *generator) computed(s scope, k *kind) (code, bool) {
	switch k {
	case g.kinds.small:
		if g.options.Fallible && g.chance(70) {
			return both("(3 / %s)", g.value(s, k)), true
		}
		if g.chance(20) {
			return both("CAST(%s AS INTEGER)", g.value(s, g.kinds.money)), true
		}
		return both(pick(g.dice, "(%s + 1)", "(3 - %s)", "(%s / 2)", "(1 + %s * 2)", "(-(%s) + 2)"), g.value(s, k)), true
	case g.kinds.money:
		if g.chance(25) {
			return spell("CAST(%s AS NUMBER(10, 0))", "CAST(%s AS numeric(10, 0))", g.value(s, k)), true
		}
		return both(pick(g.dice, "(%s + %s)", "(%s * %s)", "(%s / 2.0 - %s)"), g.value(s, k), g.value(s, g.kinds.small)), true
	case g.kinds.word:
		if extra, ok := g.field(slices.Concat(s.own, s.outer), g.kinds.extra); ok {
			return both("(%s ->> 'k')", extra.code), true
		}
		if g.chance(50) {
			return spell("CAST(%s AS STRING(1))", "CAST(%s AS varchar(1))", g.value(s, k)), true
		}
		return spell(`(%s + "b")`, "(%s || 'b')", g.value(s, k)), true
	case g.kinds.flag:
		return both("(%s)", g.condition(s, 1)), true
	default:
		return code{}, false
	}
}

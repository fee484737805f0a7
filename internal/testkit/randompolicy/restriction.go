package randompolicy

import (
	"fmt"
	"strings"
)

// restriction is a whole text. In its SQL, "it" is the protected row.
type restriction struct {
	code
	// open is an SQL condition on the user: the text expands to nothing, or sets no condition.
	open string
}

func (g *generator) restriction(t *table) restriction {
	var c code
	var unconditional bool
	switch shape := g.weighted(20, 40, 28, 12, 35); {
	case shape == 4 || g.options.Definitions && g.chance(40):
		c = g.common(t)
	case shape == 0:
		c = g.filter(t, "")
	case shape == 2:
		c, unconditional = g.withJoins(t)
	case shape == 3 && t.name == "docs":
		c = g.groupModel()
	default:
		c = g.filter(t, g.alias())
	}
	open := fmt.Sprint(unconditional)
	if !g.chance(10) {
		return restriction{c, open}
	}
	on := g.switchOn()
	c.fails = append(on.fails, "("+on.sql+" AND "+anyOf(c.fails)+")")
	return restriction{
		code{"#If " + on.text + " #Then " + c.text + " #EndIf", "(NOT " + on.sql + " OR " + c.sql + ")", c.fails},
		"(NOT " + anyOf(on.fails) + " AND (" + open + " OR NOT " + on.sql + "))",
	}
}

// filter returns the shapes with no FROM. With no alias, subqueries cannot name the row.
func (g *generator) filter(t *table, alias string) code {
	s, head, prefix := scope{depth: g.options.Depth}, "WHERE ", ""
	if alias != "" {
		head, prefix = alias+" WHERE ", alias+"."
	}
	sql := "(%s)"
	if t.name == "docs" && g.chance(25) {
		lines := g.alias()
		s.own, s.hidden = []source{g.tableSource(g.table("doc_lines"), prefix+"Lines.", lines)}, 1
		sql = fmt.Sprintf("EXISTS (SELECT FROM (SELECT) AS one LEFT JOIN doc_lines %[1]s ON %[1]s.doc = it.id WHERE %%s)", lines)
	}
	if s.own = append(s.own, g.tableSource(t, prefix, "it")); alias == "" {
		s.hidden = len(s.own)
	}
	return spell(head+"%s", sql, g.withExceptions(s, g.templated(s)))
}

// withJoins returns the shape with a FROM, in which the protected row need not come first.
func (g *generator) withJoins(t *table) (c code, unconditional bool) {
	alias := g.alias()
	from := code{text: pick(g.dice, append(t.objects, t.name, "#CurrentTable")...) + " AS " + alias, sql: t.name + " " + alias}
	s := scope{own: []source{g.tableSource(t, alias+".", alias)}, depth: g.options.Depth - 1}
	if g.chance(12) {
		by := g.subject(s)
		left, first := g.source(s, by.kind)
		from = both("%s JOIN %s ON %s = %s", left, from, by.code, g.own(scope{own: []source{first}}, by.kind))
		s.own = append(s.own, first)
	}
	from, s = g.joined(from, s, g.weighted(5, 60, 30, 5))
	if g.chance(20) {
		return spell(alias+" FROM %s", "EXISTS (SELECT FROM %s WHERE "+t.keyOf(alias)+" = "+t.keyOf("it")+")", from), len(s.own) == 1
	}
	return spell(alias+" FROM %s WHERE %s", "EXISTS (SELECT FROM %s WHERE "+t.keyOf(alias)+" = "+t.keyOf("it")+" AND (%s))", from, g.templated(s)), false
}

// templated returns a condition, at times with its start in a template and its end in the argument.
func (g *generator) templated(s scope) code {
	start := g.condition(s, pick(g.dice, 1, 1, 1, 2, 2, 3))
	if !g.chance(30) {
		return start
	}
	end := both(pick(g.dice, "OR %s", "AND %s"), g.condition(s, 1))
	whole := both("%s %s", start, end)
	if strings.Contains(end.text, "#") {
		return whole
	}
	name := "Rule" + g.alias()
	key, hole := name, "#Parameter(1)"
	if g.chance(40) {
		key, hole = name+"(Rest)", "#Rest"
	}
	body := entry{key, g.respell(start.text + " " + hole)}
	if g.chance(30) {
		// The role's own template must win.
		g.roleTemplates, body.value = append(g.roleTemplates, body), "FALSE"
	}
	g.templates = append(g.templates, body)
	whole.text = "#" + name + pick(g.dice, "(", " (") + doubleQuoted(end.text) + ")"
	return whole
}

// switchOn returns a directive's condition, whose SQL is never NULL unless it fails.
func (g *generator) switchOn() code {
	flag := func(name string) code {
		c := g.parameter(name).value()
		c.fails = append(c.fails, c.sql+" IS NULL")
		return c
	}
	reading := code{text: `#CurrentAccessRightName = "Read"`, sql: fmt.Sprint(g.right == "read")}
	switch g.weighted(35, 30, 10, 10, 15) {
	case 0:
		return flag("UseRLS")
	case 1:
		return flag("Senior")
	case 2:
		return both("(NOT %s)", flag("Active"))
	case 3:
		return reading
	default:
		return both(pick(g.dice, "(%s AND NOT %s)", "(%s OR %s)"), flag("Senior"), pick(g.dice, flag("Always"), reading))
	}
}

// directive chooses between two texts. Only the one that survives can fail.
func (g *generator) directive(then, otherwise code) code {
	on := g.switchOn()
	middle := " #Else "
	if g.chance(25) {
		middle = ` #ElseIf StrContains("ab", "c") #Then this text is never parsed #Else `
	}
	return code{
		text:  "#If " + on.text + " #Then " + then.text + middle + otherwise.text + " #EndIf",
		sql:   "CASE WHEN " + on.sql + " THEN " + then.sql + " ELSE " + otherwise.sql + " END",
		fails: append(on.fails, "CASE WHEN "+on.sql+" THEN "+anyOf(then.fails)+" ELSE "+anyOf(otherwise.fails)+" END"),
	}
}

// groupModel permits a document if, in one of the user's teams, no assigned kind of access lacks a grant.
func (g *generator) groupModel() code {
	writing := pick(g.dice, "", " AND r.can_write")
	sql := `EXISTS (SELECT FROM members m WHERE m.user_id = me.id AND NOT EXISTS (SELECT FROM team_kinds k WHERE k.team = m.team
		AND NOT EXISTS (SELECT FROM grants r WHERE r.team = k.team AND r.kind = k.kind` + writing + ` AND r.item = CASE k.kind WHEN 'area' THEN it.area
		WHEN 'level' THEN it.level ELSE COALESCE((SELECT area FROM parties WHERE id = it.party), 0) END)))`
	const item = `CASE WHEN k.kind = "area" THEN d.area WHEN k.kind = "level" THEN d.level WHEN k.kind = "party" THEN ISNULL(%s.area, 0) END`
	if g.chance(50) {
		return code{sql: sql, text: `d WHERE EXISTS (SELECT 1 FROM members AS m WHERE m.user_id = &CurrentUser AND NOT EXISTS (SELECT 1 FROM team_kinds AS k
			WHERE k.team = m.team AND NOT EXISTS (SELECT 1 FROM grants AS r WHERE r.team = m.team AND r.kind = k.kind` + writing + ` AND r.item = ` + fmt.Sprintf(item, "d.party") + `)))`}
	}
	return code{sql: sql, text: `d FROM #CurrentTable AS d
		LEFT JOIN (SELECT DISTINCT m.team AS id FROM members AS m WHERE m.user_id = &CurrentUser) AS mine ON (TRUE)
		WHERE NOT mine.id IS NULL AND NOT 1 IN (SELECT TOP 1 1 FROM team_kinds AS k // the kinds that lack a grant
			LEFT JOIN parties AS p ON p.id = d.party
			LEFT JOIN grants AS r ON r.team = mine.id AND r.kind = k.kind` + writing + ` AND r.item = ` + fmt.Sprintf(item, "p") + `
			WHERE k.team = mine.id AND r.item IS NULL)`}
}

package randompolicy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Policy is a policy file for a World, with its meaning in SQL.
type Policy struct {
	// Text is the file.
	Text string
	// Targets lists what is worth asking about: each right that a role has, and some choices of fields.
	Targets []Target
}

// Target is a question to put for every user.
type Target struct {
	Table, Right string
	// Fields is nil for all of them.
	Fields []string
	// Allowed is a query for each user's key beside each key that the user is allowed, both as
	// text. A user whose answer is an error has one row, with NULL for the key.
	Allowed string
}

// generator holds what one policy has declared so far.
type generator struct {
	*World
	aliases                  int
	parameters               []parameter
	templates, roleTemplates []entry
	// right is what the text being written restricts. It is empty in a parameter, which has no directives.
	right string
}

// entry is one line of a YAML mapping.
type entry struct{ key, value string }

// grant is one role's right on one table.
type grant struct {
	role, table, right string
	// entries is empty when the right has no restriction.
	entries []fieldEntry
}

type fieldEntry struct {
	// fields is nil for all the others.
	fields []string
	restriction
}

// Policy returns another random policy.
func (w *World) Policy() *Policy {
	g := &generator{World: w}
	g.declareParameters()
	roleText, roleSQL := g.roleSource()
	protected := []*table{w.table("docs"), w.table(pick(w.dice, "parties", "folders", "stock", "users", "doc_lines"))}
	rights := []string{"read", pick(w.dice, "insert", "update", "delete")}

	var roles strings.Builder
	var grants []grant
	for _, role := range roleNames {
		fmt.Fprintf(&roles, "  %s:\n", role)
		full := role == "Boss" && w.chance(25)
		if full {
			roles.WriteString("    full: true\n    administration: true\n")
		} else {
			roles.WriteString("    tables:\n")
		}
		for _, t := range protected {
			var text string
			for _, right := range rights {
				if full {
					grants = append(grants, grant{role: role, table: t.name, right: right})
				} else if role == roleNames[0] || w.chance(55) {
					grants = append(grants, g.grant(role, t, right))
					text += g.grantText(grants[len(grants)-1])
				}
			}
			if !full {
				fmt.Fprintf(&roles, "      %s:\n%s        other: [Print]\n", pick(w.dice, append(t.objects, t.name)...), text)
			}
		}
		roles.WriteString(mapping("    ", "templates", g.roleTemplates))
		g.roleTemplates = nil
	}

	p := &Policy{Text: "users:\n  table: users\n  roles: " + roleText + "\n" + g.declarations() + "roles:\n" + roles.String()}
	for _, t := range protected {
		for _, right := range rights {
			p.Targets = append(p.Targets, target(t, right, nil, roleSQL, grants))
		}
		if slices.ContainsFunc(grants, func(x grant) bool { return x.table == t.name && len(x.entries) > 0 && x.entries[0].fields != nil }) {
			for _, fields := range [][]column{t.columns[:1], t.columns[1:3], t.columns[2:4]} {
				p.Targets = append(p.Targets, target(t, "read", names(fields), roleSQL, grants))
			}
		}
	}
	return p
}

// roleSource returns users.roles, and an SQL query for the user's roles.
func (g *generator) roleSource() (yaml, sql string) {
	roles := both("SELECT r.role FROM user_roles AS r WHERE r.user_id = %s", currentUser)
	switch g.weighted(65, 15, 20) {
	case 1:
		return "[Clerk, Manager]", "VALUES ('Clerk'), ('Manager')"
	case 2:
		roles = both("%s UNION SELECT CASE WHEN u.active THEN 'Clerk' ELSE 'Auditor' END FROM users AS u WHERE u.boss = %s", roles, currentUser)
	}
	return strconv.Quote(g.respell(roles.text)), roles.sql
}

func (g *generator) grant(role string, t *table, right string) grant {
	g.right = right
	x := grant{role: role, table: t.name, right: right}
	switch {
	case role != roleNames[0] && g.chance(6):
	case right == "read" && g.chance(18):
		first := restriction{same("TRUE"), "TRUE"}
		if g.chance(50) {
			first = g.restriction(t)
		}
		x.entries = []fieldEntry{{names(t.columns[:2]), first}, {names(t.columns[2:3]), g.restriction(t)}}
		if g.chance(70) {
			x.entries = append(x.entries, fieldEntry{nil, g.restriction(t)})
		}
	default:
		x.entries = []fieldEntry{{nil, g.restriction(t)}}
	}
	return x
}

func (g *generator) grantText(x grant) string {
	where := func(e fieldEntry) string {
		if e.text == "TRUE" {
			return "true"
		}
		return strconv.Quote(g.respell(e.text))
	}
	text := "        " + x.right + ":"
	switch len(x.entries) {
	case 0:
		return text + " true\n"
	case 1:
		return text + " " + where(x.entries[0]) + "\n"
	}
	for _, e := range x.entries {
		text += "\n          - where: " + where(e)
		if e.fields != nil {
			text += "\n            fields: [" + strings.Join(e.fields, ", ") + "]"
		}
	}
	return text + "\n"
}

func mapping(indent, name string, entries []entry) string {
	if len(entries) == 0 {
		return ""
	}
	text := indent + name + ":\n"
	for _, e := range entries {
		// YAML reads Go's quoted strings. A bool or a number goes in as it is.
		if e.value != "true" && e.value != "2" {
			e.value = strconv.Quote(e.value)
		}
		text += indent + "  " + e.key + ": " + e.value + "\n"
	}
	return text
}

// declarations returns the parameters, objects, values and shared templates.
func (g *generator) declarations() string {
	var parameters, values []entry
	for _, p := range g.parameters {
		parameters = append(parameters, entry{p.name, g.respell(p.source.text)})
	}
	for i := range g.kinds.mood.size {
		values = append(values, entry{"Enum.Moods." + g.kinds.mood.nth(i), g.kinds.mood.nth(i)})
	}
	objects := "objects:\n"
	for _, t := range g.tables {
		var fields, references []string
		for _, c := range t.columns {
			if c.synonyms != nil {
				fields = append(fields, c.synonyms[0]+": "+c.name)
			}
			if c.target != "" && !c.enforced {
				references = append(references, c.name+": "+g.table(c.target).objects[0])
			}
			if c.name == "payee" {
				references = append(references, "payee: {type: payee_kind, targets: {company: Catalog.Parties, person: Catalog.People}}")
			}
		}
		name := "InformationRegister." + t.name
		if t.objects != nil {
			name = t.objects[0]
		}
		objects += fmt.Sprintf("  %s: {table: %s, fields: {%s}, references: {%s}}\n", name, t.name, strings.Join(fields, ", "), strings.Join(references, ", "))
	}
	return mapping("", "parameters", parameters) + objects + mapping("", "values", values) + mapping("", "templates", g.templates)
}

// covering returns the entries that restrict some of the fields; nil fields are all of them.
func (x grant) covering(fields []string) (entries []fieldEntry) {
	rest := slices.Clone(fields)
	for _, e := range x.entries {
		before := len(rest)
		rest = slices.DeleteFunc(rest, func(field string) bool { return e.fields == nil || slices.Contains(e.fields, field) })
		if fields == nil || len(rest) < before {
			entries = append(entries, e)
		}
	}
	return entries
}

// target applies the access rules: a role's entries are ANDed, roles are ORed, and
// a role that fails spoils the answer unless another is unrestricted.
func target(t *table, right string, fields []string, roles string, grants []grant) Target {
	var open, fails, permits []string
	for _, x := range grants {
		if x.table != t.name || x.right != right {
			continue
		}
		holds := "'" + x.role + "' IN (" + roles + ")"
		opens, conditions := holds, holds
		var reasons []string
		for _, e := range x.covering(fields) {
			opens, conditions, reasons = opens+" AND "+e.open, conditions+" AND "+e.sql, append(reasons, e.fails...)
		}
		slices.Sort(reasons)
		open, permits, fails = append(open, opens), append(permits, conditions), append(fails, holds+" AND "+anyOf(slices.Compact(reasons)))
	}
	return Target{t.name, right, fields, unhashed(fmt.Sprintf(`WITH people_asking AS MATERIALIZED (SELECT id, %s IS TRUE AS open, %s IS TRUE AS fails FROM users me)
SELECT me.id::text, NULL FROM people_asking me WHERE fails AND NOT open
UNION ALL SELECT me.id::text, %s::text FROM people_asking me, %s it WHERE me.open OR NOT me.fails AND %s`,
		anyOf(open), anyOf(fails), t.keyOf("it"), t.name, anyOf(permits)))}
}

package randompolicy

import "slices"

type parameter struct {
	name string
	kind *kind
	// source has the policy's text for it, and an SQL query for its rows.
	source code
	// list parameters seldom have exactly one row.
	list bool
}

// value uses the parameter as one value, which takes exactly one row.
func (p parameter) value() code {
	return code{
		text:  "&" + p.name,
		sql:   "(SELECT * FROM (" + p.source.sql + ") AS p LIMIT 1)",
		fails: append(slices.Clone(p.source.fails), "(SELECT count(*) FROM ("+p.source.sql+") AS p) <> 1"),
	}
}

// rows uses the parameter as a list.
func (p parameter) rows() code { return code{"&" + p.name, p.source.sql, p.source.fails} }

func (g *generator) parameter(name string) parameter {
	return g.parameters[slices.IndexFunc(g.parameters, func(p parameter) bool { return p.name == name })]
}

func (g *generator) declareParameters() {
	k := g.kinds
	ofUser := func(expression string) code {
		return both("SELECT "+expression+" FROM users AS u WHERE u.id = %s", currentUser)
	}
	g.parameters = []parameter{
		{name: "Level", kind: k.small, source: ofUser("u.level")},
		{name: "Home", kind: k.folder, source: ofUser("u.folder")},
		{name: "Boss", kind: k.user, source: ofUser("u.boss")},
		{name: "Active", kind: k.flag, source: ofUser("u.active")},
		{name: "Senior", kind: k.flag, source: ofUser("COALESCE(u.level, 0) > 1")},
		{name: "UseRLS", kind: k.flag, source: same("SELECT c.use_rls FROM constants AS c")},
		{name: "Ceiling", kind: k.money, source: same("SELECT c.ceiling FROM constants AS c")},
		{name: "Always", kind: k.flag, source: code{text: "true", sql: "SELECT TRUE"}},
		{name: "Two", kind: k.small, source: code{text: "2", sql: "SELECT 2"}},
		{name: "Teams", kind: k.team, list: true, source: both("SELECT m.team FROM members AS m WHERE m.user_id = %s", currentUser)},
	}
	g.parameters = append(g.parameters, parameter{name: "Below", kind: k.small, source: spell("%s - 1", "SELECT %s - 1", g.parameter("Level").value())})
	for _, name := range []string{"Some", "Прочие"} {
		of := pick(g.dice, k.small, k.party, k.folder, k.user)
		g.parameters = append(g.parameters, parameter{name: name, kind: of, list: true, source: g.query(scope{depth: 1}, of)})
	}
}

package randompolicy

import (
	"fmt"
	"slices"
	"strings"
)

type table struct {
	name string
	// objects are its 1C names, in English and Russian.
	objects []string
	columns []column
	// key counts the leading columns that make the primary key. A table with none sends whole rows.
	key int
	// rows is how many to try to insert at the start.
	rows int
}

type column struct {
	name string
	kind *kind
	// target is the table that it refers to: by a foreign key if enforced, or else by the policy's word.
	target   string
	enforced bool
	notNull  bool
	// synonyms are its 1C names.
	synonyms []string
}

func newTables(k kinds, o Options) []*table {
	ref := func(of *kind) column { return column{name: "id", kind: of, synonyms: []string{"Ref", "Ссылка"}} }
	plain := func(name string, of *kind) column { return column{name: name, kind: of} }
	required := func(name string, of *kind) column { return column{name: name, kind: of, notNull: true} }
	folder := column{name: "folder", kind: k.folder, target: "folders", enforced: true}
	party := column{name: "party", kind: k.party, target: "parties"}
	user := func(name string) column { return column{name: name, kind: k.user, target: "users"} }
	area, amount, name := plain("area", k.small), plain("amount", k.money), plain("name", k.word)
	return []*table{
		{"folders", []string{"Catalog.Folders", "Справочник.Folders"}, []column{
			ref(k.folder),
			{name: "parent_id", kind: k.folder, target: "folders", enforced: true, synonyms: []string{"Parent", "Родитель"}},
			{name: "is_folder", kind: k.flag, notNull: true, synonyms: []string{"IsFolder", "ЭтоГруппа"}},
			area, name,
		}, 1, k.folder.size * 2},
		{"users", []string{"Catalog.Users"}, []column{ref(k.user), folder, plain("level", k.small), plain("active", k.flag), user("boss")}, 1, o.Users * 3},
		{"user_roles", nil, []column{user("user_id"), plain("role", k.role)}, 2, o.Users * 2},
		{"members", nil, []column{user("user_id"), plain("team", k.team)}, 2, o.Users * 3 / 2},
		{"seats", nil, []column{user("user_id"), {name: "folder", kind: k.folder, target: "folders"}, plain("since", k.day), plain("rank", k.small)}, 2, o.Users * 3},
		{"team_kinds", nil, []column{plain("team", k.team), plain("kind", k.access)}, 2, k.team.size * 2},
		{"grants", nil, []column{plain("team", k.team), plain("kind", k.access), plain("item", k.small), required("can_write", k.flag)}, 3, k.team.size * 12},
		{"parties", []string{"Catalog.Parties", "Справочник.Parties"}, []column{ref(k.party), folder, area, user("manager"), name, plain("code", k.code)}, 1, k.party.size * 2},
		{"people", []string{"Catalog.People"}, []column{ref(k.party), area, name}, 1, k.party.size},
		{"docs", []string{"Document.Doc", "Документ.Doc"}, []column{
			ref(k.doc), party, folder, user("author"), required("level", k.small), area,
			{name: "amount", kind: k.money, synonyms: []string{"Сумма"}},
			plain("issued", k.day), plain("mood", k.mood), plain("payee_kind", k.payee), plain("payee", k.party),
			plain("tags", k.tags), plain("extra", k.extra), plain("weight", k.weight), plain("readers", k.readers),
		}, 1, o.Rows * 2},
		{"doc_lines", []string{"Document.Doc.Lines"}, []column{
			{name: "doc", kind: k.doc, target: "docs", enforced: true, synonyms: []string{"Ref", "Ссылка"}},
			plain("n", k.small), folder, area, amount,
		}, 2, o.Rows * 2},
		{"stock", nil, []column{plain("area", k.small), plain("sku", k.word), party, user("keeper"), amount}, 2, 14},
		{"prices", []string{"InformationRegister.Prices", "РегистрСведений.Prices"}, []column{party, plain("since", k.day), amount}, 0, k.party.size * 2},
		{"constants", nil, []column{plain("id", k.one), required("use_rls", k.flag), plain("ceiling", k.money)}, 1, 1},
	}
}

func (w *World) table(name string) *table {
	return w.tables[slices.IndexFunc(w.tables, func(t *table) bool { return t.name == name })]
}

// comparable leaves out the reference of several types, whose comparisons take its type into account.
func (t *table) comparable() []column {
	return slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return c.name == "payee" })
}

func names(columns []column) []string {
	list := make([]string, len(columns))
	for i, c := range columns {
		list[i] = c.name
	}
	return list
}

// keyOf spells the key of the row with the given alias.
func (t *table) keyOf(alias string) string {
	return "(" + alias + "." + strings.Join(names(t.columns[:t.key]), ", "+alias+".") + ")"
}

// Schema returns the statements that create the tables.
func (w *World) Schema() string {
	var ddl strings.Builder
	ddl.WriteString("CREATE TYPE mood AS ENUM ('low', 'fair', 'high');\n")
	for _, t := range w.tables {
		var parts []string
		for _, c := range t.columns {
			part := c.name + " " + c.kind.sqlType
			if c.notNull {
				part += " NOT NULL"
			}
			if c.enforced {
				onDelete := "SET NULL"
				if len(parts) < t.key {
					onDelete = "CASCADE"
				}
				part += " REFERENCES " + c.target + " ON UPDATE CASCADE ON DELETE " + onDelete
			}
			parts = append(parts, part)
		}
		if t.key > 0 {
			parts = append(parts, "PRIMARY KEY ("+strings.Join(names(t.columns[:t.key]), ", ")+")")
		}
		fmt.Fprintf(&ddl, "CREATE TABLE %s (%s);\n", t.name, strings.Join(parts, ", "))
		if t.key == 0 {
			fmt.Fprintf(&ddl, "ALTER TABLE %s REPLICA IDENTITY FULL;\n", t.name)
		}
	}
	if w.options.Definitions {
		ddl.WriteString(w.definitions())
	}
	return ddl.String()
}

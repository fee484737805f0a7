// Package bind is semantic analysis. It resolves the names of a parsed text against the catalog and the policy, checks
// its types, and spells it as a tree.
//
// For WHERE client.manager = "7", it finds that client is a column with a foreign key, so the path becomes a Lookup of
// clients.manager. That column is an integer, so the untyped literal "7" is read as one, as PostgreSQL would.
//
// One binder serves the policy language and the database's SQL. Views, functions and policies are inlined (database.go,
// inline.go, routine.go, security.go), so nothing after bind knows of them.
//
// Binding goes on after an error, so that all errors are reported at once. The faulty part becomes an invalid operand,
// which fits anywhere and causes no further error.
package bind

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/pgsql"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/schema"
)

// Model holds every name that a text can use. Once made it never changes, so any goroutine may bind with it.
type Model struct {
	// User stands for the current user. It is nil if the users table is wrong, which NewModel has reported.
	User *tree.Source
	// Parameters come after those that they use. A reference of several types is followed by a namesake that holds its type.
	Parameters []*tree.Parameter
	// Definitions is as in tree.Restriction, for all the parameters and the roles query.
	Definitions map[string]string

	catalog *schema.Catalog
	// functions are keyed by the folded name without its schema.
	functions map[string][]*schema.Function
	// parsed remembers the texts of the database that have been parsed; see parseOnce.
	parsed sync.Map
	parser *pgsql.Parser
	// tables are keyed by the folded name without its schema.
	tables map[string][]*schema.Table
	// views give what a table's PostgreSQL name stands for: its one object, or the sum of none or several.
	views map[schema.OID]*Object
	// objects, values and parameters are keyed by folded name. An object whose table is wrong is nil.
	objects    map[string]*Object
	values     map[string]policy.Pair
	parameters map[string]*parameter
	// queriedValues has the name of the parameter that stands for each value which is looked up.
	queriedValues map[string]string
	tolerate      policy.Tolerated
	// valueNames serves ValueName, by the hex digits of a key. It is made at the first use.
	namesOnce  sync.Once
	valueNames map[string]string
	declared   []*Object
	// tags name the types of references; see typeColumn.
	tags        map[*schema.Table]string
	tagsTaken   map[string]bool
	users       *Object
	currentUser *tree.Parameter
}

// NewModel checks a policy's users table, objects and parameters. The model is usable even when there are errors.
func NewModel(p *policy.Policy, catalog *schema.Catalog) (*Model, diag.List) {
	m := &Model{
		Definitions: map[string]string{},
		catalog:     catalog,
		parser:      pgsql.NewParser(catalog.Parsed),
		functions:   map[string][]*schema.Function{},
		tables:      map[string][]*schema.Table{},
		views:       map[schema.OID]*Object{},
		objects:     map[string]*Object{},
		values:      map[string]policy.Pair{},
		parameters:  map[string]*parameter{},
		tags:        map[*schema.Table]string{},
		tagsTaken:   map[string]bool{},

		queriedValues: map[string]string{},
		tolerate:      p.Tolerate,
	}
	for _, table := range catalog.Tables {
		name := syntax.Fold(table.Name)
		m.tables[name] = append(m.tables[name], table)
	}
	for _, function := range m.catalog.Functions {
		name := syntax.Fold(function.Name)
		m.functions[name] = append(m.functions[name], function)
	}
	for _, pair := range p.Values {
		m.values[syntax.FoldObject(pair.Name.Value)] = pair
	}
	var problems diag.List
	m.declareObjects(p.Objects, &problems)
	if users, view := m.declareUsers(p.Users, &problems); users != nil {
		m.users, m.User = users, &tree.Source{Alias: "CurrentUser", Table: users.Table, View: view}
	}
	// A value that is looked up is a parameter under a name that no text can spell. So it follows the data,
	// and a user gets an error if its row is missing.
	parameters := slices.Clone(p.Parameters)
	for _, pair := range p.QueriedValues {
		name := pair.Name
		name.Value = "VALUE(" + name.Value + ")"
		m.queriedValues[syntax.FoldObject(pair.Name.Value)] = name.Value
		parameters = append(parameters, policy.Parameter{Name: name, Source: pair.Value})
	}
	m.declareParameters(parameters, &problems)
	m.checkSeparators(&problems)
	return m, problems
}

// Parsed returns what a later catalog may take as its Parsed.
func (m *Model) Parsed() map[string]string { return m.parser.Results() }

// Keyed finds a table whose rows are named to callers. It reports why not, and returns nil, when the table cannot serve.
func (m *Model) Keyed(name diag.Text, purpose string, problems *diag.List) *Object {
	object := m.reported(name, problems)
	if object == nil {
		return nil
	}
	table := object.Table
	if err := followable(table); err != nil {
		problems.Errorf(name.Position, "%v", err)
		return nil
	}
	if table.Key == nil {
		problems.Errorf(name.Position, "%s cannot be %s, since it has no primary key or unique index to name its rows by; add one: ALTER TABLE %s ADD PRIMARY KEY (…)",
			table, purpose, sqlName(table))
		return nil
	}
	return object
}

// reported is Object for a name in the policy file. It returns nil after reporting.
func (m *Model) reported(name diag.Text, problems *diag.List) *Object {
	object, err := m.Object(name.Value)
	if err != nil {
		problems.Errorf(name.Position, "%v", err)
	}
	return object
}

// Object finds an object or a table by a name from outside any restriction, where an exact spelling wins.
// It returns nil and no error for an object whose own fault is reported already.
func (m *Model) Object(name string) (*Object, error) {
	if object, ok := m.objects[syntax.FoldObject(name)]; ok {
		return object, nil
	}
	table, err := m.tableNamed(name)
	if err != nil {
		return nil, err
	}
	return m.views[table.OID], nil
}

// known returns nil where none of a name's spellings means anything, and spends no time on finding the nearest name.
func (m *Model) known(spellings ...syntax.Names) *Object {
	for _, names := range spellings {
		if object, ok := m.objects[syntax.FoldObject(names.String())]; ok {
			return object
		}
		if table, _ := m.findTable(names); table != nil {
			return m.views[table.OID]
		}
	}
	return nil
}

// View returns what a table's PostgreSQL name stands for.
func (m *Model) View(table *schema.Table) *Object { return m.views[table.OID] }

// Aliases returns the names of the objects that stand for a table.
func (m *Model) Aliases(table *schema.Table) []string { return m.views[table.OID].aliases }

// object is Object for a name in a restriction.
func (m *Model) object(names syntax.Names) (*Object, error) {
	if object, ok := m.objects[syntax.FoldObject(names.String())]; ok {
		return object, nil
	}
	table, err := m.table(names)
	if err != nil {
		return nil, err
	}
	return m.views[table.OID], nil
}

func (m *Model) tableNamed(name string) (*schema.Table, error) {
	names := splitName(name)
	if table, _ := m.findTable(exactly(names)); table != nil {
		return table, nil
	}
	return m.table(names)
}

func (m *Model) table(names syntax.Names) (*schema.Table, error) {
	table, err := m.findTable(names)
	if table != nil || err != nil {
		return table, err
	}
	if elsewhere := m.tables[syntax.Fold(names[len(names)-1].Text)]; len(elsewhere) > 0 {
		return nil, fmt.Errorf("unknown table %q; did you mean %q?", names.String(), elsewhere[0].String())
	}
	var known []string
	for _, object := range m.declared {
		known = append(known, object.Name, syntax.ObjectName(object.Name, false), syntax.ObjectName(object.Name, true))
	}
	for _, table := range m.catalog.Tables {
		if len(names) == 1 && slices.Contains(m.catalog.SearchPath, table.Schema) {
			known = append(known, table.Name)
		}
		known = append(known, table.String())
	}
	return nil, fmt.Errorf("unknown table %q%s", names.String(), diag.Suggest(names.String(), known))
}

// findTable returns nil and no error when there is no such table.
func (m *Model) findTable(names syntax.Names) (*schema.Table, error) {
	schemas := []syntax.Name{names[0]}
	switch len(names) {
	case 1:
		schemas = nil
		for _, name := range m.catalog.SearchPath {
			schemas = append(schemas, syntax.Name{Text: name, Exact: true})
		}
	case 2:
	default:
		return nil, nil
	}
	name := names[len(names)-1]
	for _, in := range schemas {
		var found []*schema.Table
		for _, table := range m.tables[syntax.Fold(name.Text)] {
			if !matches(in, table.Schema) || !matches(name, table.Name) {
				continue
			}
			if certain(in, table.Schema) && certain(name, table.Name) {
				return table, nil
			}
			found = append(found, table)
		}
		if len(found) > 1 {
			return nil, fmt.Errorf("%q may mean %s or %s; put the exact name in backticks", names.String(), found[0], found[1])
		}
		if len(found) == 1 {
			return found[0], nil
		}
	}
	return nil, nil
}

// Value returns the text that VALUE(name) stands for.
func (m *Model) Value(name string) (string, error) {
	if pair, ok := m.values[syntax.FoldObject(name)]; ok {
		return pair.Value.Value, nil
	}
	if m.queriedValues[syntax.FoldObject(name)] != "" {
		return "", fmt.Errorf("the value %s is looked up, so a directive cannot read it; compare it inside a parameter", name)
	}
	var known []string
	for _, pair := range m.values {
		known = append(known, syntax.ObjectName(pair.Name.Value, false), syntax.ObjectName(pair.Name.Value, true))
	}
	if suggestion := diag.Suggest(name, known); suggestion != "" {
		return "", fmt.Errorf("unknown value %q%s", name, suggestion)
	}
	return "", fmt.Errorf("unknown value %q; say what it stands for under `values`", name)
}

// enumerates reports whether `values` lists a member of an enumeration that has no table.
func (m *Model) enumerates(names syntax.Names) bool {
	prefix := syntax.FoldObject(names.String()) + "."
	for name := range m.values {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

func followable(table *schema.Table) error {
	if table.Unfollowable != "" {
		return fmt.Errorf("changes to %s cannot be followed: %s", table, table.Unfollowable)
	}
	for _, column := range slices.Concat(table.Key, table.Identity) {
		if err := followableColumn(table, column); err != nil {
			return err
		}
	}
	return nil
}

func followableColumn(table *schema.Table, column int) error {
	if c := table.Columns[column]; c.Unfollowable != "" {
		return fmt.Errorf("changes to column %q of %s cannot be followed: %s", c.Name, table, c.Unfollowable)
	}
	return nil
}

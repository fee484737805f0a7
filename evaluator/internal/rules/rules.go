// Package rules is a policy compiled against a catalog: who has which right on which table, under which restriction.
// It is the engine's whole view of a policy.
//
//	Staff: {tables: {docs: {read: "#If &Strict #Then WHERE owner = &CurrentUser #EndIf"}}}
//
// gives the Table docs a Grant of read to the Role Staff, with one Entry. That entry's text depends on a parameter,
// so Entry.Resolve expands and binds it for the value that a user has. NeedsOf lists the columns that any branch reads.
package rules

import (
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/bind"
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Rules is a compiled policy. Any goroutine may use it.
type Rules struct {
	// User is the Source that &CurrentUser reads.
	User *tree.Source
	// RoleQuery has one text column. It is nil when every user holds FixedRoles.
	RoleQuery  *tree.Query
	FixedRoles []string
	Roles      []*Role
	Tables     []*Table
	// Failed lists the protected tables that have no answers. They are not in Tables.
	Failed []FailedTable
	// Parameters come after those that they use. A reference of several types is followed by a namesake that holds its type.
	Parameters []*tree.Parameter
	// Accidents warn of conditions that cannot test what their author meant.
	Accidents diag.List
	// Unindexed lists the rights under row_security whose every answer is an error.
	Unindexed []Unindexed
	// SessionRole is the one of Parameters that names a user's database role, and is nil with no row_security.
	// DatabaseRoles has those that it can name, by their exact names.
	SessionRole   *tree.Parameter
	DatabaseRoles map[string]*Role
	// Anonymous is the one role of the caller who is no user, or nil if the policy has no such caller.
	Anonymous *Role

	model    *bind.Model
	roles    map[string]*Role
	compiled []Text
	texts    *texts
	// roleParameters are those that decide a user's roles.
	roleParameters []*tree.Parameter
}

// Role is one of the policy's roles.
type Role struct {
	Name                 string
	Full, Administration bool
	// InDatabase is the database role that it stands for under row_security, and Session is how that is set up.
	// Both are zero for a role of the policy file.
	InDatabase string
	Session    *bind.Session
}

// Role returns nil for a name that the policy lacks.
func (r *Rules) Role(name string) *Role { return r.roles[syntax.Fold(name)] }

// Table finds a protected table by any of its names.
func (r *Rules) Table(name string) (*Table, error) {
	if failed := r.Failure(name); failed != nil {
		return nil, failed.Err()
	}
	object, _ := r.model.Object(name)
	if i := slices.IndexFunc(r.Tables, func(t *Table) bool { return object != nil && object.Table == t.Table }); i >= 0 {
		return r.Tables[i], nil
	}
	var known []string
	for _, table := range r.Tables {
		// The name under which a table is listed need not be one that the model can parse.
		if table.Table.String() == name {
			return table, nil
		}
		known = append(append(known, table.Table.String()), table.Aliases...)
	}
	if object != nil {
		return nil, access.Errorf(access.UnknownTable, "the policy does not protect %s: %s", object.Table, r.whyUnprotected())
	}
	return nil, access.Errorf(access.UnknownTable, "unknown table %q%s", name, diag.Suggest(name, known))
}

func (r *Rules) whyUnprotected() string {
	if r.SessionRole != nil {
		return "it is a view or a partition, has no row security, or is left out by `row_security.tables`"
	}
	return "no role lists it under `tables`"
}

// Table is a protected table.
type Table struct {
	Table *schema.Table
	// Aliases are its objects' names, and its name without the schema where that means it.
	Aliases []string
	// Grants has the row rights and the named rights, those of full roles included.
	Grants   map[access.Right][]*Grant
	Sections []Section
	// Object has the table's fields and references.
	Object *bind.Object
	// Optional says that a new policy is accepted even if the table reads one that cannot be followed. It then fails alone.
	Optional bool

	// named maps the folded name of each of the policy's named rights to its spelling.
	named map[string]access.Right
	// owner is the table whose rights this one has through follows_owner, or nil.
	owner *Table
	// ownerExists is then the weakest restriction on its lines.
	ownerExists *tree.Restriction
}

// Unlisted is the key in Grants for a standard 1C right that the policy never names, which only full roles hold.
const Unlisted access.Right = "any other right"

// Right returns a right's key in Grants. The empty name is Read.
func (t *Table) Right(name access.Right) (access.Right, error) {
	folded := syntax.FoldRight(string(name))
	if name == "" {
		return access.Read, nil
	}
	if slices.Contains(access.RowRights[:], access.Right(folded)) {
		return access.Right(folded), nil
	}
	if right, ok := t.named[folded]; ok {
		return right, nil
	}
	if syntax.RightName(folded, true) != folded {
		return Unlisted, nil
	}
	var known []string
	for right := range t.Grants {
		known = append(known, string(right))
	}
	for _, right := range access.RowRights {
		known = append(known, string(right))
	}
	return "", access.Errorf(access.Invalid, "unknown right %q%s", name, diag.Suggest(string(name), known))
}

// Fields returns the canonical names, sorted and without repeats: a column's, a tabular section's, or Section.column.
// It keeps nil, which stands for all the fields.
func (t *Table) Fields(names []string) ([]string, error) {
	if names != nil && len(names) == 0 {
		return nil, access.Errorf(access.Invalid, "the list of fields is empty; leave it out to ask about all of them")
	}
	var fields []string
	for _, name := range names {
		field, err := canonical(t.Object, name)
		if err != nil {
			return nil, access.Errorf(access.UnknownField, "%w", err)
		}
		fields = append(fields, field)
	}
	slices.Sort(fields)
	return slices.Compact(fields), nil
}

func canonical(object *bind.Object, name string) (string, error) {
	column, err := object.Column(name)
	if err == nil {
		return object.Table.Columns[column].Name, nil
	}
	head, rest, dotted := strings.Cut(name, ".")
	section := object.Section(head)
	switch {
	case section == nil:
		return "", err
	case !dotted:
		return section.Name, nil
	}
	field, err := canonical(section.Lines, rest)
	return section.Name + "." + field, err
}

// Column finds a column by its own name or its field's.
func (t *Table) Column(name string) (int, error) { return columnOf(t.Object, name) }

func columnOf(object *bind.Object, name string) (int, error) {
	column, err := object.StoredColumn(name)
	if err != nil {
		return column, access.Errorf(access.UnknownField, "%w", err)
	}
	return column, nil
}

// Section returns nil when there is none of that name.
func (t *Table) Section(name string) *Section {
	for i, section := range t.Sections {
		if syntax.SameName(section.Name, name) {
			return &t.Sections[i]
		}
	}
	return nil
}

// Section is a tabular section. Its Owner column holds the protected row's key.
type Section struct {
	Name  string
	Table *schema.Table
	Owner int

	lines *bind.Object
}

// Column finds a column of the lines by its own name or its field's.
func (s *Section) Column(name string) (int, error) { return columnOf(s.lines, name) }

// Grant is one role's right on one table.
type Grant struct {
	Role    *Role
	Entries []*Entry
	// Write is set for an insert or an update under row_security.
	Write *Write
	// Position is where the policy gives it, or the role's name for a full one.
	diag.Position
}

// For returns the entries that must all permit a row for these canonical fields; nil is all the fields.
// It leaves out those that never restrict, so with none the right is unrestricted.
func (g *Grant) For(fields []string) []*Entry {
	within := func(inner, outer string) bool { return inner == outer || strings.HasPrefix(inner, outer+".") }
	others := fields == nil || slices.ContainsFunc(fields, func(field string) bool {
		return !slices.ContainsFunc(g.Entries, func(e *Entry) bool {
			return slices.ContainsFunc(e.Fields, func(listed string) bool { return within(field, listed) })
		})
	})
	var entries []*Entry
	for _, e := range g.Entries {
		applies := fields == nil || e.Fields == nil && others || slices.ContainsFunc(e.Fields, func(listed string) bool {
			return slices.ContainsFunc(fields, func(field string) bool { return within(field, listed) || within(listed, field) })
		})
		if applies && (e.fixed != nil || e.Directives != nil || e.unindexed != nil) {
			entries = append(entries, e)
		}
	}
	return entries
}

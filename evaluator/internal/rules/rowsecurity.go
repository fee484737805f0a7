package rules

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/bind"
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file turns `row_security` into roles and grants like any others, so the engine does not know the difference.
// Each database role that a user may have becomes a Role. Its privileges decide which grants it has, and the policies
// that apply to it become their restrictions.

// databaseRole starts the name of a Role that stands for one of the database's.
const databaseRole = "database role "

// InDatabase returns the name of the database role that r stands for, if it stands for one.
func (r *Role) InDatabase() (name string, ok bool) { return strings.CutPrefix(r.Name, databaseRole) }

// Write is how row security judges a proposed row. Unlike a restriction of the policy file, it reads the other rows
// as they were before the write.
type Write struct {
	// Before is for the stored row of an update, and After for the new row. Either is nil if every row passes.
	Before, After *tree.Restriction
	// Columns are those that the role may write.
	Columns []int
}

// Unindexed is a right that PostgreSQL gives by rules which cannot be indexed. Asking about it gives an error.
type Unindexed struct {
	Table *schema.Table
	Right access.Right
	*diag.Diagnostic
}

// A statement that names a row by its key reads the row, so the policies for SELECT apply to it too.
var (
	visible      = bind.Clause{Command: schema.Select}
	insertable   = []bind.Clause{{Command: schema.Insert, Check: true}}
	updatable    = []bind.Clause{visible, {Command: schema.Update}}
	afterUpdate  = []bind.Clause{visible, {Command: schema.Update, Check: true}}
	deletable    = []bind.Clause{visible, {Command: schema.Delete}}
	rightCommand = map[access.Right]schema.Command{access.Read: schema.Select, access.Insert: schema.Insert, access.Update: schema.Update, access.Delete: schema.Delete}
)

// securing is the state of compiling `row_security`.
type securing struct {
	*compiler
	declared *policy.RowSecurity
	catalog  *schema.Catalog
	session  *bind.Session
}

func (c *compiler) rowSecurity(p *policy.Policy, catalog *schema.Catalog) {
	switch {
	case p.RowSecurity == nil || c.User == nil:
		return
	case catalog.Security == nil:
		c.Problems.Errorf(p.RowSecurity.Position, "no table of this database has row security; enable it with ALTER TABLE … ENABLE ROW LEVEL SECURITY, or write `roles`")
		return
	}
	s := &securing{compiler: c, declared: p.RowSecurity, catalog: catalog, session: c.model.NewSession(p.RowSecurity, &c.Problems)}
	c.Settings, c.Parameters = s.session.Settings, append(c.Parameters, s.session.Settings...)
	c.model.Definitions[schema.SecuredStamp] = catalog.Stamps[schema.SecuredStamp]
	roles := s.declareRoles()
	for _, table := range s.coveredTables() {
		s.secure(table, roles)
	}
	c.grantFullRoles(p.Roles)
}

// declareRoles adds a Role for each database role that a user may have, and gives it to those users.
func (s *securing) declareRoles() (roles []*Role) {
	all, written := slices.Sorted(maps.Keys(s.catalog.Security.Roles)), s.declared.Role
	names := []string{written.Value}
	if s.declared.RoleIsSQL {
		s.model.Definitions[schema.RolesStamp] = s.catalog.Stamps[schema.RolesStamp]
		names = slices.DeleteFunc(all, func(name string) bool { return strings.HasPrefix(name, "pg_") })
	} else if !slices.Contains(all, written.Value) {
		s.Problems.Errorf(written.Position, "the database has no role %q%s", written.Value, diag.Suggest(written.Value, all))
		return nil
	}
	for _, name := range names {
		role := &Role{Name: databaseRole + name}
		if other := s.Role(role.Name); other != nil {
			s.Problems.Errorf(written.Position, "%q and %q differ only in case, so they cannot be told apart here; rename one", other.Name, role.Name)
		}
		roles, s.Roles, s.roles[syntax.Fold(role.Name)] = append(roles, role), append(s.Roles, role), role
	}
	if s.RoleQuery == nil && !s.declared.RoleIsSQL {
		s.FixedRoles = append(s.FixedRoles, roles[0].Name)
		return roles
	}
	held := textConstant(roles[0].Name)
	if s.declared.RoleIsSQL {
		join, _ := value.Policy.Lookup("+").Resolve(value.TextType, value.TextType) // Two strings always have a sum.
		held = &tree.Call{Node: tree.Node{Type: value.TextType}, Func: join, Arguments: []tree.Expr{textConstant(databaseRole), s.session.Role}}
	}
	s.alsoHeld(held)
	return roles
}

// alsoHeld adds a role's name to the rows of the roles query.
func (s *securing) alsoHeld(name tree.Expr) {
	row := &tree.Query{Select: &tree.Select{From: tree.Unit{}, Where: truth(true), Columns: []tree.Expr{name}}, Width: 1, Limit: -1}
	if s.RoleQuery != nil {
		s.RoleQuery = &tree.Query{Left: s.RoleQuery, Right: row, Width: 1, Limit: -1}
		return
	}
	s.RoleQuery = row
	for _, fixed := range s.FixedRoles {
		s.alsoHeld(textConstant(fixed))
	}
	s.FixedRoles = nil
}

func textConstant(text string) tree.Expr {
	return &tree.Const{Node: tree.Node{Type: value.TextType}, Value: value.Text(text)}
}

func truth(b bool) *tree.Const {
	return &tree.Const{Node: tree.Node{Type: value.BoolType}, Value: value.Bool(b)}
}

// coveredTables lists the tables under `row_security`. A pattern passes over views, partitions, and the tables under `roles`.
func (s *securing) coveredTables() (covered []*schema.Table) {
	passedOver := map[schema.OID]bool{}
	for _, table := range s.catalog.Tables {
		for _, member := range table.Members {
			passedOver[member] = passedOver[member] || member != table.OID
		}
	}
	underRoles := func(table *schema.Table) bool {
		return slices.ContainsFunc(s.Tables, func(t *Table) bool { return t.Table == table })
	}
	add := func(matches func(*schema.Table, *schema.Access) bool) {
		for _, table := range s.catalog.Tables {
			if matches(table, s.catalog.Security.Relations[table.OID]) && !passedOver[table.OID] && !underRoles(table) && !slices.Contains(covered, table) {
				covered = append(covered, table)
			}
		}
	}
	if s.declared.Tables == nil {
		add(func(_ *schema.Table, a *schema.Access) bool { return a.Enabled })
	}
	for _, name := range s.declared.Tables {
		if in, isPattern := strings.CutSuffix(name.Value, ".*"); isPattern {
			if in = strings.Trim(in, `"`); s.catalog.Security.Schemas[in] == nil {
				s.Problems.Errorf(name.Position, "the database has no schema %q", in)
			}
			add(func(table *schema.Table, a *schema.Access) bool {
				return table.Schema == in && (a.Enabled || table.Unfollowable == "")
			})
			continue
		}
		switch object, err := s.model.Object(name.Value); {
		case err != nil:
			s.Failed = append(s.Failed, FailedTable{Name: name.Value, Cause: err})
		case object == nil:
		case underRoles(object.Table):
			s.Problems.Errorf(name.Position, "%s is under `roles` too; keep it in one place", object.Table)
		case !slices.Contains(covered, object.Table):
			covered = append(covered, object.Table)
		}
	}
	return covered
}

// secure protects one table. Nothing that is wrong with it is an error of the policy.
func (s *securing) secure(covered *schema.Table, roles []*Role) {
	if err := bind.Protectable(covered); err != nil {
		s.Failed = append(s.Failed, FailedTable{Name: covered.String(), Aliases: s.model.Aliases(covered), Cause: err})
		return
	}
	table := s.protect(covered)
	table.Optional = true
	// This text stands for no grant. It carries the stamps, which even a table with no restriction rests on.
	stamps := &tree.Restriction{Row: &tree.Source{Table: covered}, Condition: truth(true), Definitions: map[string]string{}}
	keys := []string{schema.SchemasStamp, schema.AccessStamp + covered.Name}
	for _, role := range roles {
		keys = append(keys, schema.RoleStamp+strings.TrimPrefix(role.Name, databaseRole))
	}
	for _, key := range keys {
		stamps.Definitions[key] = s.catalog.Stamps[key]
	}
	s.compiled = append(s.compiled, Text{Table: table, Restriction: stamps})
	for _, role := range roles {
		for _, right := range access.RowRights {
			s.grantIfPrivileged(Text{Table: table, Right: right}, role, stamps.Definitions)
		}
	}
}

func (s *securing) grantIfPrivileged(of Text, role *Role, stamps map[string]string) {
	security, table, name := s.catalog.Security, of.Table.Table, strings.TrimPrefix(role.Name, databaseRole)
	columns, readable := security.Columns(name, rightCommand[of.Right], table), security.Columns(name, schema.Select, table)
	lacksKey := slices.ContainsFunc(table.Key, func(column int) bool { return !slices.Contains(readable, column) })
	if columns == nil || !security.MayUse(name, table.Schema) || lacksKey && (of.Right == access.Update || of.Right == access.Delete) {
		return
	}
	of.Grant = s.grant(of.Table, of.Right, role, s.declared.Position)
	rule := func(clauses ...bind.Clause) *tree.Restriction { return s.rule(of, name, clauses, stamps) }
	entry := &Entry{Position: s.declared.Position}
	switch of.Right {
	case access.Read:
		entry.fixed = rule(visible)
		s.denyOtherColumns(of, readable)
	case access.Insert:
		entry.fixed = rule(insertable...)
		of.Grant.Write = &Write{After: entry.fixed, Columns: columns}
	case access.Update:
		// With no proposed row, the stored row stands both before and after.
		entry.fixed = rule(append(slices.Clone(updatable), afterUpdate[1])...)
		of.Grant.Write = &Write{Before: rule(updatable...), After: rule(afterUpdate...), Columns: columns}
	default:
		entry.fixed = rule(deletable...)
	}
	if of.Grant.Entries = append(of.Grant.Entries, entry); entry.fixed != nil {
		of.Entry, of.Restriction = entry, entry.fixed
		of.ErrorAt = func(_ int, format string, args ...any) *diag.Diagnostic {
			return diag.Errorf(entry.Position, format, args...)
		}
		s.Texts = append(s.Texts, of)
	}
}

// denyOtherColumns adds an entry by which a question about a column with no privilege has the empty set.
func (s *securing) denyOtherColumns(of Text, readable []int) {
	var denied []string
	for i, column := range of.Table.Table.Columns {
		if !slices.Contains(readable, i) {
			denied = append(denied, column.Name)
		}
	}
	if denied != nil {
		never := &tree.Restriction{Row: &tree.Source{Table: of.Table.Table}, Condition: truth(false), Text: "no privilege to SELECT " + strings.Join(denied, ", ")}
		never.Condition.Info().Label = never.Text
		of.Grant.Entries = append(of.Grant.Entries, &Entry{Fields: denied, Position: s.declared.Position, fixed: never})
	}
}

// rule binds the policies for some clauses. If they cannot be indexed, it returns a restriction that fails on every row.
func (s *securing) rule(of Text, role string, clauses []bind.Clause, stamps map[string]string) *tree.Restriction {
	table := of.Table.Table
	restriction, problems := s.session.Rule(table, role, clauses, stamps)
	if all, failed := errors.AsType[diag.List](problems.Err()); failed {
		cause := all[0]
		cause.Message, cause.Warning = fmt.Sprintf("%s on %s cannot be indexed for the role %s: %s", of.Right, table, role, cause.Message), true
		if !slices.ContainsFunc(s.Unindexed, func(u Unindexed) bool { return u.Message == cause.Message }) {
			s.Unindexed = append(s.Unindexed, Unindexed{table, of.Right, cause})
		}
		failure := &tree.Const{Node: tree.Node{Type: value.BoolType}, Value: value.Error(cause.Message)}
		return &tree.Restriction{Row: &tree.Source{Table: table}, Condition: failure, Text: cause.Message}
	}
	if of.Restriction = restriction; restriction != nil {
		s.compiled = append(s.compiled, of)
	}
	return restriction
}

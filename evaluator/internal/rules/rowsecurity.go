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
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file turns `row_security` into roles and grants like any others, so the engine does not know the difference.
// Each database role that a user may have becomes a Role. Its privileges decide which grants it has, and the policies
// that apply to it become their restrictions.

// Write is how row security judges a proposed row. Unlike a restriction of the policy file, it reads the other rows
// as they were before the write.
type Write struct {
	// Before is for the stored row of an update, and After for the new row. Either is nil if every row passes.
	Before, After *tree.Restriction
	// Columns are those that the role may write.
	Columns []int
}

// Unindexed is a right that PostgreSQL gives a role by rules which cannot be indexed. Asking about it gives an error.
type Unindexed struct {
	Table *schema.Table
	Right access.Right
	Role  *Role
	*diag.Diagnostic
}

// A statement that names a row by its key reads the row, so the policies for SELECT apply to it too.
var (
	visible      = bind.Clause{Command: schema.Select}
	insertable   = []bind.Clause{{Command: schema.Insert, Check: true}}
	updatable    = []bind.Clause{visible, {Command: schema.Update}}
	afterUpdate  = []bind.Clause{visible, {Command: schema.Update, Check: true}}
	keepable     = []bind.Clause{visible, {Command: schema.Update}, {Command: schema.Update, Check: true}}
	deletable    = []bind.Clause{visible, {Command: schema.Delete}}
	rightCommand = map[access.Right]schema.Command{access.Read: schema.Select, access.Insert: schema.Insert, access.Update: schema.Update, access.Delete: schema.Delete}
)

// securing is the state of compiling `row_security`.
type securing struct {
	*compiler
	declared *policy.RowSecurity
	catalog  *schema.Catalog
}

func (c *compiler) rowSecurity(p *policy.Policy, catalog *schema.Catalog) {
	switch {
	case p.RowSecurity == nil || c.User == nil:
		return
	case catalog.Security == nil:
		c.Problems.Errorf(p.RowSecurity.Position, "no table of this database has row security; enable it with ALTER TABLE … ENABLE ROW LEVEL SECURITY, or write `roles`")
		return
	}
	s := &securing{compiler: c, declared: p.RowSecurity, catalog: catalog}
	c.model.Definitions[schema.SecuredStamp] = catalog.Stamps[schema.SecuredStamp]
	session := c.model.NewSession(s.declared.Session, false, &c.Problems)
	c.SessionRole, c.DatabaseRoles = session.Role, map[string]*Role{}
	c.Parameters, c.roleParameters = slices.Concat(c.Parameters, []*tree.Parameter{session.Role}, session.Settings), append(c.roleParameters, session.Role)
	var roles []*Role
	for _, name := range s.roleNames(s.declared.Session) {
		c.DatabaseRoles[name] = &Role{Name: "database role " + name, InDatabase: name, Session: session}
		roles = append(roles, c.DatabaseRoles[name])
	}
	if declared := s.declared.Anonymous; declared != nil {
		for _, name := range s.roleNames(*declared) {
			c.Anonymous = &Role{Name: "anonymous role " + name, InDatabase: name, Session: c.model.NewSession(*declared, true, &c.Problems)}
			roles = append(roles, c.Anonymous)
		}
	}
	for _, table := range s.coveredTables() {
		s.secure(table, roles)
	}
	c.grantFullRoles(p.Roles)
}

// roleNames lists the database roles that a session may have.
func (s *securing) roleNames(declared policy.Session) []string {
	all, written := slices.Sorted(maps.Keys(s.catalog.Security.Roles)), declared.Role
	switch {
	case declared.RoleIsSQL:
		s.model.Definitions[schema.RolesStamp] = s.catalog.Stamps[schema.RolesStamp]
		return slices.DeleteFunc(all, func(name string) bool { return strings.HasPrefix(name, "pg_") })
	case slices.Contains(all, written.Value):
		return []string{written.Value}
	}
	s.Problems.Errorf(written.Position, "the database has no role %q%s", written.Value, diag.Suggest(written.Value, all))
	return nil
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
		keys = append(keys, schema.RoleStamp+role.InDatabase)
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
	security, table, name := s.catalog.Security, of.Table.Table, role.InDatabase
	columns, readable := security.Columns(name, rightCommand[of.Right], table), security.Columns(name, schema.Select, table)
	lacksKey := slices.ContainsFunc(table.Key, func(column int) bool { return !slices.Contains(readable, column) })
	if columns == nil || !security.MayUse(name, table.Schema) || lacksKey && (of.Right == access.Update || of.Right == access.Delete) {
		return
	}
	of.Grant = s.grant(of.Table, of.Right, role, s.declared.Position)
	entry := &Entry{Position: s.declared.Position}
	of.Entry = entry
	rule := func(clauses ...bind.Clause) *tree.Restriction { return s.rule(of, clauses, stamps) }
	switch of.Right {
	case access.Read:
		entry.fixed = rule(visible)
		s.denyOtherColumns(of, readable)
	case access.Insert:
		entry.fixed = rule(insertable...)
		of.Grant.Write = &Write{After: entry.fixed, Columns: columns}
	case access.Update:
		// With no proposed row, the stored row stands both before and after.
		entry.fixed = rule(keepable...)
		of.Grant.Write = &Write{Before: rule(updatable...), After: rule(afterUpdate...), Columns: columns}
	default:
		entry.fixed = rule(deletable...)
	}
	if of.Grant.Entries = append(of.Grant.Entries, entry); entry.fixed != nil {
		of.Restriction = entry.fixed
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

// rule binds the policies for some clauses. If they cannot be indexed, it marks the entry so and returns nil.
func (s *securing) rule(of Text, clauses []bind.Clause, stamps map[string]string) *tree.Restriction {
	table, role := of.Table.Table, of.Grant.Role
	if of.Entry.unindexed != nil {
		return nil
	}
	restriction, problems := role.Session.Rule(table, role.InDatabase, clauses, stamps)
	if all, failed := errors.AsType[diag.List](problems.Err()); failed {
		cause := all[0]
		cause.Message, cause.Warning = fmt.Sprintf("%s on %s cannot be indexed for the %s: %s", of.Right, table, role.Name, cause.Message), true
		s.Unindexed, of.Entry.unindexed = append(s.Unindexed, Unindexed{table, of.Right, role, cause}), access.Errorf(access.Evaluation, "%s", cause.Message)
		return nil
	}
	if of.Restriction = restriction; restriction != nil {
		s.compiled = append(s.compiled, of)
	}
	return restriction
}

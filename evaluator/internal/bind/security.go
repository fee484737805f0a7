package bind

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file applies PostgreSQL's own row security, as its rewriter does. Wherever a text reads a table, the table's policies
// for the role that reads it are pasted in. With
//
//	CREATE POLICY own ON threads USING (owner = me());
//	CREATE POLICY with_thread ON replies USING (thread IN (SELECT id FROM threads));
//
// the rule for replies is bound as
//
//	thread IN (SELECT id FROM threads WHERE owner = me())
//
// A privilege that is missing is an error of the whole rule, even in a branch that PostgreSQL might never run.

// actor is who runs a text of the database. It is the zero actor under `roles`, where no right is checked.
type actor struct {
	session *Session
	// user is current_user. reader is the role whose privileges and policies apply to tables, which in a view is its owner.
	user, reader string
	// role is the session's own, which a SECURITY DEFINER function does not change.
	role string
	// expanding lists the tables whose policies are being pasted into one statement.
	expanding []*schema.Table
	// forbidsPolicies is set under SET row_security = off, where a table that has them is an error.
	forbidsPolicies bool
}

// Clause picks one condition of the policies for one kind of statement.
type Clause struct {
	Command schema.Command
	// Check picks WITH CHECK, or USING in a policy that has none. Otherwise it picks USING.
	Check bool
}

func (c Clause) of(policy *schema.Policy) string {
	if c.Check {
		return cmp.Or(policy.Check, policy.Using)
	}
	return policy.Using
}

// Rule binds what a row of a table must pass for a role: all of the clauses. The restriction is nil if every row passes.
// Whether or not there is an error, definitions gets the stamps that the outcome rests on.
func (s *Session) Rule(table *schema.Table, role string, clauses []Clause, definitions map[string]string) (*tree.Restriction, diag.List) {
	b := s.model.newBinder(fixedPlace{s.at})
	b.definitions, b.foreign = definitions, true
	b.sql = &sqlContext{runtimePath: s.SearchPath(role), actor: actor{session: s, user: role, reader: role, role: role}}
	b.dependOnAccess(table)
	if !s.security.Restricts(role, table) {
		return nil, nil
	}
	row := &tree.Source{Alias: table.Name, Table: table}
	condition := b.policies(syntax.Span{}, row, clauses)
	if !b.finish(syntax.Span{}, condition) {
		return nil, b.problems
	}
	var text strings.Builder
	for _, clause := range clauses {
		for _, policy := range s.security.PoliciesFor(role, clause.Command, table) {
			if line := fmt.Sprintf("policy %s: %s\n", policy.Name, clause.of(policy)); clause.of(policy) != "" && !strings.Contains(text.String(), line) {
				text.WriteString(line)
			}
		}
	}
	return &tree.Restriction{Row: row, Condition: condition, Text: cmp.Or(text.String(), "no policy applies"), Parameters: b.values}, nil
}

// fixedPlace is the Origin of what the policy file asks for without writing it out.
type fixedPlace struct{ diag.Position }

func (p fixedPlace) Errorf(_ int, format string, args ...any) *diag.Diagnostic {
	return diag.Errorf(p.Position, format, args...)
}

func (fixedPlace) Verbatim(_, _ int) bool { return false }

func (b *binder) dependOnAccess(table *schema.Table) {
	b.dependOn(schema.SchemasStamp)
	b.dependOn(schema.RoleStamp + b.sql.reader)
	b.dependOn(schema.AccessStamp + table.Name)
}

// printedSubquery finds a subquery in a text that PostgreSQL printed.
var printedSubquery = regexp.MustCompile(`\( (SELECT|WITH|VALUES) ?`)

// policies binds clauses for one row. Each needs one of its permissive policies to hold, and all of its restrictive ones.
func (b *binder) policies(at syntax.Node, row *tree.Source, clauses []Clause) tree.Expr {
	actor, table := b.sql.actor, row.Table
	var all []tree.Expr
	for _, clause := range clauses {
		var permissive []tree.Expr
		for _, policy := range actor.session.security.PoliciesFor(actor.reader, clause.Command, table) {
			switch text := clause.of(policy); {
			case policy.Unreadable != "":
				b.errorf(at, "the policy %s on %s cannot be used: %s", policy.Name, table, policy.Unreadable)
			case text == "":
			case slices.Contains(actor.expanding, table) && printedSubquery.MatchString(text):
				b.errorf(at, "the policies of %s read it again, for which PostgreSQL reports an infinite recursion; read it in a SECURITY DEFINER function", table)
			case policy.Permissive:
				permissive = append(permissive, b.policy(at, row, policy.Name, text))
			default:
				all = append(all, b.policy(at, row, policy.Name, text))
			}
		}
		if permissive == nil {
			permissive = append(permissive, labelled(boolean(false), tree.Span{}, "no permissive policy on "+table.String()))
		}
		all = append(all, or(tree.Span{}, permissive...))
	}
	return and(tree.Span{}, all...)
}

func (b *binder) policy(at syntax.Node, row *tree.Source, name, text string) tree.Expr {
	what := fmt.Sprintf("the policy %s on %s", name, row.Table)
	inner := b.enter(at, what, text)
	if inner == nil {
		return boolean(false)
	}
	inner.sql.printed, inner.sql.expanding = true, append(slices.Clip(b.sql.expanding), row.Table)
	inner.scope.bindings = []*binding{{source: row, object: &Object{Name: row.Table.String(), Table: row.Table}}}
	written, err := parseOnce(b.model, "expression", text, b.model.parser.Expression)
	if !inner.parsed(err) {
		return boolean(false)
	}
	condition := inner.condition(written, "a policy")
	if label := condition.Info().Label; label != "" {
		what += ", by " + label
	}
	return labelled(condition, tree.Span{}, what)
}

// readable checks the privilege to read a table or a view, and lists the columns that it does not cover.
func (b *binder) readable(at syntax.Node, table *schema.Table) (unreadable []string) {
	if b.sql == nil || b.sql.session == nil {
		return nil
	}
	b.dependOnAccess(table)
	granted := b.sql.session.security.Columns(b.sql.reader, schema.Select, table)
	if granted == nil {
		b.errorf(at, "PostgreSQL would deny the role %s permission to read %s; grant it SELECT, or read the table in a SECURITY DEFINER function", b.sql.reader, table)
		return nil
	}
	for i, column := range table.Columns {
		if !slices.Contains(granted, i) {
			unreadable = append(unreadable, column.Name)
		}
	}
	return unreadable
}

// mayRead reports a column that the reader has no privilege on, and returns whether all is well.
func (b *binder) mayRead(at syntax.Node, source *binding, column string) bool {
	if !slices.Contains(source.unreadable, column) {
		return true
	}
	b.errorf(at, "PostgreSQL would deny permission to read the column %s of %s; grant SELECT on it", column, source)
	return false
}

// secured returns a table's source together with the policies that hide some of its rows from the reader.
func (b *binder) secured(at syntax.Node, source *tree.Source) tree.From {
	if b.sql == nil || b.sql.session == nil || source.Table == nil || !b.sql.session.security.Restricts(b.sql.reader, source.Table) {
		return source
	}
	if b.sql.forbidsPolicies {
		b.errorf(at, "row_security is off here, so PostgreSQL would refuse to read %s as the role %s", source.Table, b.sql.reader)
	}
	return &tree.Join{Left: source, Right: tree.Unit{}, On: b.policies(at, source, []Clause{{Command: schema.Select}})}
}

// inView returns who reads the tables of a view.
func (a actor) inView(view *schema.Table) actor {
	if a.session == nil {
		return a
	}
	if access := a.session.security.Relations[view.OID]; access.Invoker {
		a.reader = a.user
	} else {
		a.reader = access.Owner
	}
	return a
}

// mayCall checks the privilege to call a function, and makes the binder of its body act as the function does.
func (b *binder) mayCall(at syntax.Node, function *schema.Function, body *binder) bool {
	a := &body.sql.actor
	if a.session == nil {
		return true
	}
	if !a.session.security.ActsAs(a.user, function.Callers...) {
		b.errorf(at, "PostgreSQL would deny the role %s permission to call %s; grant it EXECUTE", a.user, function)
		return false
	}
	if function.Definer {
		a.user = function.Owner
		b.dependOn(schema.RoleStamp + a.user)
	}
	// The body is a statement of its own.
	a.reader, a.expanding = a.user, nil
	for _, setting := range function.Settings {
		if state, sets := strings.CutPrefix(setting, "row_security="); sets {
			a.forbidsPolicies = !slices.Contains([]string{"on", "true", "yes", "1"}, strings.ToLower(state))
		}
	}
	return true
}

// mayName reports whether a text can look names up in a schema. PostgreSQL passes over one that the role may not use.
func (b *binder) mayName(schemaName string) bool {
	return b.sql == nil || b.sql.session == nil || b.sql.printed || b.sql.session.security.MayUse(b.sql.user, schemaName)
}

// Protectable says why a table cannot be protected, or returns nil.
func Protectable(table *schema.Table) error {
	if err := followable(table); err != nil || table.Key != nil {
		return err
	}
	return fmt.Errorf("it has no primary key to name its rows by; add one: ALTER TABLE %s ADD PRIMARY KEY (…)", sqlName(table))
}

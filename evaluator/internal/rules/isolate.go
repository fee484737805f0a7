package rules

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// FailedTable is a protected table that has no answers, while the others do.
type FailedTable struct {
	// Name is schema-qualified, or as the policy spells it if the database has no such table.
	Name    string
	Aliases []string
	Cause   error
}

// Err is the error of any question about the table.
func (f FailedTable) Err() error {
	return access.Errorf(access.Unavailable, "no answers for %s: %w", f.Name, f.Cause)
}

// Failure finds a failed table by any of its names. It returns nil if the name means no such table.
func (r *Rules) Failure(name string) *FailedTable {
	if len(r.Failed) == 0 {
		return nil
	}
	object, _ := r.model.Object(name)
	i := slices.IndexFunc(r.Failed, func(f FailedTable) bool { return f.Name == name || object != nil && f.Name == object.Table.String() })
	if i < 0 {
		i = slices.IndexFunc(r.Failed, func(f FailedTable) bool {
			return slices.ContainsFunc(f.Aliases, func(alias string) bool { return syntax.FoldObject(alias) == syntax.FoldObject(name) })
		})
	}
	if i < 0 {
		return nil
	}
	return &r.Failed[i]
}

// CompileEach is Compile for a policy that is in force, under which the schema has changed. A protected table whose
// rules no longer bind, or read a table that is unusable, goes to Failed, and the others answer as before.
// Its error is for a fault that concerns them all: one in the users table or the roles query.
//
// For example, a column that the parameter &Team reads is renamed. The first pass finds the error in the parameter, and
// drops it from the policy. The second finds that the rule of docs names an unknown parameter, so docs fails, for the
// first pass's reason. Parameters and objects are dropped because a text that uses a broken one reports no error of its own.
func CompileEach(p *policy.Policy, catalog *schema.Catalog, unusable map[schema.OID]error) (*Rules, error) {
	pruned := *p
	dropped := map[string]error{}
	for {
		r, report := inspect(&pruned, catalog, false)
		in := &isolation{Rules: r, report: report, policy: &pruned, dropped: dropped, faults: faults{}}
		for table, cause := range unusable {
			in.faults[place{table, wholeTable}] = cause
		}
		if in.dropBroken() {
			continue
		}
		if err := in.failTables(); err != nil {
			return nil, err
		}
		return r, nil
	}
}

// place is a column of a table, or the whole of it.
type place struct {
	table  schema.OID
	column int
}

const wholeTable = -1

// faults has the places that no rule may read, each with its reason.
type faults map[place]error

// in returns the reason for the first fault among some reads, or nil.
func (f faults) in(read []schema.Selection) error {
	for _, selection := range read {
		for _, column := range append([]int{wholeTable}, selection.Columns...) {
			if cause := f[place{selection.Table.OID, column}]; cause != nil {
				return cause
			}
		}
	}
	return nil
}

// isolation is one pass of CompileEach.
type isolation struct {
	*Rules
	report *Report
	policy *policy.Policy
	// dropped has the reason for each parameter and object that a pass has dropped, by its name as a text would spell it.
	dropped map[string]error
	faults  faults
	// rest has the errors outside restrictions that are not yet put down to anything.
	rest diag.List
}

// dropBroken records the faults of objects, and reports whether it dropped an object or a parameter from the policy.
func (in *isolation) dropBroken() bool {
	before := len(in.policy.Objects) + len(in.policy.Parameters)
	in.rest = in.report.Elsewhere()
	starts := declarationStarts(in.policy)
	in.policy.Objects = slices.DeleteFunc(slices.Clone(in.policy.Objects), func(declared policy.Object) bool {
		object, _ := in.model.Object(declared.Name.Value)
		for _, problem := range in.take(starts, declared.Name) {
			if object == nil {
				in.dropped[declared.Name.Value] = in.cause(problem)
				return true
			}
			at := place{object.Table.OID, wholeTable}
			if i := slices.IndexFunc(declared.References, func(r policy.Reference) bool { return pointsInto(problem, r) }); i >= 0 {
				if column, err := object.Column(declared.References[i].Field.Value); err == nil {
					at.column = column
				}
			}
			in.faults[at] = in.cause(problem)
		}
		return false
	})
	in.policy.Parameters = slices.DeleteFunc(slices.Clone(in.policy.Parameters), func(declared policy.Parameter) bool {
		var cause error
		if problems := in.take(starts, declared.Name); len(problems) > 0 {
			cause = in.cause(problems[0])
		} else if parameter, err := in.model.Parameter(declared.Name.Value); err == nil && len(in.faults) > 0 {
			cause = in.faults.in(in.readsOfQuery(nil, parameter))
		}
		if cause != nil {
			in.dropped["&"+declared.Name.Value] = cause
		}
		return cause != nil
	})
	return len(in.policy.Objects)+len(in.policy.Parameters) < before
}

// declarationStarts lists, ascending, the offsets at which the file's declarations begin. Each ends where the next begins.
func declarationStarts(p *policy.Policy) []int {
	starts := []int{p.Users.Table.Offset}
	if p.Users.RoleQuery != nil {
		starts = append(starts, p.Users.RoleQuery.Offset)
	}
	if p.RowSecurity != nil {
		starts = append(starts, p.RowSecurity.Offset)
	}
	for _, parameter := range p.Parameters {
		starts = append(starts, parameter.Name.Offset)
	}
	for _, object := range p.Objects {
		starts = append(starts, object.Name.Offset)
	}
	for _, value := range p.Values {
		starts = append(starts, value.Name.Offset)
	}
	for _, template := range p.Templates {
		starts = append(starts, template.Name.Offset)
	}
	for _, role := range p.Roles {
		starts = append(starts, role.Name.Offset)
		for _, table := range role.Tables {
			starts = append(starts, table.Name.Offset)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(starts)))
}

// take removes from rest, and returns, the errors that lie in the declaration of a name.
func (in *isolation) take(starts []int, name diag.Text) (taken diag.List) {
	next, _ := slices.BinarySearch(starts, name.Offset+1)
	in.rest = slices.DeleteFunc(in.rest, func(problem *diag.Diagnostic) bool {
		inside := problem.File == name.File && problem.Offset >= name.Offset && (next == len(starts) || problem.Offset < starts[next])
		if inside {
			taken = append(taken, problem)
		}
		return inside
	})
	return taken
}

// pointsInto reports whether a problem is about the targets of a reference.
func pointsInto(problem *diag.Diagnostic, reference policy.Reference) bool {
	return problem.Position == reference.Target.Position ||
		slices.ContainsFunc(reference.Targets, func(target policy.Pair) bool { return problem.Position == target.Value.Position })
}

// cause spells a problem on one line. If it is only that a dropped name is unknown, it says why that was dropped.
func (in *isolation) cause(problem *diag.Diagnostic) error {
	subject, _, _ := strings.Cut(problem.Message, ";")
	words := strings.FieldsFunc(syntax.Fold(subject), func(r rune) bool { return r == ' ' || r == '"' })
	names := slices.Sorted(maps.Keys(in.dropped))
	for _, name := range names {
		if slices.Contains(words, syntax.Fold(name)) {
			return fmt.Errorf("%s cannot be used: %w", name, in.dropped[name])
		}
	}
	// A path through a reference to a dropped object fails without naming that.
	if i := slices.IndexFunc(names, func(name string) bool { return !strings.HasPrefix(name, "&") }); i >= 0 {
		return fmt.Errorf("%s (and %s cannot be used: %w)", problem.Summary(), names[i], in.dropped[names[i]])
	}
	return errors.New(problem.Summary())
}

// failTables moves to Failed each table that has an error or reads a fault.
func (in *isolation) failTables() error {
	starts := declarationStarts(in.policy)
	for _, role := range in.policy.Roles {
		for _, listed := range role.Tables {
			if problems := in.take(starts, listed.Name); len(problems) > 0 {
				in.failListed(listed.Name.Value, problems[0])
			}
		}
	}
	if len(in.rest) > 0 {
		if len(in.dropped) > 0 {
			return in.cause(in.rest[0])
		}
		return in.rest
	}
	if cause := in.faults.in(in.readsOfQuery(in.RoleQuery, in.roleParameters...)); cause != nil {
		return cause
	}
	if cause := in.faults.in(in.usersTables().selections()); cause != nil {
		return cause
	}
	for _, table := range slices.Clone(in.Tables) {
		if problem := in.report.faulty[table]; problem != nil {
			in.fail(table, in.cause(problem))
		}
	}
	for _, table := range slices.Clone(in.Tables) {
		if cause := in.faults.in(in.ReadsOf(table)); cause != nil {
			in.fail(table, cause)
		}
	}
	// A branch that the bounded search did not reach is checked when a user gets there.
	in.texts.faults = in.faults
	return nil
}

// failListed fails a table by the name under which a role lists it.
func (in *isolation) failListed(name string, problem *diag.Diagnostic) {
	if table, err := in.Table(name); err == nil {
		in.fail(table, in.cause(problem))
	} else if in.Failure(name) == nil {
		failed := FailedTable{Name: name, Aliases: []string{name}, Cause: in.cause(problem)}
		if object, _ := in.model.Object(name); object != nil {
			failed.Name = object.Table.String()
		}
		in.Failed = append(in.Failed, failed)
	}
}

// fail also fails the tabular sections that have their rights from the table.
func (in *isolation) fail(table *Table, cause error) {
	if !slices.Contains(in.Tables, table) {
		return
	}
	in.Tables = slices.DeleteFunc(in.Tables, func(other *Table) bool { return other == table })
	in.Failed = append(in.Failed, FailedTable{Name: table.Table.String(), Aliases: table.Aliases, Cause: cause})
	for _, other := range slices.Clone(in.Tables) {
		if other.owner == table {
			in.fail(other, cause)
		}
	}
}

// ReadsOf lists all that a table's answers depend on. Unlike NeedsOf, it leaves out the parameters that the table does not use.
func (r *Rules) ReadsOf(table *Table) []schema.Selection {
	used := slices.Clone(r.roleParameters)
	for from := table; from != nil; from = from.owner {
		for _, grants := range from.Grants {
			for _, grant := range grants {
				for _, entry := range grant.Entries {
					used = append(used, entry.Directives...)
				}
			}
		}
		for _, text := range r.compiled {
			if text.Table == from {
				used = append(append(used, text.Restriction.Parameters...), text.Restriction.Lists...)
			}
		}
	}
	narrow := *r
	narrow.Parameters = r.closure(used)
	return narrow.NeedsOf([]*Table{table})
}

// ReadsOfText is Reads with what the restriction's parameters read.
func (r *Rules) ReadsOfText(restriction *tree.Restriction) []schema.Selection {
	return append(Reads(restriction), r.readsOfQuery(nil, slices.Concat(restriction.Parameters, restriction.Lists)...)...)
}

// readsOfQuery lists what a query, which may be nil, and some parameters read.
func (r *Rules) readsOfQuery(query *tree.Query, parameters ...*tree.Parameter) []schema.Selection {
	all := reads{}
	all.query(query)
	for _, parameter := range r.closure(parameters) {
		all.query(parameter.Query)
	}
	return all.selections()
}

// closure returns the parameters and those that they are computed from, each once.
func (r *Rules) closure(parameters []*tree.Parameter) (all []*tree.Parameter) {
	seen := map[*tree.Parameter]bool{}
	for pending := slices.Clone(parameters); len(pending) > 0; pending = pending[1:] {
		if parameter := pending[0]; !seen[parameter] {
			seen[parameter] = true
			all, pending = append(all, parameter), append(pending, r.model.Uses(parameter)...)
		}
	}
	return all
}

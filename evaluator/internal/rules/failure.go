package rules

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/bind"
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/macro"
	"github.com/allowset/allowset/evaluator/internal/policy"
)

// Failure is why a restriction does not expand, parse or compile.
type Failure struct {
	policy.Place
	*diag.Diagnostic
	// Branch says that the fault lies behind a directive, so that the policy is accepted while no user gets there.
	Branch bool
}

// Elsewhere lists the errors that lie in no restriction.
func (r *Report) Elsewhere() diag.List {
	return slices.DeleteFunc(slices.Clone(r.Problems), func(d *diag.Diagnostic) bool { return d.Warning || slices.Contains(r.ofEntries, d) })
}

// entries compiles a right's entries into of.Grant, and returns the first error of each that has one.
func (c *compiler) entries(of Text, object *bind.Object, table string, right policy.Right, library *macro.Library) (failures []Failure) {
	scope := macro.Scope{Table: object.Spelling(table), Right: string(right.Name)}
	for i, written := range right.Entries {
		problems, branches := len(c.Problems), len(c.Branches)
		of.Entry = c.entry(object, written, library, scope)
		if of.Grant.Entries = append(of.Grant.Entries, of.Entry); of.Entry.program != nil {
			c.explore(of)
		}
		c.ofEntries = append(c.ofEntries, c.Problems[problems:]...)
		for _, problem := range c.Problems[problems:] {
			if !problem.Warning && of.Table != nil && c.faulty[of.Table] == nil {
				c.faulty[of.Table] = problem
			}
		}
		found := slices.Concat(c.Problems[problems:], c.Branches[branches:])
		if first := slices.IndexFunc(found, func(d *diag.Diagnostic) bool { return !d.Warning }); first >= 0 {
			place := policy.Place{Role: of.Grant.Role.Name, Table: table, Right: right.Name, Entry: i}
			failures = append(failures, Failure{place, found[first], first >= len(c.Problems)-problems})
		}
	}
	return failures
}

func (c *compiler) tryDormant(role *Role, listed policy.Table, library *macro.Library) {
	for _, right := range listed.Dormant {
		var failures []Failure
		if object, err := c.model.Object(listed.Name.Value); object != nil {
			failures = c.dormant.entries(Text{Grant: &Grant{Role: role}}, object, listed.Name.Value, right, library)
		} else if err != nil {
			for i := range right.Entries {
				place := policy.Place{Role: role.Name, Table: listed.Name.Value, Right: right.Name, Entry: i}
				failures = append(failures, Failure{Place: place, Diagnostic: diag.Errorf(listed.Name.Position, "%v", err)})
			}
		}
		for _, failure := range failures {
			failure.Dormant, failure.Warning = true, true
			c.Failures = append(c.Failures, failure)
		}
	}
}

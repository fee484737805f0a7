// Package lint is static analysis of a policy. It finds what is legal and probably not meant.
//
// For example, if Clerk reads docs WHERE owner = &CurrentUser and Auditor reads all of docs, a user who holds both gets
// every row, and lint says so. Check needs a catalog. Offline only expands and parses.
package lint

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

type linter struct {
	*rules.Rules
	*rules.Report
	written         *policy.Policy
	findings        diag.List
	restrictedReads map[roleOnTable]*rules.Grant
}

// Checked is the outcome of compiling a policy against a catalog.
type Checked struct {
	// Findings are the policy's errors, those in branches that no user may be in yet among them, or else its warnings.
	Findings diag.List
	Failures []rules.Failure
	// Sound has the place of each restriction that compiles in every branch tried.
	Sound map[diag.Position]bool
}

// Check compiles a policy against a catalog, and looks for what is probably not meant.
func Check(written *policy.Policy, catalog *schema.Catalog) Checked {
	l := &linter{written: written, restrictedReads: map[roleOnTable]*rules.Grant{}}
	l.Rules, l.Report = rules.Inspect(written, catalog)
	for _, fault := range l.Branches {
		tolerate(written, fault)
	}
	if l.findings = slices.Concat(l.Problems, l.Branches, l.PassedOver); l.findings.Err() == nil {
		l.findRestrictedReads()
		l.unused()
		l.unindexed()
		l.voidedRestrictions()
		l.closedReferences()
		// Many roles share a restriction, and planning it is the dearest step.
		scans := map[*tree.Restriction]scan{}
		for _, text := range l.Texts {
			l.hiddenFolders(text)
			l.slow(text, scans)
		}
	}
	return Checked{Findings: l.findings.Sorted(), Failures: l.Failures, Sound: l.sound()}
}

// tolerate turns the error of a branch into a warning, if the policy asks for that.
func tolerate(written *policy.Policy, fault *diag.Diagnostic) {
	if written.Tolerate.FaultyBranches && !fault.Warning {
		fault.Warning, fault.Topic = true, diag.FaultyBranch
	}
}

func (l *linter) sound() map[diag.Position]bool {
	failed := map[string]bool{}
	for _, failure := range l.Failures {
		failed[failure.Role] = true
	}
	// It is enough to tell the roles that have a failure from those that have none.
	sound := map[diag.Position]bool{}
	for _, text := range l.Texts {
		if !failed[text.Grant.Role.Name] {
			sound[text.Entry.Position] = true
		}
	}
	return sound
}

func (l *linter) unused() {
	for _, template := range l.UnusedTemplates {
		l.findings.Warnf(template.Name.Position, "no restriction calls the template %s", template.Name.Value).About(diag.Unused)
	}
	used := map[string]bool{}
	for parameter := range l.UsedParameters {
		used[syntax.Fold(parameter.Name)] = true
	}
	for _, declared := range l.written.Parameters {
		if !used[syntax.Fold(declared.Name.Value)] {
			l.findings.Warnf(declared.Name.Position, "nothing reads the parameter &%s", declared.Name.Value).About(diag.Unused)
		}
	}
}

// unindexed warns of what row_security covers and cannot answer for. The rest of the policy works all the same.
func (l *linter) unindexed() {
	for _, failed := range l.Failed {
		l.findings.Warnf(l.written.RowSecurity.Position, "%v", failed.Err())
	}
	for _, unindexed := range l.Unindexed {
		l.findings = append(l.findings, unindexed.Diagnostic)
	}
}

func isRestricted(grant *rules.Grant) bool { return len(grant.For(nil)) > 0 }

// voidedRestrictions leaves out full roles, which are meant to do just that.
func (l *linter) voidedRestrictions() {
	holders := "a user who holds both"
	if l.RoleQuery == nil {
		holders = "every user, since all hold both,"
	}
	canBeHeld := func(grant *rules.Grant) bool {
		return l.RoleQuery != nil || slices.Contains(l.FixedRoles, grant.Role.Name)
	}
	for _, table := range l.Tables {
		// Under row_security a user has one role, and the database's rules are not the policy's to judge.
		if table.Optional {
			continue
		}
		for _, right := range access.RowRights {
			grants := table.Grants[right]
			restricted := slices.IndexFunc(grants, func(grant *rules.Grant) bool { return isRestricted(grant) && canBeHeld(grant) })
			for _, open := range grants {
				if restricted >= 0 && !isRestricted(open) && canBeHeld(open) && (!open.Role.Full || l.RoleQuery == nil) {
					l.findings.Warnf(open.Position, "%s gives %s on all of %s, which voids the restriction of %s: %s gets every row",
						open.Role.Name, right, table.Table, grants[restricted].Role.Name, holders).
						Notef(grants[restricted].Position, "this is the restriction").About(diag.VoidedRestriction)
				}
			}
		}
	}
}

func (l *linter) closedReferences() {
	for _, table := range l.Tables {
		for _, grant := range table.Grants[access.Read] {
			if isRestricted(grant) || table.Optional {
				continue
			}
			for column := range table.Table.Columns {
				for _, target := range table.Object.Targets(column) {
					if closed := l.restrictedReads[roleOnTable{grant.Role, target.Table}]; closed != nil {
						l.findings.Warnf(grant.Position, "%s reads all of %s, whose %s refers to %s, of which it reads only some: "+
							"users will meet references that they cannot open; restrict both alike",
							grant.Role.Name, table.Table, table.Table.Columns[column].Name, target.Table).
							Notef(closed.Position, "this restricts %s", target.Table).About(diag.ClosedReference)
					}
				}
			}
		}
	}
}

type roleOnTable struct {
	role  *rules.Role
	table *schema.Table
}

// findRestrictedReads notes each grant that hides whole rows, and not only some of their fields.
func (l *linter) findRestrictedReads() {
	for _, table := range l.Tables {
		for _, grant := range table.Grants[access.Read] {
			if of := table.Table; of.Key != nil && len(grant.For([]string{of.Columns[of.Key[0]].Name})) > 0 {
				l.restrictedReads[roleOnTable{grant.Role, of}] = grant
			}
		}
	}
}

func (l *linter) hiddenFolders(text rules.Text) {
	object := text.Table.Object
	isFolder, err := object.Column("IsFolder")
	if _, _, isHierarchy := object.Parent(); err != nil || !isHierarchy || text.Right != access.Read || text.Table.Optional || l.restrictedReads[roleOnTable{text.Grant.Role, object.Table}] == nil {
		return
	}
	readsIsFolder := slices.ContainsFunc(tree.Outer(text.Restriction.Condition), func(e tree.Expr) bool {
		column, isColumn := e.(*tree.Column)
		return isColumn && column.Source == text.Restriction.Row && column.Index == isFolder
	})
	if !readsIsFolder {
		// An infobase's column is true for items, so the advice must name the field.
		name := object.Table.Columns[isFolder].Name
		if _, err := object.StoredColumn("IsFolder"); err != nil {
			name = "IsFolder"
		}
		l.findings.Warnf(text.Entry.Position, "this can hide the folders of %s, and then a tree does not show the permitted items in them: add OR %s",
			object.Table, name).About(diag.HiddenFolders)
	}
}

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
	written  *policy.Policy
	findings diag.List
}

// Check returns a policy's errors, those in branches that no user may be in yet among them, or else its warnings.
// It also tells which restrictions fail.
func Check(written *policy.Policy, catalog *schema.Catalog) (diag.List, []rules.Failure) {
	l := &linter{written: written}
	l.Rules, l.Report = rules.Inspect(written, catalog)
	if l.findings = slices.Concat(l.Problems, l.Branches, l.PassedOver); l.findings.Err() == nil {
		l.unused()
		l.voidedRestrictions()
		l.closedReferences()
		for _, text := range l.Texts {
			l.hiddenFolders(text)
			l.slow(text)
		}
	}
	return l.findings.Sorted(), l.Failures
}

func (l *linter) unused() {
	for _, template := range l.UnusedTemplates {
		l.findings.Warnf(template.Name.Position, "no restriction calls the template %s", template.Name.Value)
	}
	used := map[string]bool{}
	for parameter := range l.UsedParameters {
		used[syntax.Fold(parameter.Name)] = true
	}
	for _, declared := range l.written.Parameters {
		if !used[syntax.Fold(declared.Name.Value)] {
			l.findings.Warnf(declared.Name.Position, "nothing reads the parameter &%s", declared.Name.Value)
		}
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
		for _, right := range access.RowRights {
			grants := table.Grants[right]
			restricted := slices.IndexFunc(grants, func(grant *rules.Grant) bool { return isRestricted(grant) && canBeHeld(grant) })
			for _, open := range grants {
				if restricted >= 0 && !isRestricted(open) && canBeHeld(open) && (!open.Role.Full || l.RoleQuery == nil) {
					l.findings.Warnf(open.Position, "%s gives %s on all of %s, which voids the restriction of %s: %s gets every row",
						open.Role.Name, right, table.Table, grants[restricted].Role.Name, holders).
						Notef(grants[restricted].Position, "this is the restriction")
				}
			}
		}
	}
}

func (l *linter) closedReferences() {
	for _, table := range l.Tables {
		for _, grant := range table.Grants[access.Read] {
			for column := 0; column < len(table.Table.Columns) && !isRestricted(grant); column++ {
				for _, target := range table.Object.Targets(column) {
					if closed := l.restrictedRead(grant.Role, target.Table); closed != nil {
						l.findings.Warnf(grant.Position, "%s reads all of %s, whose %s refers to %s, of which it reads only some: "+
							"users will meet references that they cannot open; restrict both alike",
							grant.Role.Name, table.Table, table.Table.Columns[column].Name, target.Table).
							Notef(closed.Position, "this restricts %s", target.Table)
					}
				}
			}
		}
	}
}

// restrictedRead returns the role's grant on a table if it hides whole rows, and not only some of their fields.
func (l *linter) restrictedRead(role *rules.Role, of *schema.Table) *rules.Grant {
	for _, table := range l.Tables {
		for _, grant := range table.Grants[access.Read] {
			if table.Table == of && grant.Role == role && len(grant.For([]string{of.Columns[of.Key[0]].Name})) > 0 {
				return grant
			}
		}
	}
	return nil
}

func (l *linter) hiddenFolders(text rules.Text) {
	object := text.Table.Object
	isFolder, err := object.Column("IsFolder")
	if _, _, isHierarchy := object.Parent(); err != nil || !isHierarchy || text.Right != access.Read || l.restrictedRead(text.Grant.Role, object.Table) == nil {
		return
	}
	readsIsFolder := slices.ContainsFunc(tree.Outer(text.Restriction.Condition), func(e tree.Expr) bool {
		column, isColumn := e.(*tree.Column)
		return isColumn && column.Source == text.Restriction.Row && column.Index == isFolder
	})
	if !readsIsFolder {
		l.findings.Warnf(text.Entry.Position, "this can hide the folders of %s, and then a tree does not show the permitted items in them: add OR %s",
			object.Table, object.Table.Columns[isFolder].Name)
	}
}

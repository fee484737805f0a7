package evaluator

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/parts"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// State is a Program on one version of Tables. The bitmaps that it hands out are read-only.
type State struct {
	program *Program
	terms   *termMaker
	tables  *Tables
	// userView is nil unless the users are in a view.
	userView *userView
	// snapshot derives the roles, every parameter, and all that the terms in cohorts need. parts agrees with it.
	snapshot *exec.Snapshot
	parts    *parts.Set
	cohorts  *userIndex
}

// Tables returns the version that the state is on.
func (s *State) Tables() *Tables { return s.tables }

// Views lists the kinds of set that a user has.
func (s *State) Views() []View { return s.program.views }

// Protected describes the tables that the state answers for.
func (s *State) Protected() []access.Table {
	described := make([]access.Table, len(s.program.tables))
	for i, protected := range s.program.tables {
		described[i] = s.program.described[protected]
	}
	return described
}

// Table describes a protected table by any of its names.
func (s *State) Table(name string) (access.Table, error) {
	q, err := s.question(access.Target{Table: name})
	return s.program.described[q.protected], err
}

// eachError visits each term that is an error for some users.
func (s *State) eachError(visit func(permission permission, users *roaring.Bitmap, err *formulaError)) {
	for _, number := range s.cohorts.usage.failing {
		for _, group := range s.cohorts.groupsOf(number).failing {
			visit(s.program.permissions[number], group.users, group.err)
		}
	}
}

// Refusal says why the policy must be refused if it is new: a text that some user has now does not compile.
func (s *State) Refusal() error {
	var problems diag.List
	seen := map[*formulaError]bool{}
	s.eachError(func(_ permission, _ *roaring.Bitmap, err *formulaError) {
		if err.refusal != nil && !seen[err] {
			seen[err] = true
			problems.Add(err.refusal)
		}
	})
	return problems.Err()
}

// Uncompiled names the protected tables for which some user's text does not compile. Under the policy in force that
// may be the work of a migration, on a branch of a directive, and a later catalog may mend it.
func (s *State) Uncompiled() (tables []string) {
	s.eachError(func(of permission, _ *roaring.Bitmap, err *formulaError) {
		if name := s.program.described[of.table].Name; err.refusal != nil && !slices.Contains(tables, name) {
			tables = append(tables, name)
		}
	})
	return tables
}

// Missing lists what some user's text reads and the tables lack, since [Program.Needs] cannot try every branch of
// every directive. Those users get errors until the tables are copied again with these added.
func (s *State) Missing() (missing []schema.Selection) {
	s.eachError(func(_ permission, _ *roaring.Bitmap, err *formulaError) {
		missing = append(missing, err.missing...)
	})
	return missing
}

// Administrators counts the users with an administration role. wanted says that the policy has one, and there are users.
func (s *State) Administrators() (holders int, wanted bool) {
	for key, cohort := range s.cohorts.byKey {
		if cohort.administrator {
			holders += int(s.cohorts.members(key).GetCardinality())
		}
	}
	hasRole := slices.ContainsFunc(s.program.rules.Roles, func(role *rules.Role) bool { return role.Administration })
	return holders, hasRole && s.users().Len() > 0
}

// Warnings lists what an admin should know and no single question would show.
func (s *State) Warnings() (warnings []string) {
	if err := s.usersErr(); err != nil {
		warnings = append(warnings, err.Error())
	}
	if holders, wanted := s.Administrators(); wanted && holders == 0 {
		warnings = append(warnings, "nobody holds a role with administration: give one to some user")
	}
	unknown := map[string]bool{}
	failing := table.None
	var example error
	for key, cohort := range s.cohorts.byKey {
		for _, name := range cohort.unknownRoles {
			unknown[name] = true
		}
		if cohort.rolesErr != nil {
			failing, example = table.Union(failing, s.cohorts.members(key)), cohort.rolesErr
		}
	}
	if names := slices.Sorted(maps.Keys(unknown)); len(names) > 0 {
		const mostListed = 10
		warnings = append(warnings, fmt.Sprintf("users hold %d roles that the policy lacks, which give nothing: %q",
			len(names), names[:min(len(names), mostListed)]))
	}
	s.eachError(func(permission permission, users *roaring.Bitmap, err *formulaError) {
		// The program's own warnings list what cannot be indexed under row security.
		if permission.entry != nil || s.program.isUnindexed(permission) {
			return
		}
		if failing = table.Union(failing, users); example == nil {
			example = s.failure(users.Minimum(), permission.table, permission.right, err)
		}
	})
	if example != nil {
		firstLines, _, _ := strings.Cut(strings.Replace(example.Error(), "\n", " ", 1), "\n")
		warnings = append(warnings, fmt.Sprintf("%d users get errors for some table, such as: %s", failing.GetCardinality(), firstLines))
	}
	return warnings
}

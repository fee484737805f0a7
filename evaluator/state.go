package evaluator

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// State is a Program on one version of Tables. The bitmaps that it hands out are read-only.
type State struct {
	program   *Program
	formulary *formulary
	tables    *Tables
	// snapshot has the derived columns of the roles, of every parameter, and of every plan in holdings.
	snapshot *exec.Snapshot

	// membership gives each user the key of a cohort.
	membership *table.Column
	cohorts    map[value.Value]*cohort
	// holdings is by permission. It leaves out the users with no access.
	holdings [][]holding
	rosters  []func() *roster
	readers  readers
}

// readers lists, for each table, the permissions that a change to it may concern, ascending.
type readers map[schema.OID][]int

func (r readers) add(of *schema.Table, permission int) {
	if permissions := r[of.OID]; len(permissions) == 0 || permissions[len(permissions)-1] != permission {
		r[of.OID] = append(permissions, permission)
	}
}

// Start works out each user's roles, parameters and restrictions on the tables.
func (p *Program) Start(tables *Tables) (*State, error) {
	if !tables.Covers(p.Needs()) {
		return nil, errors.New("the local tables lack something that the policy reads")
	}
	s := &State{
		program: p, formulary: newFormulary(p.planner), tables: tables,
		snapshot:   exec.NewSnapshot(tables.kept).With(p.userColumns()...),
		rosters:    make([]func() *roster, len(p.permissions)),
		membership: &table.Column{}, cohorts: map[value.Value]*cohort{}, holdings: make([][]holding, len(p.permissions)),
	}
	s.regroup(s.users().Rows())
	return s, nil
}

// userColumns lists the derived columns that choose a user's cohort.
func (p *Program) userColumns() (columns []*plan.Derived) {
	if p.roles != nil {
		columns = append(columns, p.roles)
	}
	for _, parameter := range p.parameters {
		columns = append(columns, parameter.column)
	}
	return columns
}

func (s *State) users() *table.Table { return s.snapshot.Table(s.program.rules.User.Table) }

// Tables returns the version that the state is on.
func (s *State) Tables() *Tables { return s.tables }

// Views lists the families of sets to keep.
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

// Users lists the users' keys, in key order.
func (s *State) Users() []string { return sortedKeys(s.users(), s.users().Rows()) }

// UserOrdinals returns the users as Build and Change count them.
func (s *State) UserOrdinals() *roaring.Bitmap { return s.users().Rows() }

// UserOrdinal finds a user by key.
func (s *State) UserOrdinal(user string) (uint32, error) {
	users := s.users()
	switch rows, err := findKey(users, user); {
	case err != nil:
		return 0, access.Errorf(access.UnknownUser, "unknown user: %v", err)
	case len(rows) == 0:
		return 0, access.Errorf(access.UnknownUser, "unknown user %q: %s has no row with that key", user, users.Table)
	case len(rows) > 1:
		return 0, access.Errorf(access.Evaluation, "%s has %d rows with the key %q: remove all but one", users.Table, len(rows), user)
	default:
		return rows[0], nil
	}
}

func (s *State) eachObstacle(visit func(permission permission, users *roaring.Bitmap, obstacle *formulaError)) {
	for number, holdings := range s.holdings {
		for _, holding := range holdings {
			if holding.obstacle != nil {
				visit(s.program.permissions[number], holding.users, holding.obstacle)
			}
		}
	}
}

// Refusal says why the policy must be refused if it is new: a text that some user has now does not compile.
func (s *State) Refusal() error {
	var problems diag.List
	seen := map[*formulaError]bool{}
	s.eachObstacle(func(_ permission, _ *roaring.Bitmap, obstacle *formulaError) {
		if obstacle.refusal != nil && !seen[obstacle] {
			seen[obstacle] = true
			problems.Add(obstacle.refusal)
		}
	})
	return problems.Err()
}

// Missing lists what some user's text reads and the tables lack, since [Program.Needs] cannot try every branch of
// every directive. Those users get errors until the tables are copied again with these added.
func (s *State) Missing() (missing []schema.Selection) {
	s.eachObstacle(func(_ permission, _ *roaring.Bitmap, obstacle *formulaError) {
		missing = append(missing, obstacle.missing...)
	})
	return missing
}

// Administrators counts the users with an administration role. wanted says that the policy has one, and there are users.
func (s *State) Administrators() (holders int, wanted bool) {
	for key, cohort := range s.cohorts {
		if cohort.administrator {
			holders += int(s.members(key).GetCardinality())
		}
	}
	hasRole := slices.ContainsFunc(s.program.rules.Roles, func(role *rules.Role) bool { return role.Administration })
	return holders, hasRole && s.users().Len() > 0
}

// Warnings lists what an admin should know and no single question would show.
func (s *State) Warnings() (warnings []string) {
	if holders, wanted := s.Administrators(); wanted && holders == 0 {
		warnings = append(warnings, "nobody holds a role with administration: give one to some user")
	}
	unknown := map[string]bool{}
	failing := exec.None
	var example error
	for key, cohort := range s.cohorts {
		for _, name := range cohort.unknownRoles {
			unknown[name] = true
		}
		if cohort.rolesErr != nil {
			failing, example = exec.Union(failing, s.members(key)), cohort.rolesErr
		}
	}
	if names := slices.Sorted(maps.Keys(unknown)); len(names) > 0 {
		const mostListed = 10
		warnings = append(warnings, fmt.Sprintf("users hold %d roles that the policy lacks, which give nothing: %q",
			len(names), names[:min(len(names), mostListed)]))
	}
	s.eachObstacle(func(permission permission, users *roaring.Bitmap, obstacle *formulaError) {
		if permission.entry != nil {
			return
		}
		if failing = exec.Union(failing, users); example == nil {
			example = s.failure(users.Minimum(), permission.table, permission.right, obstacle)
		}
	})
	if example != nil {
		firstLines, _, _ := strings.Cut(strings.Replace(example.Error(), "\n", " ", 1), "\n")
		warnings = append(warnings, fmt.Sprintf("%d users get errors for some table, such as: %s", failing.GetCardinality(), firstLines))
	}
	return warnings
}

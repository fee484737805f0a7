package evaluator

import (
	"crypto/sha256"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// cohort is the users who have the same formulas: the same roles, the same values in directives, and the same
// parameters unset. Texts are expanded and planned for a cohort, never for a user.
type cohort struct {
	roles        []*rules.Role
	unknownRoles []string
	// rolesErr is set when the roles query fails.
	rolesErr      error
	administrator bool
	// formulas is by permission.
	formulas []*formula
}

func (c *cohort) holds(grant *rules.Grant) bool { return slices.Contains(c.roles, grant.Role) }

// formula takes a nil cohort for users who do not exist.
func (c *cohort) formula(permission int) *formula {
	if c == nil {
		return noAccess
	}
	return c.formulas[permission]
}

// move is users who change cohort.
type move struct {
	from, to *cohort
	users    *roaring.Bitmap
}

func (s *State) cohortOf(user uint32) *cohort { return s.cohorts[s.membership.Value(user)] }

func (s *State) members(key value.Value) *roaring.Bitmap {
	return s.membership.Rows(s.membership.AppendEqual(nil, key)...)
}

// userValue reads a derived column of the users table, with the message of an error.
func (s *State) userValue(user uint32, column *plan.Derived) value.Value {
	v := s.snapshot.Column(s.program.rules.User.Table, plan.Field{Derived: column}).Value(user)
	if v.IsError() {
		return s.snapshot.Compute(column, user)
	}
	return v
}

func (s *State) parameterValues(user uint32) func(*tree.Parameter) value.Value {
	values := make(map[*tree.Parameter]value.Value, len(s.program.parameters))
	for _, parameter := range s.program.parameters {
		values[parameter.Parameter] = s.userValue(user, parameter.column)
	}
	return func(parameter *tree.Parameter) value.Value { return values[parameter] }
}

func (s *State) cohortKey(user uint32) value.Value {
	var key []byte
	if s.program.roles != nil {
		key = table.AppendValue(key, s.userValue(user, s.program.roles))
	}
	for _, parameter := range s.program.parameters {
		v := s.userValue(user, parameter.column)
		if !parameter.directs && !v.IsError() {
			v = value.Value{}
		}
		key = table.AppendValue(key, v)
	}
	digest := sha256.Sum256(key)
	return value.Text(string(digest[:]))
}

// regroup puts the users in the cohorts that they now belong to, in a State that is not yet shared.
func (s *State) regroup(users *roaring.Bitmap) (moves []*move) {
	var (
		edit    = s.membership.Edit()
		cohorts = maps.Clone(s.cohorts)
		byPair  = map[[2]*cohort]*move{}
	)
	for user := range roaring.Values(users) {
		var to *cohort
		if s.users().Rows().Contains(user) {
			key := s.cohortKey(user)
			if cohorts[key] == nil {
				cohorts[key] = s.newCohort(user)
			}
			to = cohorts[key]
			edit.Put(user, key)
		} else {
			edit.Remove(user)
		}
		if pair := [2]*cohort{s.cohortOf(user), to}; pair[0] != to {
			if byPair[pair] == nil {
				byPair[pair] = &move{from: pair[0], to: to, users: roaring.New()}
				moves = append(moves, byPair[pair])
			}
			byPair[pair].users.Add(user)
		}
	}
	if len(moves) > 0 {
		s.membership, s.cohorts = edit.Commit(), cohorts
		maps.DeleteFunc(cohorts, func(key value.Value, _ *cohort) bool { return s.members(key).IsEmpty() })
		s.reassign(moves)
	}
	return moves
}

func (s *State) newCohort(user uint32) *cohort {
	c := &cohort{formulas: make([]*formula, len(s.program.permissions))}
	s.readRoles(c, user)
	valueOf := s.parameterValues(user)
	for i, permission := range s.program.permissions {
		var roles [][]*rules.Entry
		for _, grant := range permission.table.Grants[permission.right] {
			if permission.grant == nil && c.holds(grant) {
				roles = append(roles, grant.For(nil))
			} else if permission.grant == grant && c.holds(grant) {
				roles = append(roles, []*rules.Entry{permission.entry})
			}
		}
		c.formulas[i] = s.formulary.formula(roles, valueOf, s.snapshot.Tables)
	}
	return c
}

func (s *State) readRoles(c *cohort, user uint32) {
	names := s.program.rules.FixedRoles
	if s.program.roles != nil {
		if listed := s.userValue(user, s.program.roles); listed.IsError() {
			c.rolesErr = errors.New("the roles query fails: " + listed.S)
		} else if !listed.IsNull() {
			names = strings.Split(listed.S, plan.RoleSeparator)
		}
	}
	for _, name := range names {
		if role := s.program.rules.Role(name); role == nil {
			c.unknownRoles = append(c.unknownRoles, name)
		} else if !slices.Contains(c.roles, role) {
			c.roles, c.administrator = append(c.roles, role), c.administrator || role.Administration
		}
	}
}

// holding is the users who have one formula for a permission.
type holding struct {
	*formula
	users *roaring.Bitmap
}

// reassign brings holdings, and what follows from them, in line with the moves.
func (s *State) reassign(moves []*move) {
	s.holdings, s.rosters = slices.Clone(s.holdings), slices.Clone(s.rosters)
	s.readers = readers{}
	for permission, holdings := range s.holdings {
		for _, move := range moves {
			if from, to := move.from.formula(permission), move.to.formula(permission); from != to {
				holdings = transfer(holdings, from, to, move.users)
			}
		}
		s.holdings[permission], s.rosters[permission] = holdings, sync.OnceValue(func() *roster { return newRoster(holdings, exec.None) })
		for _, holding := range holdings {
			s.readers.add(s.program.permissions[permission].table.Table, permission)
			for _, planned := range holding.plans {
				s.snapshot = s.snapshot.With(planned.Derived...)
				s.readers.add(planned.User.Table, permission)
				for _, input := range planned.Inputs {
					s.readers.add(input.Table, permission)
				}
			}
		}
	}
}

func transfer(holdings []holding, from, to *formula, users *roaring.Bitmap) (next []holding) {
	placed := to == noAccess
	for _, holding := range holdings {
		switch holding.formula {
		case from:
			holding.users = exec.Subtract(holding.users, users)
		case to:
			holding.users, placed = exec.Union(holding.users, users), true
		}
		if !holding.users.IsEmpty() {
			next = append(next, holding)
		}
	}
	if !placed {
		next = append(next, holding{formula: to, users: users})
	}
	return next
}

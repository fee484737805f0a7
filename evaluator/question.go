package evaluator

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/access"
)

// question is a Target with its names resolved, the user's aside.
type question struct {
	protected *rules.Table
	rows      *table.Table
	right     access.Right
	// fields is nil for all of them.
	fields     []string
	privileged bool
}

// recipe says how a cohort's answer to a question is made: it is every row, or else the union, over the terms, of the
// intersection of the sets of the permissions that each lists.
type recipe struct {
	unrestricted bool
	terms        [][]int
}

func (r recipe) permissions() []int { return slices.Concat(r.terms...) }

// inquiry is a question about one user.
type inquiry struct {
	question
	recipe
	user   uint32
	cohort *cohort
}

func (s *State) question(target access.Target) (q question, err error) {
	if q.protected, err = s.program.rules.Table(target.Table); err != nil {
		return q, err
	}
	if _, indexed := s.program.described[q.protected]; !indexed {
		return q, access.Errorf(access.UnknownTable, "%s belongs to another shard", q.protected.Table)
	}
	if q.right, err = q.protected.Right(target.Right); err != nil {
		return q, err
	}
	q.rows, q.privileged = s.snapshot.Table(q.protected.Table), target.Privileged
	q.fields, err = q.protected.Fields(target.Fields)
	return q, err
}

func (s *State) inquire(target access.Target) (in inquiry, err error) {
	if in.question, err = s.question(target); err != nil {
		return in, err
	}
	if in.user, err = s.UserOrdinal(target.User); err != nil {
		return in, err
	}
	in.cohort = s.cohorts.of(in.user)
	in.recipe, err = s.recipe(in.question, in.cohort, in.user)
	return in, err
}

// recipe names member, one of the cohort, in its errors.
func (s *State) recipe(q question, c *cohort, member uint32) (recipe, error) {
	grants := q.protected.Grants[q.right]
	switch {
	case c.rolesErr != nil:
		return recipe{}, s.failure(member, q.protected, q.right, &formulaError{cause: c.rolesErr})
	case q.privileged && !c.administrator:
		return recipe{}, access.Errorf(access.Denied, "user %q may not use privileged mode: none of their roles has administration", s.userName(member))
	case q.privileged:
		return recipe{unrestricted: true}, nil
	case !slices.Contains(access.RowRights[:], q.right):
		return recipe{unrestricted: slices.ContainsFunc(grants, c.holds)}, nil
	}
	var (
		made    recipe
		blocked *formulaError
	)
	for _, permissions := range s.program.permissionsByRole(q, c) {
		permissions = slices.DeleteFunc(permissions, func(permission int) bool { return c.formula(permission).unrestricted })
		if len(permissions) == 0 {
			return recipe{unrestricted: true}, nil
		}
		for _, permission := range permissions {
			if blocked == nil {
				blocked = c.formula(permission).err
			}
		}
		made.terms = append(made.terms, permissions)
	}
	if blocked != nil {
		return recipe{}, s.failure(member, q.protected, q.right, blocked)
	}
	return made, nil
}

// permissionsByRole lists, for each of the cohort's roles, the permissions that cover the fields. When those are all of them,
// one permission stands for all the roles.
func (p *Program) permissionsByRole(q question, c *cohort) (roles [][]int) {
	whole, granted := p.numbers[permission{table: q.protected, right: q.right}]
	if !granted {
		return nil
	}
	partial := false
	for _, grant := range q.protected.Grants[q.right] {
		if q.fields == nil || !c.holds(grant) {
			continue
		}
		entries := grant.For(q.fields)
		partial = partial || len(entries) < len(grant.For(nil))
		permissions := make([]int, len(entries))
		for i, entry := range entries {
			permissions[i] = p.numbers[permission{q.protected, q.right, grant, entry}]
		}
		roles = append(roles, permissions)
	}
	if !partial {
		return [][]int{{whole}}
	}
	return roles
}

func (s *State) failure(user uint32, protected *rules.Table, right access.Right, why *formulaError) error {
	code := access.Evaluation
	if why.missing != nil {
		code = access.Unavailable
	}
	return access.Errorf(code, "no answer for user %q on %s (%s): %w", s.userName(user), protected.Table, right, why.cause)
}

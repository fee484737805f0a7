package evaluator

import (
	"errors"
	"fmt"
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
// intersection of the sets of the subjects that each lists.
type recipe struct {
	unrestricted bool
	terms        [][]int
}

func (r recipe) subjects() []int { return slices.Concat(r.terms...) }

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
	q.rows, q.privileged = s.world.Table(q.protected.Table), target.Privileged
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
	in.cohort = s.cohortOf(in.user)
	in.recipe, err = s.recipe(in.question, in.cohort, in.user)
	return in, err
}

// recipe names member, one of the cohort, in its errors.
func (s *State) recipe(q question, c *cohort, member uint32) (recipe, error) {
	grants := q.protected.Grants[q.right]
	switch {
	case c.rolesErr != nil:
		return recipe{}, s.failure(member, q.protected, q.right, &obstacle{err: c.rolesErr})
	case q.privileged && !c.administrator:
		return recipe{}, access.Errorf(access.Denied, "user %q may not use privileged mode: none of their roles has administration", printKey(s.users(), member))
	case q.privileged:
		return recipe{unrestricted: true}, nil
	case !slices.Contains(access.RowRights[:], q.right):
		return recipe{unrestricted: slices.ContainsFunc(grants, c.holds)}, nil
	}
	var (
		made    recipe
		blocked *obstacle
	)
	for _, subjects := range s.program.subjectsByRole(q, c) {
		subjects = slices.DeleteFunc(subjects, func(subject int) bool { return c.formulas[subject].unrestricted })
		if len(subjects) == 0 {
			return recipe{unrestricted: true}, nil
		}
		for _, subject := range subjects {
			if blocked == nil {
				blocked = c.formulas[subject].obstacle
			}
		}
		made.terms = append(made.terms, subjects)
	}
	if blocked != nil {
		return recipe{}, s.failure(member, q.protected, q.right, blocked)
	}
	return made, nil
}

// subjectsByRole lists, for each of the cohort's roles, the subjects that cover the fields. When those are all of them,
// one subject stands for all the roles.
func (p *Program) subjectsByRole(q question, c *cohort) (roles [][]int) {
	whole, granted := p.numbers[subject{table: q.protected, right: q.right}]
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
		subjects := make([]int, len(entries))
		for i, entry := range entries {
			subjects[i] = p.numbers[subject{q.protected, q.right, grant, entry}]
		}
		roles = append(roles, subjects)
	}
	if !partial {
		return [][]int{{whole}}
	}
	return roles
}

func (s *State) failure(user uint32, protected *rules.Table, right access.Right, why *obstacle) error {
	code := access.Evaluation
	if why.missing != nil {
		code = access.Unavailable
	}
	return access.Errorf(code, "no answer for user %q on %s (%s): %v", printKey(s.users(), user), protected.Table, right, why.err)
}

// checkFaults returns an error if the user's restrictions fail on some stored row.
func (s *State) checkFaults(sets Sets, in inquiry) error {
	for _, subject := range in.subjects() {
		faults, err := sets(faultsView(subject), in.user)
		if err != nil {
			return err
		}
		if faults == nil || faults.IsEmpty() {
			continue
		}
		row, cause := faults.Minimum(), errors.New("it cannot be evaluated")
		for _, p := range in.cohort.formulas[subject].plans {
			if verdict := s.world.Machine(p).Judge(in.user, row); verdict.IsError() {
				cause = errors.New(verdict.S)
			}
		}
		cause = fmt.Errorf("the restriction fails on row %q: %w", printKey(in.rows, row), cause)
		return s.failure(in.user, in.protected, in.right, &obstacle{err: cause})
	}
	return nil
}

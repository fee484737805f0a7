package evaluator

import (
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/internal/core/access"
)

// Rights lists a user's roles, parameters and rights on this shard's tables.
func (s *State) Rights(user string) (access.Rights, error) {
	ordinal, err := s.UserOrdinal(user)
	if err != nil {
		return access.Rights{}, err
	}
	c := s.cohorts.of(ordinal)
	if c.rolesErr != nil {
		return access.Rights{}, access.Errorf(access.Evaluation, "for user %q, %w", user, c.rolesErr)
	}
	rights := access.Rights{
		User: s.userName(ordinal), Roles: []string{}, UnknownRoles: c.unknownRoles, Administration: c.administrator,
		Tables: []access.TableRights{},
	}
	for _, role := range c.roles {
		rights.Roles = append(rights.Roles, role.Name)
	}
	interpreter, parameters := s.interpreter(ordinal), s.program.rules.Parameters
	if ordinal == anonymous {
		parameters = c.roles[0].Session.Settings
	}
	for _, parameter := range parameters {
		rights.Parameters = append(rights.Parameters, interpreter.Parameter(parameter))
	}
	if interpreter.Exhausted() {
		return access.Rights{}, access.Errorf(access.Busy, "the parameters read too many rows to be shown")
	}
	for _, protected := range s.program.tables {
		if held := s.heldRights(protected, c, ordinal); held != nil {
			rights.Tables = append(rights.Tables, access.TableRights{Table: protected.Table.String(), Rights: held})
		}
	}
	return rights, nil
}

func (s *State) heldRights(protected *rules.Table, c *cohort, user uint32) (rights []access.HeldRight) {
	named := slices.DeleteFunc(slices.Sorted(maps.Keys(protected.Grants)), func(right access.Right) bool {
		return slices.Contains(access.RowRights[:], right)
	})
	for _, right := range slices.Concat(access.RowRights[:], named) {
		held := access.HeldRight{Right: right}
		for _, grant := range protected.Grants[right] {
			if c.holds(grant) {
				held.Roles = append(held.Roles, grant.Role.Name)
			}
		}
		if held.Roles == nil {
			continue
		}
		recipe, err := s.recipe(question{protected: protected, right: right}, c, user)
		if held.Restricted = !recipe.unrestricted; err != nil {
			held.Error = err.Error()
		}
		rights = append(rights, held)
	}
	return rights
}

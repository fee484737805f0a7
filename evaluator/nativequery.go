package evaluator

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/sqlgen"
	"github.com/allowset/allowset/internal/core/access"
)

// NativeQuery is SQL by which PostgreSQL's own row security gives a user's read set.
type NativeQuery struct {
	// Setup has the statements that make the user's settings, and then take the user's role, until the transaction ends.
	// The connection's own role must be a member of it.
	Setup []string
	// Keys gives the rows that [State.SQL] does once those have run, and KeyColumns those of [State.KeyColumnsSQL] with no limit.
	Keys, KeyColumns string
}

// NativeQuery returns nil unless the target is a read that row security alone decides.
func (s *State) NativeQuery(target access.Target, among Sample) (*NativeQuery, error) {
	in, err := s.inquire(target)
	if err != nil || in.right != access.Read || in.privileged || !in.protected.Optional {
		return nil, err
	}
	if slices.ContainsFunc(in.protected.Grants[access.Read], func(grant *rules.Grant) bool { return in.cohort.holds(grant) && grant.Role.Session == nil }) {
		return nil, nil
	}
	// A cohort's database role is its first.
	role, table, columns := in.cohort.roles[0], in.protected.Table, in.fields
	if columns == nil {
		for _, column := range table.Columns {
			columns = append(columns, column.Name)
		}
	}
	native := &NativeQuery{
		Setup: sqlgen.Session(role.InDatabase, role.Session.SearchPath(role.InDatabase), role.Session.Settings, s.program.rules.User, s.userKey(in.user)),
	}
	native.Keys, native.KeyColumns = sqlgen.Visible(table, columns, among)
	return native, nil
}

package evaluator

import (
	"errors"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/sqlgen"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
)

// Coverage lists the protected tables that are indexed for every right, and says what is wrong with the others, one fault a line.
func (p *Program) Coverage() (indexed, faults []string) {
	indexed, faults = []string{}, []string{}
	for _, table := range p.tables {
		if !slices.ContainsFunc(p.rules.Unindexed, func(u rules.Unindexed) bool { return u.Table == table.Table }) {
			indexed = append(indexed, table.Table.String())
		}
	}
	for _, failed := range p.rules.Failed {
		faults = append(faults, failed.Err().Error())
	}
	for _, unindexed := range p.rules.Unindexed {
		faults = append(faults, unindexed.Message)
	}
	return indexed, faults
}

// rowSecurityWrite returns how PostgreSQL's own row security judges the user's write, or nil if that does not decide.
func (in inquiry) rowSecurityWrite() (write *rules.Write) {
	for _, grant := range in.protected.Grants[in.right] {
		if in.privileged || in.cohort.holds(grant) && grant.Write == nil {
			return nil
		} else if in.cohort.holds(grant) {
			write = grant.Write
		}
	}
	return write
}

// checkUnderRowSecurity judges a write as PostgreSQL does: by the privileges on its columns, by USING on the stored row,
// and by WITH CHECK on the new one. Subqueries see the tables without the write, so a row cannot be its own permission.
func (s *State) checkUnderRowSecurity(in inquiry, write *rules.Write, draft *draft, old []uint32) (access.Verdict, error) {
	if in.right == access.Update && len(old) == 0 {
		return access.Verdict{Failed: "before"}, nil
	}
	for _, step := range []struct {
		name        string
		restriction *tree.Restriction
		cells       cells
	}{{"before", write.Before, nil}, {"after", write.After, draft.cells}} {
		if passes, err := s.passes(in, step.restriction, step.cells, old); err != nil || !passes {
			return access.Verdict{Failed: step.name}, err
		}
	}
	for column := range draft.cells {
		if !slices.Contains(write.Columns, column) {
			return access.Verdict{Failed: "after"}, nil
		}
	}
	return access.Verdict{Allowed: true}, nil
}

// passes judges some cells, laid over the stored row if there is one.
func (s *State) passes(in inquiry, restriction *tree.Restriction, given cells, old []uint32) (bool, error) {
	if restriction == nil {
		return true, nil
	}
	var read []int
	for _, e := range tree.Outer(restriction.Condition) {
		if column, isColumn := e.(*tree.Column); isColumn && column.Source == restriction.Row && !slices.Contains(read, column.Index) {
			read = append(read, column.Index)
		}
	}
	if err := given.cover(in.protected.Table, read); err != nil && len(old) == 0 {
		return false, access.Errorf(access.Invalid, "the row for %s %w", in.protected.Table, err)
	}
	row, valueOf := make([]value.Value, len(in.protected.Table.Columns)), given.over(in.rows, old)
	for _, column := range read {
		row[column] = valueOf(column)
	}
	interpreter := s.interpreter(in.user)
	switch verdict := interpreter.Judge(restriction, row); {
	case interpreter.Exhausted():
		return false, access.Errorf(access.Busy, "judging this row reads too many others")
	case verdict.IsError():
		return false, s.failure(in.user, in.protected, in.right, &formulaError{cause: errors.New("the policies fail on this row: " + verdict.S)})
	default:
		return verdict.IsTrue(), nil
	}
}

// NativeQuery is SQL by which PostgreSQL's own row security gives a user's read set.
type NativeQuery struct {
	// Settings are statements that make the user's settings, and Become is one that takes the user's role.
	// They last until the transaction ends.
	Settings []string
	Become   string
	// Keys gives the rows that [State.SQL] does, once those have run.
	Keys string
}

// NativeQuery returns nil unless the target is a read that row security alone decides. It does so too for rules that
// read the clock, since PostgreSQL's clock cannot be stopped at the state's time.
func (s *State) NativeQuery(target access.Target) (*NativeQuery, error) {
	in, err := s.inquire(target)
	if err != nil || in.right != access.Read || in.privileged || !in.protected.Optional || readsClock(slices.Concat(in.restrictions()...)) {
		return nil, err
	}
	var role string
	for _, held := range in.cohort.roles {
		if name, ok := held.InDatabase(); ok {
			role = name
		} else if slices.ContainsFunc(in.protected.Grants[access.Read], func(grant *rules.Grant) bool { return grant.Role == held }) {
			return nil, nil
		}
	}
	if role == "" {
		return nil, nil
	}
	table, columns := in.protected.Table, in.fields
	if columns == nil {
		for _, column := range table.Columns {
			columns = append(columns, column.Name)
		}
	}
	settings := sqlgen.Settings(s.program.rules.Settings, s.program.rules.User, keyValues(s.users(), in.user))
	return &NativeQuery{
		Settings: append(settings, sqlgen.Set("row_security", "'on'")),
		Become:   sqlgen.Set("role", value.TextType.Literal(value.Text(role))),
		Keys:     sqlgen.VisibleKeys(table, columns),
	}, nil
}

func readsClock(restrictions []*tree.Restriction) (found bool) {
	for _, restriction := range restrictions {
		tree.Walk(restriction.Condition, func(e tree.Expr) bool {
			_, isClock := e.(*tree.Reached)
			found = found || isClock
			return !found
		})
	}
	return found
}

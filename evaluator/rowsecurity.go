package evaluator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
)

// Coverage says which of the protected tables can be indexed. It is for people.
type Coverage struct {
	// Indexed lists the tables whose rows every user can be asked to read.
	Indexed []string `json:"indexed"`
	// Faults says what cannot be asked about, and why, one table a line. Some of Indexed may be among them, for a write.
	Faults []string `json:"faults"`
}

// Coverage is that of the program's shard.
func (p *Program) Coverage() Coverage {
	c := Coverage{Indexed: []string{}, Faults: []string{}}
	for _, failed := range p.failed {
		c.Faults = append(c.Faults, failed.Err().Error())
	}
	for _, table := range p.tables {
		if !slices.ContainsFunc(p.rules.Unindexed, func(u rules.Unindexed) bool {
			return u.Table == table.Table && u.Right == access.Read && u.Role != p.rules.Anonymous
		}) {
			c.Indexed = append(c.Indexed, table.Table.String())
		}
	}
	c.Faults = append(c.Faults, p.unindexed()...)
	return c
}

// unindexed gives the first cause for each table that has a right which cannot be indexed.
func (p *Program) unindexed() (lines []string) {
	for _, table := range p.tables {
		own := slices.DeleteFunc(slices.Clone(p.rules.Unindexed), func(u rules.Unindexed) bool { return u.Table != table.Table })
		if len(own) == 1 {
			lines = append(lines, own[0].Message)
		} else if len(own) > 1 {
			lines = append(lines, fmt.Sprintf("%s (and %d more on this table, which `allowset policy lint` lists)", own[0].Message, len(own)-1))
		}
	}
	return lines
}

func (p *Program) isUnindexed(asked permission) bool {
	return slices.ContainsFunc(p.rules.Unindexed, func(u rules.Unindexed) bool { return u.Table == asked.table.Table && u.Right == asked.right })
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

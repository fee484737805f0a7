package evaluator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// CheckRow judges an insert or an update that is not written yet. As in 1C, the row is judged as it would stand once
// written, among the other rows, while the user's roles and parameters stay what they are now.
func (s *State) CheckRow(sets Sets, target access.Target, proposal access.Proposal) (access.Verdict, error) {
	in, err := s.inquire(target)
	if err != nil {
		return access.Verdict{}, err
	}
	draft, err := parseDraft(in.protected, proposal.Row)
	if err != nil {
		return access.Verdict{}, access.Errorf(access.Invalid, "in the row for %s: %w", in.protected.Table, err)
	}
	var old []uint32
	switch {
	case in.right == access.Insert && proposal.Key != "":
		return access.Verdict{}, access.Errorf(access.Invalid, "an insert takes no key: put it in the row")
	case in.right == access.Update:
		if old, err = in.find(proposal.Key); err != nil {
			return access.Verdict{}, err
		}
		if len(old) > 1 {
			return access.Verdict{}, access.Errorf(access.Evaluation, "%s has %d rows with the key %q", in.protected.Table, len(old), proposal.Key)
		}
	case in.right != access.Insert:
		return access.Verdict{}, access.Errorf(access.Invalid, "only insert and update judge a proposed row, not %s", in.right)
	}
	if write := in.rowSecurityWrite(); write != nil {
		return s.checkUnderRowSecurity(in, write, draft, old)
	}
	held, err := s.rowsOf(sets, in, table.FromUnsorted(old))
	if err != nil {
		return access.Verdict{}, err
	}
	if in.right == access.Update && (len(old) == 0 || !in.permits(func(permission int) bool { return held[permission].Contains(old[0]) })) {
		return access.Verdict{Failed: "before"}, nil
	}
	allowed, err := s.judgeDraft(in, draft, old)
	if err != nil || !allowed {
		return access.Verdict{Failed: "after"}, err
	}
	return access.Verdict{Allowed: true}, nil
}

// judgeDraft writes the draft to a scratch version of the tables, in place of the old row if there is one.
func (s *State) judgeDraft(in inquiry, draft *draft, old []uint32) (bool, error) {
	if len(in.terms) == 0 {
		return in.unrestricted, nil
	}
	// Only reading has field entries, so there is one permission.
	var terms [][]*plan.Plan
	for _, term := range in.cohort.formula(in.terms[0][0]).terms {
		var plans []*plan.Plan
		for _, restriction := range term.restrictions {
			p, err := s.program.planner.Plain(restriction)
			if err != nil {
				return false, err
			}
			plans = append(plans, p)
		}
		terms = append(terms, plans)
	}
	if err := draft.complete(in.protected, slices.Concat(terms...), len(old) > 0); err != nil {
		return false, access.Errorf(access.Invalid, "the row for %s %w", in.protected.Table, err)
	}
	edit := s.snapshot.Tables.Edit()
	row, err := draft.write(edit, s.snapshot, in.protected, old)
	if err != nil {
		return false, err
	}
	written, allowed := exec.NewSnapshot(edit.Commit()), false
	for _, plans := range terms {
		passes := true
		for _, p := range plans {
			verdict := written.Executor(p, nil).WithUsersOf(s.snapshot).Judge(in.user, row)
			if verdict.IsError() {
				cause := errors.New("the restriction fails on the proposed row: " + verdict.S)
				return false, s.failure(in.user, in.protected, in.right, &formulaError{cause: cause})
			}
			passes = passes && verdict.IsTrue()
		}
		allowed = allowed || passes
	}
	return allowed, nil
}

// complete checks that the draft has all that the plans read, unless a stored row supplies it.
func (d *draft) complete(protected *rules.Table, plans []*plan.Plan, stored bool) error {
	own, reads := plan.Reads{}, plan.Reads{}
	for _, p := range plans {
		own.AddRow(p)
		reads.AddAll(p)
	}
	if !stored {
		// A key that PostgreSQL is yet to assign matches no reference, so only the row's own reads need it.
		needed := slices.DeleteFunc(reads[protected.Table.OID], func(column int) bool {
			return slices.Contains(protected.Table.Key, column) && !slices.Contains(own[protected.Table.OID], column)
		})
		if err := d.cells.cover(protected.Table, needed); err != nil {
			return err
		}
	}
	for i := range protected.Sections {
		section := &protected.Sections[i]
		needed, isRead := reads[section.Table.OID]
		lines, given := d.sections[section]
		if isRead && !given && !stored {
			return fmt.Errorf("leaves out %s, which the restriction reads: give its lines, or [] for none", section.Name)
		}
		needed = slices.DeleteFunc(slices.Clone(needed), func(column int) bool { return column == section.Owner })
		for number, line := range lines {
			if err := line.cover(section.Table, needed); err != nil {
				return fmt.Errorf("has a line %d of %s that %w", number+1, section.Name, err)
			}
		}
	}
	return nil
}

func (c cells) cover(of *schema.Table, columns []int) error {
	var absent []string
	for _, column := range columns {
		if _, given := c[column]; !given {
			absent = append(absent, of.Columns[column].Name)
		}
	}
	if absent != nil {
		return fmt.Errorf("leaves out %q, which the restriction reads: give a value or null", absent)
	}
	return nil
}

// write returns the row's ordinal.
func (d *draft) write(edit *table.Edit, snapshot *exec.Snapshot, protected *rules.Table, old []uint32) (uint32, error) {
	rows := snapshot.Table(protected.Table)
	valueOf := d.cells.over(rows, old)
	var key []value.Value
	for _, column := range protected.Table.Key {
		key = append(key, valueOf(column))
	}
	for i := range protected.Sections {
		ref := protected.Object.Key()[0]
		formerOwner := valueOf(ref)
		if len(old) > 0 {
			formerOwner = rows.Column(ref).Value(old[0])
		}
		if err := d.writeLines(edit, snapshot, &protected.Sections[i], formerOwner, valueOf(ref)); err != nil {
			return 0, err
		}
	}
	rowEdit, err := edit.Table(protected.Table.OID)
	if err != nil {
		return 0, err
	}
	for _, replaced := range rows.Find(slices.Clone(old), protected.Table.Key, key) {
		rowEdit.Remove(replaced)
	}
	return rowEdit.Add(valueOf), nil
}

// writeLines replaces a section's lines with the draft's. Without any, the stored ones follow their owner's key.
func (d *draft) writeLines(edit *table.Edit, snapshot *exec.Snapshot, section *rules.Section, formerOwner, owner value.Value) error {
	lines := snapshot.Table(section.Table)
	if lines == nil || lines.Column(section.Owner) == nil {
		return nil
	}
	lineEdit, err := edit.Table(section.Table.OID)
	if err != nil {
		return err
	}
	add := func(valueOf func(column int) value.Value) {
		lineEdit.Add(func(column int) value.Value {
			if column == section.Owner {
				return owner
			}
			return valueOf(column)
		})
	}
	proposed, given := d.sections[section]
	if !given && formerOwner == owner {
		return nil
	}
	for _, line := range lines.Find(nil, []int{section.Owner}, []value.Value{formerOwner}) {
		if lineEdit.Remove(line); !given {
			add(cells(nil).over(lines, []uint32{line}))
		}
	}
	for _, line := range proposed {
		add(line.over(lines, nil))
	}
	return nil
}

// over returns the cells laid over a stored row, if there is one.
func (c cells) over(rows *table.Table, stored []uint32) func(column int) value.Value {
	return func(column int) value.Value {
		v, given := c[column]
		if !given && len(stored) > 0 {
			return rows.Column(column).Value(stored[0])
		}
		return v
	}
}

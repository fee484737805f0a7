package evaluator

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// usersPerRow is about how many users' sets can be evaluated, within a few rows, for the cost of one row's audience.
const usersPerRow = 4

// mostItemized is the most users whose change of cohort readers are told row by row. More are only told to fetch again.
const mostItemized = 64

// revision finds the changes of one permission. It evaluates the region that may have changed in the state before and in
// the state after, and so never needs a stored set.
type revision struct {
	delta         *Delta
	permission    int
	before, after side
	// stored changes keep the owner's bitmaps right. visible ones also cover the unrestricted users.
	stored, visible []Change
}

// side is one of the two states, with the rows that it has.
type side struct {
	*judge
	rows *roaring.Bitmap
}

func (s side) within(rows *roaring.Bitmap) side { return side{s.judge, exec.Intersect(s.rows, rows)} }

func newRevision(d *Delta, permission int) *revision {
	of := d.after.program.permissions[permission].table.Table
	return &revision{
		delta: d, permission: permission,
		before: side{newJudge(d.before.snapshot), d.before.snapshot.Table(of).Rows()},
		after:  side{newJudge(d.after.snapshot), d.after.snapshot.Table(of).Rows()},
	}
}

func (r *revision) run(ctx context.Context, moves []*move) error {
	moved := exec.None
	for _, move := range moves {
		if from, to := move.from.formula(r.permission), move.to.formula(r.permission); from != to {
			moved = exec.Union(moved, move.users)
			if err := r.byUser(ctx, from, to, move.users, r.before, r.after); err != nil {
				return err
			}
		}
	}
	for _, holding := range r.delta.after.holdings[r.permission] {
		if holding.unrestricted && r.isWhole() {
			added, removed := r.delta.lifecycle(r.delta.after.program.permissions[r.permission].table.Table)
			r.visible = appendChange(r.visible, Change{View: rowsView(r.permission), Users: exec.Subtract(holding.users, moved), Added: added, Removed: removed})
		}
	}
	restricted := r.delta.after.rosters[r.permission]()
	if !moved.IsEmpty() {
		restricted = newRoster(restricted.holdings, moved)
	}
	for _, rectangle := range r.suspects(restricted) {
		if err := r.revise(ctx, restricted, rectangle); err != nil {
			return err
		}
	}
	return nil
}

// isWhole reports whether the permission is a right on all the fields. Readers hold no set for an unrestricted entry.
func (r *revision) isWhole() bool {
	return r.delta.after.program.permissions[r.permission].entry == nil
}

// suspects returns the pairs of user and row that the transition can reach, for users whose formula is what it was.
func (r *revision) suspects(restricted *roster) region {
	transition, plans, holders := r.delta.transition, restricted.plans, restricted.holders
	changedUsers, changedRows := exec.None, exec.None
	for _, p := range plans {
		changedUsers = exec.Union(changedUsers, exec.Intersect(holders[p], transition.ChangedIn(p.User)))
		changedRows = exec.Union(changedRows, transition.ChangedIn(p.Row))
	}
	var suspects region
	if !changedUsers.IsEmpty() {
		suspects = suspects.with(rectangle{changedUsers, exec.Union(r.before.rows, r.after.rows)})
	}
	suspects = suspects.with(rectangle{restricted.users, changedRows})
	for _, p := range plans {
		for _, input := range p.Inputs {
			if users := exec.Intersect(holders[p], transition.Reach(input, input.Users)); !users.IsEmpty() {
				suspects = suspects.with(rectangle{users, transition.Reach(input, input.Rows)})
			}
		}
	}
	return suspects
}

// revise compares the two states on a rectangle, along its shorter side.
func (r *revision) revise(ctx context.Context, restricted *roster, area rectangle) error {
	before, after := r.before.within(area.rows), r.after.within(area.rows)
	if hasFewRows(area, restricted.plans, before, after) {
		return r.byRow(ctx, restricted.termsWithin(area.users), before, after)
	}
	for _, holding := range restricted.holdings {
		if err := r.byUser(ctx, holding.formula, holding.formula, exec.Intersect(holding.users, area.users), before, after); err != nil {
			return err
		}
	}
	return nil
}

// hasFewRows counts rows that agree in all that the plans read as one, unless they are too many to be worth sorting.
func hasFewRows(area rectangle, plans []*plan.Plan, before, after side) bool {
	const rowsSortedPerUser = 32
	rows, users := int(area.rows.GetCardinality()), int(area.users.GetCardinality())
	if rows*usersPerRow >= users && rows < users*rowsSortedPerUser {
		columns := slices.Concat(before.columnsRead(plans, rowSlot), after.columnsRead(plans, rowSlot))
		rows = len(table.Classify(area.rows.ToArray(), columns...).First)
	}
	return rows*usersPerRow < users
}

func (r *revision) byUser(ctx context.Context, from, to *formula, users *roaring.Bitmap, before, after side) error {
	itemized := from == to || r.delta.moved.GetCardinality() <= mostItemized && r.isWhole()
	columns := slices.Concat(before.columnsRead(from.plans, userSlot), after.columnsRead(to.plans, userSlot))
	for _, alike := range table.Partition(users, columns...) {
		if err := ctx.Err(); err != nil {
			return err
		}
		was, is := before.allowed(from, alike.Minimum(), before.rows), after.allowed(to, alike.Minimum(), after.rows)
		change := difference(rowsView(r.permission), alike, was.Held, is.Held)
		r.stored = appendChange(appendChange(r.stored, change), difference(faultsView(r.permission), alike, was.Failed, is.Failed))
		if !itemized {
			continue
		}
		if from.unrestricted {
			change = difference(change.View, alike, before.rows, is.Held)
		} else if to.unrestricted {
			change = difference(change.View, alike, was.Held, after.rows)
		}
		r.visible = appendChange(r.visible, change)
	}
	return nil
}

func (r *revision) byRow(ctx context.Context, terms []termHolding, before, after side) error {
	var plans []*plan.Plan
	for _, term := range terms {
		plans = append(plans, term.plans...)
	}
	columns := slices.Concat(before.columnsRead(plans, rowSlot), after.columnsRead(plans, rowSlot))
	audience := func(of side, row uint32) exec.Rows {
		if !of.rows.Contains(row) {
			return exec.Rows{Held: exec.None, Failed: exec.None}
		}
		return of.audience(terms, row)
	}
	for _, rows := range [...]*roaring.Bitmap{
		exec.Subtract(before.rows, after.rows), exec.Subtract(after.rows, before.rows), exec.Intersect(before.rows, after.rows),
	} {
		for _, alike := range table.Partition(rows, columns...) {
			if err := ctx.Err(); err != nil {
				return err
			}
			was, is := audience(before, alike.Minimum()), audience(after, alike.Minimum())
			for _, change := range turnover(rowsView(r.permission), alike, was.Held, is.Held) {
				r.stored, r.visible = appendChange(r.stored, change), appendChange(r.visible, change)
			}
			for _, change := range turnover(faultsView(r.permission), alike, was.Failed, is.Failed) {
				r.stored = appendChange(r.stored, change)
			}
		}
	}
	return nil
}

// difference takes some users from one set of rows to another.
func difference(view int, users, was, is *roaring.Bitmap) Change {
	return Change{View: view, Users: users, Added: exec.Subtract(is, was), Removed: exec.Subtract(was, is)}
}

// turnover takes some rows from one audience to another.
func turnover(view int, rows, was, is *roaring.Bitmap) [2]Change {
	return [2]Change{
		{View: view, Users: exec.Subtract(is, was), Added: rows, Removed: exec.None},
		{View: view, Users: exec.Subtract(was, is), Added: exec.None, Removed: rows},
	}
}

func appendChange(changes []Change, change Change) []Change {
	if change.Users.IsEmpty() || change.Added.IsEmpty() && change.Removed.IsEmpty() {
		return changes
	}
	return append(changes, change)
}

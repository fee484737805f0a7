package evaluator

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/delta"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// This file serves an owner that keeps a whole bitmap of its own for each view and user, which costs users times rows.

// Sets gives a State the owner's bitmap of a view and user; nil or empty for none. The State never writes to it.
// Every question also takes a nil Sets, and then answers from the state's own parts.
type Sets func(view int, user uint32) (*roaring.Bitmap, error)

// Change adds and removes the same rows for some users.
type Change struct {
	View                  int
	Users, Added, Removed *roaring.Bitmap
}

// Build evaluates the sets of a view that is not Faults, for some users or, with nil, for all. It calls emit with each
// set that is not empty, of the view and of its Faults twin. An unrestricted user's stored set is empty.
func (s *State) Build(ctx context.Context, view int, users *roaring.Bitmap, emit func(view int, users []uint32, rows *roaring.Bitmap) error) error {
	permission := permissionOf(view)
	groups := s.cohorts.groupsOf(permission).restricted
	if users != nil {
		groups = within(groups, users)
	}
	side := s.evaluating(nil).side(permission, groups)
	for _, alike := range table.Partition(usersOf(groups), side.UserColumns...) {
		if err := ctx.Err(); err != nil {
			return err
		}
		result := side.Allowed(alike.Minimum(), side.Rows)
		for twin, set := range [...]*roaring.Bitmap{result.Held, result.Failed} {
			if set.IsEmpty() {
				continue
			}
			if err := emit(rowsView(permission)+twin, alike.ToArray(), set); err != nil {
				return err
			}
		}
	}
	return nil
}

// Advance is [State.Step], and also works out the Delta's Stored, for every user.
func (s *State) Advance(ctx context.Context, next *Tables) (*State, *Delta, error) {
	after, d, err := s.Step(ctx, next, nil)
	if err != nil {
		return nil, nil, err
	}
	permissions := d.concerned(true)
	changes := make([][]delta.Change, len(permissions))
	err = work.Parallel(len(permissions), func(i int) error {
		meter := work.NewMeter(ctx, work.Unlimited)
		return meter.Run(func() {
			changes[i] = slices.Concat(d.ofMoved(permissions[i], false, meter), d.ofSettled(permissions[i], nil, meter))
		})
	})
	if err != nil {
		return nil, nil, err
	}
	for i, permission := range permissions {
		for _, change := range changes[i] {
			view := rowsView(permission)
			if change.Failed {
				view = faultsView(permission)
			}
			d.Stored = append(d.Stored, Change{View: view, Users: change.Users, Added: change.Added, Removed: change.Removed})
		}
	}
	return after, d, nil
}

// Unchanged finds the view of old, a State of another Program on the same Tables, that matches view, and the users whose
// stored sets are certainly the same in both. oldView is -1 when there is none.
func (s *State) Unchanged(old *State, view int) (oldView int, users *roaring.Bitmap) {
	oldView, found := old.program.viewNumbers[s.Views()[view]]
	if !found || old.users() != s.users() {
		return -1, roaring.New()
	}
	is, was := s.cohorts.groupsOf(permissionOf(view)).restricted, old.cohorts.groupsOf(permissionOf(oldView)).restricted
	return oldView, table.Subtract(s.callers(), differing(is, was))
}

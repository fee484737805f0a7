package evaluator

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// Build evaluates the sets of a view that is not Faults, for some users or, with nil, for all. It calls emit with each
// set that is not empty, of the view and of its Faults twin. An unrestricted user's stored set is empty.
func (s *State) Build(ctx context.Context, view int, users *roaring.Bitmap, emit func(view int, users []uint32, rows *roaring.Bitmap) error) error {
	permission := permissionOf(view)
	rows := s.snapshot.Table(s.program.permissions[permission].table.Table).Rows()
	judge := newJudge(s.snapshot)
	for _, holding := range s.holdings[permission] {
		if len(holding.terms) == 0 {
			continue
		}
		if users != nil {
			holding.users = exec.Intersect(holding.users, users)
		}
		for _, alike := range table.Partition(holding.users, judge.columnsRead(holding.plans, userSlot)...) {
			if err := ctx.Err(); err != nil {
				return err
			}
			result := judge.allowed(holding.formula, alike.Minimum(), rows)
			for twin, set := range [...]*roaring.Bitmap{result.Held, result.Failed} {
				if set.IsEmpty() {
					continue
				}
				if err := emit(rowsView(permission)+twin, alike.ToArray(), set); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Unchanged finds the view of old, a State of another Program on the same Tables, that matches view, and the users whose
// stored sets are certainly the same in both. oldView is -1 when there is none.
func (s *State) Unchanged(old *State, view int) (oldView int, users *roaring.Bitmap) {
	if oldView = slices.Index(old.Views(), s.Views()[view]); oldView < 0 || old.users() != s.users() {
		return -1, roaring.New()
	}
	differing := exec.None
	for _, sides := range [...][2][]holding{
		{s.holdings[permissionOf(view)], old.holdings[permissionOf(oldView)]},
		{old.holdings[permissionOf(oldView)], s.holdings[permissionOf(view)]},
	} {
		for _, one := range sides[0] {
			for _, other := range sides[1] {
				if one.key == other.key {
					one.users = exec.Subtract(one.users, other.users)
				}
			}
			if len(one.terms) > 0 {
				differing = exec.Union(differing, one.users)
			}
		}
	}
	return oldView, exec.Subtract(s.users().Rows(), differing)
}

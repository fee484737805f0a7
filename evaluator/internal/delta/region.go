// Package delta finds the pairs of user and row whose verdict a change has altered.
//
// It does so in two steps. [Region.Affected] follows a plan's inputs from the changed rows to rectangles of users and rows
// that hold every such pair. [Compare] then evaluates a rectangle before and after the change, one user at a time or one
// row at a time, whichever turns out to be less work.
//
// Say that a folder of 4,000 documents moves. The rectangle is those documents, and the users who have a share above
// its old or new place. The documents lie in 400 folders, and nothing else about them is read, so 400 audiences on each
// side settle it.
//
// The "users" of a family of parts are its keys, so the same two steps keep the parts up to date.
package delta

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// Rectangle is every pair of some users and some rows.
type Rectangle struct{ Users, Rows *roaring.Bitmap }

func (r Rectangle) isEmpty() bool { return r.Users.IsEmpty() || r.Rows.IsEmpty() }

// Region is rectangles that do not overlap.
type Region []Rectangle

// Affected returns the region with the pairs added whose verdict under a rule the transition can have altered.
// Only the given users are of interest.
func (r Region) Affected(t *exec.Transition, rule *plan.Rule, users *roaring.Bitmap, meter *work.Meter) Region {
	if users.IsEmpty() || !t.Concerns(rule.Identity) {
		return r
	}
	p := rule.Audience
	allRows := func() *roaring.Bitmap {
		return table.Union(t.Before.Table(p.Row.Table).Rows(), t.After.Table(p.Row.Table).Rows())
	}
	if t.ChangesGlobals(p) {
		return r.with(Rectangle{users, allRows()})
	}
	if changed := table.Intersect(users, t.ChangedIn(p.User)); !changed.IsEmpty() {
		r = r.with(Rectangle{changed, allRows()})
	}
	r = r.with(Rectangle{users, t.ChangedIn(p.Row)})
	for _, input := range p.Inputs() {
		// A rule that reads no user also serves the anonymous caller, whom no table of users lists.
		reached := users
		if len(p.User.Vars) > 0 {
			reached = table.Intersect(users, t.Reach(input, input.Users, meter))
		}
		if !reached.IsEmpty() {
			r = r.with(Rectangle{reached, t.Reach(input, input.Rows, meter)})
		}
	}
	return r
}

// Users returns those of all the rectangles.
func (r Region) Users() *roaring.Bitmap { return r.bounds().Users }

func (r Region) bounds() Rectangle {
	bounds := Rectangle{table.None, table.None}
	for _, piece := range r {
		bounds = Rectangle{table.Union(bounds.Users, piece.Users), table.Union(bounds.Rows, piece.Rows)}
	}
	return bounds
}

// with adds what the region lacks of a rectangle. A region of too many pieces becomes the one rectangle around them.
func (r Region) with(added Rectangle) Region {
	if added.isEmpty() {
		return r
	}
	pieces := Region{added}
	for _, taken := range r {
		var rest Region
		for _, piece := range pieces {
			if !piece.Users.Intersects(taken.Users) || !piece.Rows.Intersects(taken.Rows) {
				rest = append(rest, piece)
				continue
			}
			rest = append(rest,
				Rectangle{table.Subtract(piece.Users, taken.Users), piece.Rows},
				Rectangle{table.Intersect(piece.Users, taken.Users), table.Subtract(piece.Rows, taken.Rows)})
		}
		pieces = slices.DeleteFunc(rest, Rectangle.isEmpty)
	}
	const mostPieces = 32
	if r = append(r, pieces...); len(r) > mostPieces {
		return Region{r.bounds()}
	}
	return r
}

package evaluator

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
)

// Advance moves to any later version of the state's Tables, and re-evaluates only what the difference can reach.
func (s *State) Advance(ctx context.Context, next *Tables) (*State, *Delta, error) {
	transition := s.snapshot.Advance(next.kept)
	after := *s
	after.tables, after.snapshot = next, transition.After
	delta := &Delta{before: s, after: &after, transition: transition, moved: exec.None}

	var fields []plan.Field
	for _, column := range s.program.userColumns() {
		fields = append(fields, plan.Field{Derived: column})
	}
	var moves []*move
	if users := transition.Changed(s.program.rules.User.Table, fields...); !users.IsEmpty() {
		moves = after.regroup(users)
	}
	for _, move := range moves {
		delta.moved = exec.Union(delta.moved, move.users)
	}

	permissions := delta.concerned(moves)
	revisions := make([]*revision, len(permissions))
	err := inParallel(len(permissions), func(i int) error {
		revisions[i] = newRevision(delta, permissions[i])
		return revisions[i].run(ctx, moves)
	})
	if err != nil {
		return nil, nil, err
	}
	for _, revision := range revisions {
		delta.Stored = append(delta.Stored, revision.stored...)
		delta.visible = append(delta.visible, revision.visible...)
	}
	return &after, delta, nil
}

// concerned lists the permissions that read a changed table, or whose formula changed for someone.
func (d *Delta) concerned(moves []*move) (permissions []int) {
	for oid := range d.transition.Touched {
		permissions = append(permissions, d.after.readers[oid]...)
	}
	for _, move := range moves {
		for permission := range d.after.program.permissions {
			if move.from.formula(permission) != move.to.formula(permission) {
				permissions = append(permissions, permission)
			}
		}
	}
	slices.Sort(permissions)
	return slices.Compact(permissions)
}

// rectangle is some users and rows, of which any pair may have changed.
type rectangle struct{ users, rows *roaring.Bitmap }

func (r rectangle) isEmpty() bool { return r.users.IsEmpty() || r.rows.IsEmpty() }

// region is rectangles that do not overlap.
type region []rectangle

func (r region) with(added rectangle) region {
	if added.isEmpty() {
		return r
	}
	pieces := region{added}
	for _, taken := range r {
		var rest region
		for _, piece := range pieces {
			if !piece.users.Intersects(taken.users) || !piece.rows.Intersects(taken.rows) {
				rest = append(rest, piece)
				continue
			}
			rest = append(rest,
				rectangle{exec.Subtract(piece.users, taken.users), piece.rows},
				rectangle{exec.Intersect(piece.users, taken.users), exec.Subtract(piece.rows, taken.rows)})
		}
		pieces = slices.DeleteFunc(rest, rectangle.isEmpty)
	}
	const mostPieces = 32
	if r = append(r, pieces...); len(r) <= mostPieces {
		return r
	}
	bounds := rectangle{exec.None, exec.None}
	for _, piece := range r {
		bounds = rectangle{exec.Union(bounds.users, piece.users), exec.Union(bounds.rows, piece.rows)}
	}
	return region{bounds}
}

package evaluator

import (
	"context"
	"errors"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/parts"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// Progress hears which table the work has come to, and how many of its steps are done. It may be called on several
// goroutines, and must be quick. A nil Progress hears nothing.
type Progress = func(table *schema.Table, done, total int)

// Start works out each user's roles, parameters and restrictions on the tables. The state has no parts yet.
func (p *Program) Start(tables *Tables) (*State, error) {
	return p.Resume(context.Background(), tables, nil, nil)
}

// Resume is Start, but takes from old, a state of any Program or nil, each derived column and part that is the same in
// both and rests on tables that are the very same version in both.
func (p *Program) Resume(ctx context.Context, tables *Tables, old *State, progress Progress) (*State, error) {
	if !tables.Covers(p.Needs()) {
		return nil, errors.New("the local tables lack something that the policy reads")
	}
	view, err := p.newUserView(ctx, tables.kept)
	if err != nil {
		return nil, err
	}
	s := &State{
		program: p, terms: newTermMaker(p.planner), tables: tables, userView: view,
		snapshot: exec.NewSnapshot(view.beside(tables.kept)), parts: &parts.Set{}, cohorts: newUserIndex(),
	}
	if old == nil {
		blank := *s
		old = &blank
	}
	if s.snapshot, err = s.snapshot.Keeping(ctx, p.userValues, progress, old.snapshot); err != nil {
		return nil, err
	}
	s.cohorts, _ = s.regroup(s.callers())
	return s, s.provide(ctx, old, progress)
}

// provide derives what the users' terms need and no more, in a state that is not shared yet.
func (s *State) provide(ctx context.Context, donor *State, progress Progress) error {
	usage := s.cohorts.usage
	snapshot, err := s.snapshot.Keeping(ctx, slices.Concat(s.program.userValues, usage.derived), progress, s.snapshot, donor.snapshot)
	if err == nil {
		s.snapshot, s.parts = snapshot, donor.parts.Keeping(usage.families, snapshot, donor.snapshot)
	}
	return err
}

// Step moves to any later version of the state's Tables. It brings the derived columns and the parts up to date, and
// does no work for any one user: the Delta does that when it is asked. The Delta's Stored is nil.
func (s *State) Step(ctx context.Context, next *Tables, progress Progress) (*State, *Delta, error) {
	var (
		after = *s
		delta = &Delta{before: s, after: &after, moved: table.None}
		meter = work.NewMeter(ctx, work.Unlimited)
	)
	err := meter.Run(func() {
		after.userView = s.userView.advance(next.kept, meter)
		delta.transition = s.snapshot.Advance(after.userView.beside(next.kept), meter, progress)
	})
	if err != nil {
		return nil, nil, err
	}
	after.tables, after.snapshot = next, delta.transition.After
	if after.parts, err = s.parts.Advance(ctx, delta.transition, s.program.upkeepLimit(delta.transition.Rows)); err != nil {
		return nil, nil, err
	}
	if users := s.program.unsettled(delta.transition); !users.IsEmpty() {
		after.cohorts, delta.moved = after.regroup(users)
	}
	if after.cohorts.usage != s.cohorts.usage {
		if err := after.provide(ctx, &after, progress); err != nil {
			return nil, nil, err
		}
	}
	return &after, delta, nil
}

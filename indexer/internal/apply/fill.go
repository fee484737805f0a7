package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
)

// The loop makes absent parts between batches, in slices so short that a commit hardly waits for one.
const (
	fillSlice = time.Millisecond
	// fillPause is the pause after a slice, as a multiple of its length.
	fillPause = 2
)

// filler times the slices.
type filler struct {
	meter *meter.Meter
	timer *time.Timer
	// task is nil while the head has all its parts.
	task *meter.Task
	// full is the last state that was found to lack nothing. Finding that out takes a pass over all the rules.
	full *evaluator.State
}

func newFiller(m *meter.Meter) *filler { return &filler{meter: m, timer: time.NewTimer(0)} }

// due receives when the next slice may begin. It never does for a head that lacks nothing.
func (f *filler) due(head *version.Version) <-chan time.Time {
	if head.State == f.full || !head.State.Unfilled() {
		f.full = head.State
		f.rest()
		return nil
	}
	if f.task == nil {
		f.task = f.meter.StartRoutine("fill")
	}
	return f.timer.C
}

func (f *filler) rest() {
	if f.task != nil {
		f.task.Finish()
		f.task = nil
	}
}

// fill runs one slice. The head's answers stay the same, so readers get no delta.
func (l *Loop) fill(ctx context.Context, f *filler) error {
	began := time.Now()
	filled, err := l.head.Fill(ctx, fillSlice, f.task.At)
	if err != nil {
		return rebuildRequiredError{err}
	}
	l.setHead(filled, nil)
	l.config.Reads.Update(func(s *readstate.State) { s.Version = filled })
	took := time.Since(began)
	l.persister.Applied(0, took)
	f.timer.Reset(fillPause * took)
	return nil
}

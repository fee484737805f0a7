package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

const catchingUp = "it is applying the changes that it missed"

// watermark is the result of a check: every transaction committed before began ends at or before position.
// So once the head has reached position, it is fresh as of began.
type watermark struct {
	began    time.Time
	position wal.Position
}

// passWatermarks drops the watermarks that the head has reached, and returns the time of the newest, or zero.
func (l *Loop) passWatermarks() (freshAsOf time.Time) {
	for len(l.watermarks) > 0 && l.watermarks[0].position <= l.head.Mark.Position {
		freshAsOf, l.watermarks = l.watermarks[0].began, l.watermarks[1:]
	}
	return freshAsOf
}

// publish shows the head to readers. delta leads there from the head shown before, and is nil if the head has not moved.
// change, which may be nil, makes other changes to the read state in the same step.
func (l *Loop) publish(ctx context.Context, delta *access.Delta, change func(*readstate.State)) {
	freshAsOf := l.passWatermarks()
	if l.pending != nil && !freshAsOf.IsZero() {
		l.startBackgroundReindex(ctx, *l.pending)
	}
	current := l.config.Reads.Update(func(s *readstate.State) {
		if change != nil {
			change(s)
		}
		first := s.FreshAsOf.IsZero() || !s.Shows(l.head.Generation)
		if s.Version = l.head; l.pending != nil {
			s.Phase, s.Reason = access.Building, "the policy changed while the worker was down"
		} else if !freshAsOf.IsZero() {
			s.FreshAsOf, s.LastFreshAsOf, s.Reason = freshAsOf, freshAsOf, ""
		}
		switch {
		case s.FreshAsOf.IsZero():
			delta = nil
		case first:
			s.Sequence, delta = 0, &access.Delta{}
		case delta != nil:
			s.Sequence++
		}
	})
	if delta == nil {
		return
	}
	delta.Stamp = current.Stamp()
	l.config.Reads.Notify(*delta)
	if current.Sequence == 0 {
		l.answered, l.rebuildCause = true, nil
		l.config.Log.Info("the index is ready", "position", delta.Stamp.Position, "generation", delta.Stamp.Generation)
	}
}

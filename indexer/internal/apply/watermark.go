package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

// quickCheckEvery is the time between checks while some rule reads the clock, or the head is behind. An expiry shows at
// most this much late, and the head seems at most this much older than it is.
const quickCheckEvery = 250 * time.Millisecond

// watermark is the result of a check: every transaction committed before began ends at or before its Due.
// So once the head has reached that, and its clock the check's Time, it is fresh as of began.
type watermark struct {
	cdc.Watermark
	began clock.Instant
}

// isBehind reports whether the head has been short of a watermark for a whole tick.
func (l *Loop) isBehind() bool {
	return len(l.watermarks) > 0 && clock.Since(l.watermarks[0].began) > l.config.CheckEvery
}

// passWatermarks drops the watermarks that the head has reached, and returns when the newest began, or zero.
func (l *Loop) passWatermarks() (freshAsOf clock.Instant) {
	mark := l.head.Mark
	for len(l.watermarks) > 0 && l.watermarks[0].Due() <= mark.Position {
		passed := l.watermarks[0]
		l.watermarks, l.caughtUp, l.serverTime, freshAsOf = l.watermarks[1:], true, passed.Time, passed.began
		if mark.LastEnd > passed.Due() {
			l.serverTime = later(l.serverTime, time.UnixMicro(mark.LastTime))
		}
	}
	return freshAsOf
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// withClock moves the clock of tables on to a time, or to the last watermark's if that is later. It never moves it back.
// The clock lags while no rule reads it, so whatever might lead a user to such a rule must call this.
func (l *Loop) withClock(tables *evaluator.Tables, now time.Time) *evaluator.Tables {
	return tables.At(later(tables.Clock(), later(now, l.serverTime)))
}

// publish is show, for a head that may have reached a watermark. If a rule reads the clock, it first takes the head to that
// watermark's time, so that a fresh answer holds every expiry up to then.
func (l *Loop) publish(ctx context.Context, delta *access.Delta, change func(*readstate.State)) error {
	freshAsOf := l.passWatermarks()
	if !freshAsOf.IsZero() && l.head.State.ReadsClock() {
		if delta != nil && delta.Effects != nil {
			l.show(delta, clock.Instant{}, nil)
			delta = nil
		}
		next, expired, err := l.head.Advance(ctx, l.head.State.Tables().At(l.serverTime), l.head.Mark, nil)
		if err != nil {
			return rebuildRequiredError{err}
		}
		if l.setHead(next, nil); expired != nil {
			delta = l.withEffects(&access.Delta{}, expired)
		}
	}
	l.show(delta, freshAsOf, change)
	return nil
}

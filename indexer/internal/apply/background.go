package apply

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

// Failed tables are tried again on a timer, and sooner for a reader who waits. Each try reads the catalog and compiles
// the policy, so the pause after it is a multiple of the time that it took.
const (
	timedRetryPause, timedRetryFactor     = 2 * time.Second, 20
	hurriedRetryPause, hurriedRetryFactor = 100 * time.Millisecond, 2
	// longestRetryPause bounds both, for a try that spent its time on a copy or waiting.
	longestRetryPause = time.Minute
)

// backgroundWork is the one job that the loop runs beside itself: a reindex for a pending policy, a repair, or a slow change.
type backgroundWork struct {
	// done receives its result. It is nil while none runs.
	done  chan error
	began clock.Instant
	// timed is began by the clock that stops in a suspension, which is no part of what the job cost.
	timed time.Time
	// failure is why the last one failed. It is nil after a success.
	failure error

	// notBefore delays the next one, and due receives at that time. A waiting reader brings it forward to soonest.
	notBefore, soonest time.Time
	due                <-chan time.Time
	pauses             backoff.BackOff
}

func newBackgroundWork() backgroundWork {
	return backgroundWork{pauses: work.Backoff(shortestPause/2, longestPause)}
}

func (b *backgroundWork) delay(until time.Time) {
	b.notBefore, b.due = until, time.After(time.Until(until))
}

// hurry serves a reader who waits for a failed table.
func (b *backgroundWork) hurry() {
	if b.soonest.Before(b.notBefore) {
		b.delay(b.soonest)
	}
}

// reset lets the next job start at once.
func (b *backgroundWork) reset() {
	b.notBefore, b.failure = time.Time{}, nil
	b.pauses.Reset()
}

// startBackgroundWork starts the job that the head needs, if there is one and it is due.
func (l *Loop) startBackgroundWork(ctx context.Context) {
	b := &l.background
	if b.done != nil || time.Now().Before(b.notBefore) {
		return
	}
	var job func(context.Context) error
	switch generation := l.head.Generation; {
	case l.pending != nil:
		if !l.caughtUp {
			return // the policy must be judged on today's data
		}
		policy := *l.pending
		job = func(ctx context.Context) error { return l.config.Reindex(ctx, policy) }
	case l.paused.any() && l.paused.onlySlow():
		job = func(ctx context.Context) error { return l.applySlow(ctx, generation) }
	case l.paused.any(), l.awaitsMending(), len(l.head.State.Missing()) > 0:
		job = l.config.Repair
	default:
		return
	}
	done := make(chan error, 1)
	b.done, b.began, b.timed = done, clock.Now(), time.Now()
	l.helpers.Go(func() { done <- job(ctx) })
}

// awaitsMending reports whether some rule does not bind. The fingerprint cannot show the cure, since it lacks what such a rule reads.
func (l *Loop) awaitsMending() bool {
	return len(l.head.State.Failed()) > 0 || len(l.head.State.Uncompiled()) > 0
}

func (l *Loop) finishBackgroundWork(result error) error {
	b := &l.background
	b.done = nil
	now, took := time.Now(), time.Since(b.timed)
	if result == nil {
		took = 0 // the next try need not do that work again
	}
	b.soonest = now.Add(min(max(hurriedRetryPause, hurriedRetryFactor*took), longestRetryPause))
	next := now.Add(min(max(timedRetryPause, timedRetryFactor*took), longestRetryPause))
	switch {
	case errors.Is(result, catchup.ErrReplaced):
		b.delay(now.Add(b.pauses.NextBackOff()))
		return nil
	case result == nil, errors.Is(result, build.ErrNothingToRepair):
		if b.reset(); !l.paused.any() && l.awaitsMending() {
			b.delay(next)
		}
	case l.pending != nil && access.CodeOf(result) == access.BadPolicy:
		return result
	case l.pending != nil:
		return rebuildRequiredError{result} // a build from nothing depends on less
	default:
		if l.noteFailure(result); l.paused.any() {
			next = now.Add(b.pauses.NextBackOff())
		}
		b.delay(next)
	}
	l.show(nil, clock.Instant{}, func(s *readstate.State) { s.RepairTried = b.began })
	return nil
}

// noteFailure tells readers and the log why a repair failed, and has a table whose rows are at fault copied whole by the next.
func (l *Loop) noteFailure(failure error) {
	b := &l.background
	if b.failure == nil || b.failure.Error() != failure.Error() {
		l.config.Meter.Count(func(c *access.Counters) { c.Errors++ })
		l.config.Log.Warn("cannot bring the stopped tables back yet", "error", failure)
	}
	if fault, ok := errors.AsType[*version.TableError](failure); ok && l.head.State.Tables().Has(fault.Table) {
		l.spoil(fault.Table, fault)
	}
	b.failure, l.stops = failure, stopCache{}
}

// needsAPerson reports whether the last job failed for a cause that will not go away by itself.
func (b *backgroundWork) needsAPerson() bool {
	return b.failure != nil && (access.CodeOf(b.failure) == access.BadPolicy || is[*cdc.Refusal](b.failure))
}

package apply

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
)

// A successor catches up on its own goroutine until one round takes less than shortRound. The loop runs the last round,
// and applies nothing meanwhile.
const (
	shortRound    = 20 * time.Millisecond
	catchUpRounds = 8
)

// Successor is a finished build that is to replace the head.
type Successor struct {
	Build    *build.Build
	Replaces *version.Generation
	// Buffer has the transactions since the build's copy. It is nil when the build shares the old generation's tables.
	Buffer *catchup.Buffer
}

// catchUp brings the build to where the head is now.
func (s Successor) catchUp(ctx context.Context, feed *catchup.Feed) error {
	var next *version.Version
	head, err := feed.Head(s.Replaces)
	switch {
	case err != nil:
	case s.Buffer != nil:
		next, err = s.Buffer.Replay(ctx, s.Build.Version, math.MaxUint64)
	default:
		next, _, err = s.Build.Version.Advance(ctx, head.State.Tables(), head.Mark, nil)
	}
	if err == nil {
		s.Build.Version = next
	}
	return err
}

// handOver asks the loop to make a successor its head.
type handOver struct {
	Successor
	ctx  context.Context
	done chan error
}

// HandOver catches a successor up, and returns once it is the head and is durable. After an error the old generation stays.
func (l *Loop) HandOver(ctx context.Context, successor Successor) error {
	for range catchUpRounds {
		began := time.Now()
		if err := successor.catchUp(ctx, l.config.Feed); err != nil {
			return err
		}
		if time.Since(began) < shortRound {
			break
		}
	}
	l.config.Meter.Reached("before the switch")
	request := &handOver{Successor: successor, ctx: ctx, done: make(chan error, 1)}
	for {
		s := l.config.Reads.Load()
		if !s.Shows(successor.Replaces) {
			return catchup.ErrReplaced
		}
		select {
		case l.handOvers <- request:
			return <-request.done
		case <-s.Superseded():
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// takeOver answers a request. It returns an error only for what also harms the old generation.
func (l *Loop) takeOver(ctx context.Context, s *stream, request *handOver) error {
	if err := l.persister.StopCheckpoint(); err != nil {
		request.done <- err
		return err
	}
	head, err := l.saveSuccessor(request.ctx, s, request.Successor)
	if err == nil {
		l.pending, l.projection = nil, cdc.NewProjection(head.Selections)
		l.putInForce(head.Policy)
		l.setHead(head, nil)
		l.publish(ctx, nil, nil)
		l.config.Reads.RequestCheck() // a generation that has not answered yet waits for one
	}
	request.done <- err
	if errors.Is(err, store.ErrDamaged) {
		return err
	}
	return nil
}

func (l *Loop) saveSuccessor(ctx context.Context, s *stream, successor Successor) (_ *version.Version, err error) {
	if err := successor.catchUp(ctx, l.config.Feed); err != nil {
		return nil, err
	}
	b := successor.Build
	if b.Copied != nil {
		if b.Copied.Fingerprint, err = s.CheckSchema(ctx, b.Copied.Fingerprint); err != nil {
			return nil, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return b.Version, l.persister.Replace(ctx, b.Version, b.Copied)
}

// backgroundReindex is a reindex that the loop starts by itself, while the head goes on following.
type backgroundReindex struct {
	// done receives its result. It is nil while none runs.
	done chan error
	// notBefore delays the next one after a failure.
	notBefore time.Time
}

// startBackgroundReindex does nothing if one is running or has just failed.
func (l *Loop) startBackgroundReindex(ctx context.Context, policy access.PolicyVersion) {
	if l.background.done != nil || time.Now().Before(l.background.notBefore) {
		return
	}
	done := make(chan error, 1)
	l.background.done = done
	l.helpers.Go(func() { done <- l.config.Reindex(ctx, policy) })
}

func (l *Loop) finishBackgroundReindex(result error) error {
	l.background.done = nil
	switch {
	case result == nil, errors.Is(result, catchup.ErrReplaced):
		return nil
	case l.pending == nil:
		l.background.notBefore = time.Now().Add(10 * longestPause)
		l.config.Meter.Count(func(c *access.Counters) { c.Errors++ })
		l.config.Log.Error("cannot copy the columns that some users' restrictions now read", "error", result)
		return nil
	case access.CodeOf(result) == access.BadPolicy:
		return result
	}
	return rebuildRequiredError{result} // a build from nothing needs no second slot
}

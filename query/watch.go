package query

import (
	"context"
	"iter"
	"time"

	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Change is what a user gained and lost since the Change before.
type Change struct {
	Granted, Revoked *Set
	// Allowed is the whole set after the change.
	Allowed *Set
}

// Watch yields a target's grants and revocations until ctx ends or the Client closes. The first Change grants
// the whole set. Nothing is missed across a gap, a restart or a new policy, but a consumer that is slow
// gets several changes as one.
//
// When there is no answer, Watch yields an error, and the last set must no longer be trusted. If the loop
// goes on, so does Watch, and the next Change, even an empty one, says that the set is right again.
func (c *Client) Watch(ctx context.Context, target Target) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		s := scopeOf(ctx)
		changed, release := c.cache.watch(keyOf(target.in(s)))
		defer release()
		// Staleness, and the end of an error, come with no message.
		tick := time.NewTimer(wire.Heartbeat)
		defer tick.Stop()
		var (
			last    *Set
			failure Code
			// trusted is when the last set passes the staleness bound. It is zero after an error.
			trusted clock.Instant
		)
		for {
			set, err := c.watched(ctx, s, target, last == nil, trusted)
			switch {
			case ctx.Err() != nil || err == remote.ErrClosed: //nolint:errorlint // it is never wrapped
				return
			case err != nil:
				if CodeOf(err) != failure && !yield(Change{}, err) {
					return
				}
				failure, trusted = CodeOf(err), clock.Instant{}
				tick.Reset(wire.Heartbeat)
			default:
				change := changeOf(last, set)
				differs := last == nil || last.unrestricted != set.unrestricted || change.Granted.Len()+change.Revoked.Len() > 0
				if (differs || failure != "") && !yield(change, nil) {
					return
				}
				last, failure, trusted = set, "", set.freshAsOf.Add(c.cache.maxStaleness)
				tick.Reset(min(wire.Heartbeat, trusted.Sub(clock.Now())))
			}
			select {
			case <-changed:
			case <-tick.C:
			case <-ctx.Done():
				return
			case <-c.conn.Closed():
				return
			}
		}
	}
}

// watched returns the current set. Fresh and After bind only the first. The consumer trusts the last
// set for as long as it hears nothing, so a later call gives up when that set goes stale.
func (c *Client) watched(ctx context.Context, s scope, target Target, first bool, trusted clock.Instant) (*Set, error) {
	if !first {
		s.wait = remote.Wait{}
		ctx = context.WithValue(ctx, scopeKey{}, s)
	}
	if !trusted.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, trusted.Sub(clock.Now()))
		defer cancel()
	}
	return c.Set(ctx, target)
}

func changeOf(before, after *Set) Change {
	if before == nil {
		before = &Set{table: after.table}
	}
	granted, revoked := *after, *after
	granted.keys, revoked.keys = before.keys.Changes(after.keys)
	granted.unrestricted, revoked.unrestricted, revoked.table = false, false, before.table
	return Change{Granted: &granted, Revoked: &revoked, Allowed: after}
}

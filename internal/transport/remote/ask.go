package remote

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Wait says which transactions an answer must include. With the zero value, a worker that cannot answer
// gives an error at once. With any other, the question is asked again until its context ends.
type Wait struct {
	Fresh bool
	After wal.Position
}

// Answer says which state of which shard an answer belongs to, and how recent that is.
type Answer struct {
	Shard string
	Stamp access.Stamp
	// FreshAsOf is a time on this machine's clock. The answer includes every transaction committed before it.
	FreshAsOf clock.Instant
	// Started is the earliest time, on this machine's clock, at which the worker's own Clock can have read zero.
	Started clock.Instant
	// Stopped says that the answer is from a stopped table's last right version, which the feed does not refresh.
	Stopped bool
}

func answerOf(reply *wire.Reply, sent clock.Instant) Answer {
	// The worker read its clock no sooner than this, however long the request and the reply travelled.
	read := sent.Add(reply.Held)
	return Answer{reply.Shard, reply.Stamp, read.Add(-reply.Age), read.Add(-reply.Clock), reply.Stopped}
}

const (
	// maxOwners bounds the memory of tables' owners, whose spellings come from callers.
	maxOwners = 4096
	// replyMargin lets the worker's account of a wait that timed out arrive before the caller's deadline.
	replyMargin = 50 * time.Millisecond
)

// retryableError is a failure that is tried again even for a caller who did not ask to wait, since a takeover may be under way.
type retryableError struct{ error }

func (e retryableError) Unwrap() error { return e.error }

// ask puts a question to the leader of the shard that owns table.
func (c *Conn) ask(ctx context.Context, op wire.Op, table string, request wire.Request, wait Wait) (*wire.Reply, Answer, error) {
	request.Fresh, request.After, request.Feed = wait.Fresh, wait.After, c.feed
	last := errSilent
	for pauses := newBackoff(200 * time.Millisecond); ; {
		if deadline, ok := ctx.Deadline(); ok {
			request.WaitMillis = max(1, (time.Until(deadline) - replyMargin).Milliseconds())
		}
		request.Version, request.Seen = c.version(), c.floors()
		sent := clock.Now()
		reply, err := c.route(ctx, op, table, request)
		if err == nil {
			if reply.Fresh && reply.Stamp.Position < request.Seen[reply.Shard] {
				c.rewind(reply.Shard, reply.Stamp.Position)
			}
			return reply, answerOf(reply, sent), nil
		}
		if ctx.Err() == nil || !errors.Is(err, context.Cause(ctx)) {
			_, retryable := errors.AsType[retryableError](err)
			if code := access.CodeOf(err); !retryable && (wait == Wait{} || code != access.Unavailable && code != access.Busy) {
				return nil, Answer{}, err
			}
			last = err
		}
		if err := c.pause(ctx, pauses.NextBackOff(), last); err != nil {
			return nil, Answer{}, err
		}
	}
}

// route asks the table's last known owner, or else every shard.
func (c *Conn) route(ctx context.Context, op wire.Op, table string, request wire.Request) (*wire.Reply, error) {
	c.mu.Lock()
	owner := c.owners[table]
	c.mu.Unlock()
	if owner != "" {
		reply, err := c.poll(ctx, owner, op, request)
		if err == nil || !errors.Is(err, errNoWorker) && !errors.Is(err, errSilent) && access.CodeOf(err) != access.UnknownTable {
			return reply, err
		}
	}
	reply, err := c.poll(ctx, wire.AllShards, op, request)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if len(c.owners) >= maxOwners {
			clear(c.owners)
		}
		c.owners[table] = reply.Shard
	}
	return reply, err
}

// poll returns the first answer. An error counts only once every shard has given one,
// because the shards that do not own the table all reply that they do not know it.
func (c *Conn) poll(ctx context.Context, shard string, op wire.Op, request wire.Request) (*wire.Reply, error) {
	var (
		answer  *wire.Reply
		replies replySet
		refused bool
	)
	err := c.exchange(ctx, shard, op, request, func(reply *wire.Reply) bool {
		if replies.add(reply); reply.Error == nil && !reply.Working && reply.Epoch != 0 {
			answer = reply
		}
		refused = request.Version > wire.Version1 && reply.RefusesVersion()
		return answer != nil || refused || replies.allShardsHeard()
	})
	switch {
	case answer != nil:
		return answer, nil
	case refused:
		c.fallBack()
		request.Version = wire.Version1
		return c.poll(ctx, shard, op, request)
	case err != nil && !errors.Is(err, errSilent):
		return nil, err
	case len(replies.finished) == 0:
		return nil, retryableError{errSilent}
	}
	worst := slices.MaxFunc(replies.finished, func(a, b *wire.Reply) int { return cmp.Compare(weight(a), weight(b)) })
	if missing := replies.leaderless(); missing != nil && weight(worst) < definite {
		return nil, missing
	}
	if worst.Error == nil {
		return nil, retryableError{errSilent}
	}
	if len(request.Targets) > 1 && len(replies.shards) > 1 && worst.Error.Code == access.UnknownTable {
		return nil, access.Errorf(access.UnknownTable, "%s (tables that are answered at one position must be on one shard)", worst.Error)
	}
	return nil, worst.Error
}

// definite is the weight of an error that only the table's owner can give.
const definite = 3

// weight ranks the errors of several shards: the heaviest is most likely the owner's.
func weight(reply *wire.Reply) int {
	switch {
	case reply.Epoch == 0 || reply.Error == nil:
		return 0
	case reply.Error.Code == access.UnknownTable:
		return 1
	case reply.Error.Code == access.Unavailable || reply.Error.Code == access.Busy:
		return 2
	default:
		return definite
	}
}

// Package query is the Go client of allowset. It tells a read service which rows a user may see or change.
//
// A Client fetches each user's Set once, follows the changes to it, and answers from memory. Every answer
// is complete and right for the PostgreSQL position that it names, or it is an error. A table's positions never
// go back, and an answer is never older than Config.MaxStaleness. Treat any error as a refusal.
//
// The context of a call says how recent its answer must be (Fresh, After) and in which mode it is
// asked (Privileged, Safe).
//
// # How the cache follows the worker
//
// The cache takes a snapshot of each set and then applies a numbered log of changes to it, the feed. Say that a fetch
// gives user 7 the invoices {1, 2} at sequence 40. A batch that leads from 40 to 42 and removes invoice 2 leaves {1},
// with no request. If the next batch leads from 45, some were lost, so the set is dropped and the next call fetches it.
// A batch with no changes is a heartbeat, which says how recently the worker had caught up with PostgreSQL.
// When those stop, the set passes MaxStaleness and calls fail.
package query

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Config tunes a Client. The zero value suits a worker with the default settings.
type Config struct {
	// Name is the worker's --name: "allowset" when empty.
	Name string
	// NATS holds credentials, TLS and other connection options.
	NATS []nats.Option
	// Caller is the name that the NATS permissions give this service. When empty, it is
	// the NATS user's name, or "anonymous". Set it when signing in with a credentials file.
	Caller string
	// CacheBytes bounds the sets kept in memory: 256 MiB when zero.
	CacheBytes int64
	// MaxStaleness is how far behind PostgreSQL an answer may be: 10 s when zero.
	// An idle, healthy worker is known to have caught up only to within about 2 s.
	MaxStaleness time.Duration
	// Timeout bounds a call whose context has no deadline: 30 s when zero.
	Timeout time.Duration
}

// Client is a connection to the workers, and a cache of sets. It is safe for concurrent use: a process needs only one.
type Client struct {
	conn  *remote.Conn
	cache *cache
	// fetches maps the cacheKey of each set that is being fetched to a channel that closes afterwards.
	fetches *sync.Map
	timeout time.Duration
}

// Connect returns a Client for the NATS servers at url, which separates several with commas.
// It succeeds while they are down, and it reconnects for as long as it is open.
func Connect(url string, config Config) (*Client, error) {
	if config.CacheBytes < 0 || config.MaxStaleness < 0 || config.Timeout < 0 {
		return nil, access.Errorf(Invalid, "CacheBytes, MaxStaleness and Timeout cannot be negative")
	}
	conn, err := remote.Connect(remote.Config{URL: url, Name: config.Name, Caller: config.Caller, NATS: config.NATS})
	if err != nil {
		return nil, err
	}
	c := &Client{
		conn:    conn,
		fetches: &sync.Map{},
		cache:   newCache(cmp.Or(config.CacheBytes, 256<<20), cmp.Or(config.MaxStaleness, 10*time.Second), conn.Floor),
		timeout: cmp.Or(config.Timeout, 30*time.Second),
	}
	if err := conn.Follow(c.cache.follow, c.cache.renewals); err != nil {
		conn.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection, and every call and Watch in progress. Sets already returned stay usable.
func (c *Client) Close() {
	c.conn.Close()
	c.cache.close()
}

// Target names one allowed set.
type Target struct {
	// User is the primary key of the user, as PostgreSQL prints it.
	User string
	// Table is any name that the policy or PostgreSQL gives the table.
	Table string
	// Right is Read when empty.
	Right Right
	// Fields are those to be read, and nil for all of them. An empty list is an error.
	Fields []string
}

func (t Target) in(s scope) access.Target {
	return access.Target{User: t.User, Table: t.Table, Right: cmp.Or(t.Right, Read), Fields: t.Fields, Privileged: s.privileged}
}

// Set returns the keys of the rows that the target allows. A set in the cache costs no round trip,
// so ask for it anew in each request rather than keep it.
func (c *Client) Set(ctx context.Context, target Target) (*Set, error) {
	sets, err := c.Sets(ctx, target)
	if err != nil {
		return nil, err
	}
	return sets[0], nil
}

// Sets returns several sets at one position. Their tables must be on one shard.
func (c *Client) Sets(ctx context.Context, targets ...Target) ([]*Set, error) {
	if len(targets) == 0 {
		return nil, nil
	}
	s := scopeOf(ctx)
	keys := make([]cacheKey, len(targets))
	for i, target := range targets {
		keys[i] = keyOf(target.in(s))
	}
	need := access.Stamp{Position: s.wait.After}
	sets, behind := c.cache.lookUp(keys, &need)
	if sets != nil && !s.wait.Fresh {
		return sets, nil
	}

	ctx, cancel := c.bounded(ctx)
	defer cancel()
	if sets != nil || behind != nil {
		if sets, err := c.catchUp(ctx, s, targets[0], keys, need); sets != nil || err != nil {
			return sets, err
		}
	}
	if len(keys) == 1 && s.wait == (remote.Wait{}) {
		return c.fetchShared(ctx, s, targets, keys, need)
	}
	return c.fetch(ctx, s, targets, keys)
}

// fetchShared lets one fetch serve all the callers who miss the same set at once, as many do after a reset.
// The others take the set from the cache and not from that fetch, which may be behind what they have already seen.
// If it is not there, for example because the first caller gave up, each fetches for itself.
//
// Package singleflight lets a caller give up only if it runs the fetch on a new goroutine. Growing that one's stack
// takes about as long as a round trip.
func (c *Client) fetchShared(ctx context.Context, s scope, targets []Target, keys []cacheKey, need access.Stamp) ([]*Set, error) {
	done := make(chan struct{})
	first, shared := c.fetches.LoadOrStore(keys[0], done)
	if !shared {
		defer close(done)
		defer c.fetches.Delete(keys[0])
		return c.fetch(ctx, s, targets, keys)
	}
	select {
	case <-first.(chan struct{}):
	case <-ctx.Done():
		return nil, access.Errorf(Unavailable, "the worker has not answered yet: see `allowset status` (gave up: %w)", context.Cause(ctx))
	}
	if cached := c.await(ctx, keys, need); cached != nil {
		return cached, nil
	}
	return c.fetch(ctx, s, targets, keys)
}

// catchUp waits for the feed to bring cached sets as far as they must be. It returns none when a fetch would be quicker.
func (c *Client) catchUp(ctx context.Context, s scope, first Target, keys []cacheKey, need access.Stamp) ([]*Set, error) {
	if s.wait != (remote.Wait{}) {
		_, answer, err := c.conn.Holds(ctx, s.wait, first.in(s)) // This is the cheapest question that makes the table's shard wait.
		if access.CodeOf(err) == Unavailable {
			return nil, err
		} else if err != nil {
			return nil, nil
		}
		need = answer.Stamp
	}
	return c.await(ctx, keys, need), nil
}

// feedPatience is how long a call waits for the feed to repeat what the worker has already said.
const feedPatience = 100 * time.Millisecond

// await looks in the cache, and again each time the feed moves.
func (c *Client) await(ctx context.Context, keys []cacheKey, need access.Stamp) []*Set {
	ctx, cancel := context.WithTimeout(ctx, feedPatience)
	defer cancel()
	for {
		sets, behind := c.cache.lookUp(keys, &need)
		if behind == nil {
			return sets
		}
		select {
		case <-behind:
		case <-ctx.Done():
			return nil
		}
	}
}

func (c *Client) fetch(ctx context.Context, s scope, targets []Target, keys []cacheKey) ([]*Set, error) {
	asked := make([]access.Target, len(targets))
	for i, target := range targets {
		asked[i] = target.in(s)
	}
	if len(asked) > wire.MaxTargets {
		return nil, access.Errorf(Invalid, "one call may ask for %d sets, not %d", wire.MaxTargets, len(asked))
	}
	fetched, answer, err := withinBound(c, s.wait, func(wait remote.Wait) ([]access.Set, remote.Answer, error) {
		return c.conn.Sets(ctx, wait, asked...)
	})
	if err != nil {
		return nil, err
	}
	return c.cache.admit(keys, fetched, answer), nil
}

// withinBound asks a worker, and refuses an answer that is past the staleness bound.
// For a caller who is ready to wait, it asks again for a fresh one instead.
func withinBound[T any](c *Client, wait remote.Wait, ask func(remote.Wait) (T, remote.Answer, error)) (none T, _ remote.Answer, _ error) {
	value, answer, err := ask(wait)
	if err == nil && wait != (remote.Wait{}) && clock.Since(answer.FreshAsOf) > c.cache.maxStaleness {
		wait.Fresh = true
		value, answer, err = ask(wait)
	}
	if err != nil {
		return none, answer, err
	}
	c.cache.hear(answer)
	if age := clock.Since(answer.FreshAsOf); age > c.cache.maxStaleness {
		return none, answer, access.Errorf(Unavailable,
			"the answer may be %v behind PostgreSQL, past the bound of %v: see `allowset status`", age.Round(time.Millisecond), c.cache.maxStaleness)
	}
	return value, answer, nil
}

func (c *Client) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, c.timeout)
}

package remote

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/allowset/allowset/internal/access"
	"github.com/allowset/allowset/internal/keyset"
	"github.com/allowset/allowset/internal/wire"
)

var errWrongCount = errors.New("malformed reply: it has the wrong number of answers")

// Sets fetches the sets of one or more targets on one shard, at one position. Combine gives a set's keys.
func (c *Conn) Sets(ctx context.Context, wait Wait, targets ...access.Target) ([]access.Set, Answer, error) {
	reply, answer, err := c.ask(ctx, wire.Sets, targets[0].Table, wire.Request{Targets: targets}, wait)
	if err != nil {
		return nil, Answer{}, err
	}
	if len(reply.Sets) != len(targets) {
		return nil, Answer{}, errWrongCount
	}
	return reply.Sets, answer, nil
}

// Combine returns the keys that a set's parts and terms allow.
func Combine(set access.Set) (allowed keyset.Set) {
	for _, term := range set.Terms {
		keys := set.Parts[term[0]].Keys
		for _, part := range term[1:] {
			keys = keys.Intersect(set.Parts[part].Keys)
		}
		allowed = allowed.Union(keys)
	}
	return allowed
}

// Filter says of each key whether it is allowed. Any number of keys is judged at one position.
func (c *Conn) Filter(ctx context.Context, wait Wait, target access.Target, keys []string) ([]bool, Answer, error) {
	const largestList = 32 << 10 // in bytes; even fully escaped, it stays well within a request
	size := 0
	for _, key := range keys {
		size += len(key) + 1
	}
	if size > largestList {
		return c.filterHere(ctx, wait, target, keys)
	}
	allowed, answer, err := question[[]bool](ctx, c, wire.Filter, wire.Request{Target: target, Keys: keys}, wait)
	if err == nil && len(allowed) != len(keys) {
		return nil, Answer{}, errWrongCount
	}
	return allowed, answer, err
}

func (c *Conn) filterHere(ctx context.Context, wait Wait, target access.Target, keys []string) ([]bool, Answer, error) {
	sets, answer, err := c.Sets(ctx, wait, target)
	if err != nil {
		return nil, Answer{}, err
	}
	set, allowed := Combine(sets[0]), make([]bool, len(keys))
	for i, key := range keys {
		if key, err = sets[0].Table.Format.Canonical(key); err != nil {
			return nil, Answer{}, access.Errorf(access.Invalid, "%v", err)
		}
		allowed[i] = set.Contains(key)
	}
	return allowed, answer, nil
}

// CheckRow judges a row that is not written yet.
func (c *Conn) CheckRow(ctx context.Context, wait Wait, target access.Target, proposal access.Proposal) (access.Verdict, Answer, error) {
	return question[access.Verdict](ctx, c, wire.Check, wire.Request{Target: target, Key: proposal.Key, Row: proposal.Row}, wait)
}

// Holds says whether the user has a named right, or has a right on rows through any role.
func (c *Conn) Holds(ctx context.Context, wait Wait, target access.Target) (bool, Answer, error) {
	return question[bool](ctx, c, wire.Holds, wire.Request{Target: target}, wait)
}

// Who lists the users who have the right on a row. It ignores the target's user.
func (c *Conn) Who(ctx context.Context, wait Wait, target access.Target, key string) ([]string, Answer, error) {
	return question[[]string](ctx, c, wire.Who, wire.Request{Target: target, Key: key}, wait)
}

// Explain says why the user has the right on a row, or lacks it.
func (c *Conn) Explain(ctx context.Context, wait Wait, target access.Target, key string) (access.Explanation, Answer, error) {
	return question[access.Explanation](ctx, c, wire.Explain, wire.Request{Target: target, Key: key}, wait)
}

// SQL returns a plain query for the target's keys.
func (c *Conn) SQL(ctx context.Context, wait Wait, target access.Target) (string, Answer, error) {
	return question[string](ctx, c, wire.SQL, wire.Request{Target: target}, wait)
}

func question[T any](ctx context.Context, c *Conn, op wire.Op, request wire.Request, wait Wait) (value T, _ Answer, _ error) {
	reply, answer, err := c.ask(ctx, op, request.Target.Table, request, wait)
	if err == nil {
		value, err = result[T](reply)
	}
	return value, answer, err
}

// Rights lists a user's roles, parameters and rights, on the tables of every shard.
func (c *Conn) Rights(ctx context.Context, wait Wait, user string) (rights access.Rights, answer Answer, err error) {
	request := wire.Request{Target: access.Target{User: user}}
	first, answer, err := c.ask(ctx, wire.Rights, "", request, wait)
	if err != nil {
		return rights, answer, err
	}
	if first.Shard == wire.OnlyShard {
		rights, err = result[access.Rights](first)
		return rights, answer, err
	}
	request.Fresh, request.After, request.Seen = wait.Fresh, wait.After, c.floors()
	shares, err := fromLeaders[access.Rights](ctx, c, wire.Rights, request)
	if err != nil {
		return rights, answer, err
	}
	rights = shares[0]
	for _, share := range shares[1:] {
		rights.Tables = append(rights.Tables, share.Tables...)
	}
	slices.SortStableFunc(rights.Tables, func(a, b access.TableRights) int { return cmp.Compare(a.Table, b.Table) })
	rights.Tables = slices.CompactFunc(rights.Tables, func(a, b access.TableRights) bool { return a.Table == b.Table })
	return rights, answer, nil
}

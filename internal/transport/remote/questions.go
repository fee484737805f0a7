package remote

import (
	"context"
	"errors"
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/transport/wire"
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
		sets, answer, err := c.Sets(ctx, wait, target)
		if err != nil {
			return nil, Answer{}, err
		}
		// Only the worker knows every spelling of the other kinds of key.
		if !slices.Contains(sets[0].Table.Format, keyset.Other) {
			allowed, err := filterBy(sets[0], keys)
			return allowed, answer, err
		}
	}
	allowed, answer, err := question[[]bool](ctx, c, wire.Filter, wire.Request{Target: target, Keys: keys}, wait)
	if err == nil && len(allowed) != len(keys) {
		return nil, Answer{}, errWrongCount
	}
	return allowed, answer, err
}

func filterBy(set access.Set, keys []string) ([]bool, error) {
	permitted, allowed := Combine(set), make([]bool, len(keys))
	for i, key := range keys {
		key, err := set.Table.Format.Canonical(key)
		if err != nil {
			return nil, access.Errorf(access.Invalid, "%w", err)
		}
		allowed[i] = permitted.Contains(key)
	}
	return allowed, nil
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

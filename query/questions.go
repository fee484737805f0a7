package query

import (
	"context"
	"encoding/json"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
)

// The questions in this file are not cached: each is a round trip to the worker.

// CheckInsert returns nil if the user may insert a row, and a *DeniedError if not. The row is a JSON object of
// columns, and of tabular sections with their lines. Leaving out one that the restriction reads is an error.
func (c *Client) CheckInsert(ctx context.Context, user, table string, row json.RawMessage) error {
	return c.checkRow(ctx, Target{User: user, Table: table, Right: Insert}, access.Proposal{Row: row}, nil)
}

// CheckUpdate returns nil if the user may update a row, both as it is stored and as it will be, and a
// *DeniedError with its Stage if not. changes is a JSON object of the columns and sections that change.
func (c *Client) CheckUpdate(ctx context.Context, user, table, key string, changes json.RawMessage) error {
	return c.checkRow(ctx, Target{User: user, Table: table, Right: Update}, access.Proposal{Key: key, Row: changes}, []string{key})
}

func (c *Client) checkRow(ctx context.Context, target Target, proposal access.Proposal, keys []string) error {
	verdict, err := ask(ctx, c, target, func(ctx context.Context, wait remote.Wait, target access.Target) (access.Verdict, remote.Answer, error) {
		return c.conn.CheckRow(ctx, wait, target, proposal)
	})
	if err != nil || verdict.Allowed {
		return err
	}
	return &DeniedError{User: target.User, Table: target.Table, Right: target.Right, Keys: keys, Stage: Stage(verdict.Failed)}
}

// Holds reports whether the user has a named right on the table. For a right on rows, it reports
// whether any of the user's roles gives it, restricted or not.
func (c *Client) Holds(ctx context.Context, target Target) (bool, error) {
	return ask(ctx, c, target, c.conn.Holds)
}

// Who lists the users who have the target's right on a row. The target names no user.
func (c *Client) Who(ctx context.Context, target Target, key string) ([]string, error) {
	if target.User != "" {
		return nil, access.Errorf(Invalid, "Who takes a Target with no User")
	}
	return ask(ctx, c, target, func(ctx context.Context, wait remote.Wait, target access.Target) ([]string, remote.Answer, error) {
		target.Privileged = false // a mode belongs to a user
		return c.conn.Who(ctx, wait, target, key)
	})
}

// Rights returns a user's roles, parameters and rights on tables.
func (c *Client) Rights(ctx context.Context, user string) (Rights, error) {
	return ask(ctx, c, Target{}, func(ctx context.Context, wait remote.Wait, _ access.Target) (Rights, remote.Answer, error) {
		return c.conn.Rights(ctx, wait, user)
	})
}

// Explain says why the target allows a row or does not. It shows rows that the user may have no right to see.
func (c *Client) Explain(ctx context.Context, target Target, key string) (Explanation, error) {
	return ask(ctx, c, target, func(ctx context.Context, wait remote.Wait, target access.Target) (Explanation, remote.Answer, error) {
		return c.conn.Explain(ctx, wait, target, key)
	})
}

func ask[T any](ctx context.Context, c *Client, target Target, question func(context.Context, remote.Wait, access.Target) (T, remote.Answer, error)) (T, error) {
	s := scopeOf(ctx)
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	value, _, err := withinBound(c, s.wait, func(wait remote.Wait) (T, remote.Answer, error) {
		return question(ctx, wait, target.in(s))
	})
	return value, err
}

package verify

import (
	"context"
	"errors"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
)

// nativeQuery returns how PostgreSQL's own row security answers a question. It returns nil if that does not decide the
// question, or the worker may not take the user's role.
func (c *comparison) nativeQuery(ctx context.Context, question access.Target) (*evaluator.NativeQuery, error) {
	native, err := c.version.State.NativeQuery(question, c.drawn.sample)
	if native == nil || err != nil {
		return nil, err
	}
	if err = c.postgres.QueryAfter(ctx, native.Setup, "SELECT", func([][]byte) error { return nil }); isDenied(err) {
		return nil, nil
	}
	return native, err
}

func isDenied(err error) bool {
	const insufficientPrivilege = "42501"
	failure, ok := errors.AsType[*cdc.QueryError](err)
	return ok && failure.Code == insufficientPrivilege
}

package verify

import (
	"context"
	"errors"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
)

const insufficientPrivilege = "42501"

// askAsUser has PostgreSQL's own row security answer a question, under the user's role and settings. It reports false,
// with no row visited, if that does not decide the question or the worker may not take the role.
func (c *comparison) askAsUser(ctx context.Context, question access.Target, visit func(row [][]byte) error) (asked bool, _ error) {
	native, err := c.version.State.NativeQuery(question)
	if native == nil || err != nil {
		return false, err
	}
	if err := c.postgres.Query(ctx, native.Become, func([][]byte) error { return nil }); isDenied(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	err = c.postgres.QueryAfter(ctx, append(native.Settings, native.Become), native.Keys, visit)
	if isDenied(err) {
		// With no privilege the set is empty.
		return true, nil
	}
	return true, err
}

func isDenied(err error) bool {
	failure, ok := errors.AsType[*cdc.QueryError](err)
	return ok && failure.Code == insufficientPrivilege
}

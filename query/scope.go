package query

import (
	"context"

	"github.com/allowset/allowset/internal/transport/remote"
)

// scope is what a context says about the questions asked under it.
type scope struct {
	wait             remote.Wait
	privileged, safe bool
}

type scopeKey struct{}

func scopeOf(ctx context.Context) scope {
	s, _ := ctx.Value(scopeKey{}).(scope)
	return s
}

// Fresh makes each call under the context include every transaction committed before that call began.
// It costs a round trip to PostgreSQL. The call waits through restarts and rebuilds, until its deadline.
func Fresh(ctx context.Context) context.Context {
	s := scopeOf(ctx)
	s.wait.Fresh = true
	return context.WithValue(ctx, scopeKey{}, s)
}

// After makes each call under the context wait until position is indexed. Once it is, After costs nothing.
func After(ctx context.Context, position Position) context.Context {
	s := scopeOf(ctx)
	s.wait.After = max(s.wait.After, position)
	return context.WithValue(ctx, scopeKey{}, s)
}

// Privileged skips all checks under the context. Only a user with an administration role may ask
// so; anyone else gets an error with the code Denied. It has no effect under Safe.
func Privileged(ctx context.Context) context.Context {
	s := scopeOf(ctx)
	s.privileged = !s.safe
	return context.WithValue(ctx, scopeKey{}, s)
}

// Safe brings all checks back under the context, whether Privileged is applied before or after it.
func Safe(ctx context.Context) context.Context {
	s := scopeOf(ctx)
	s.privileged, s.safe = false, true
	return context.WithValue(ctx, scopeKey{}, s)
}

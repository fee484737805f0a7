package apply

import (
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
)

// effects is an evaluator's delta as an access.Effects. Its methods run on the listeners' goroutines, where a panic
// would end the worker. Telling all readers to fetch again is always right, so that is what a panic leads to.
type effects struct {
	delta *evaluator.Delta
	log   *slog.Logger
}

func (e effects) UpdateWithin(limit time.Duration) (update access.Delta, took time.Duration, exact bool) {
	defer e.contain(&update)
	return e.delta.UpdateWithin(limit)
}

func (e effects) UpdateFor(users []string) (update access.Delta) {
	defer e.contain(&update)
	return e.delta.UpdateFor(users)
}

func (e effects) contain(update *access.Delta) {
	if cause := recover(); cause != nil {
		e.log.Error("internal error, please report it; readers will fetch their sets again", "cause", cause, "stack", string(debug.Stack()))
		*update = access.Delta{ResetAll: true}
	}
}

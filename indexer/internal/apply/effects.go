package apply

import (
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
)

// effects is an evaluator's delta as an access.Effects. Its methods run on the listeners' goroutines, where a panic
// would end the worker. Telling all readers to fetch again is always right, so that is what a panic leads to.
type effects struct {
	delta *evaluator.Delta
	log   *slog.Logger
	// stopped has the tables whose changes mean nothing, since some of what they read is paused.
	stopped map[string]readstate.Stop
}

func (e effects) UpdateWithin(limit time.Duration) (update access.Delta, took time.Duration, exact bool) {
	defer e.finish(&update)
	return e.delta.UpdateWithin(limit)
}

func (e effects) UpdateFor(users []string) (update access.Delta) {
	defer e.finish(&update)
	return e.delta.UpdateFor(users)
}

// finish must be deferred.
func (e effects) finish(update *access.Delta) {
	if cause := recover(); cause != nil {
		e.log.Error("internal error, please report it; readers will fetch their sets again", "cause", cause, "stack", string(debug.Stack()))
		*update = access.Delta{ResetAll: true}
	}
	if len(e.stopped) > 0 {
		update.Changes = slices.DeleteFunc(slices.Clone(update.Changes), func(change access.Change) bool {
			_, stopped := e.stopped[change.Table]
			return stopped
		})
	}
}

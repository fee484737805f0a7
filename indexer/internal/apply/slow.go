package apply

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/schema"
)

// slowRows is the number of changes to one table in one batch from which the loop does not apply them itself.
const slowRows = 100_000

// slowError names the tables whose changes in a batch would hold the other tables up.
type slowError []schema.OID

func (slowError) Error() string { return "a change is slow" }

// slowGuard interrupts a batch that takes long, if there is a protected table that need not wait for it.
type slowGuard struct {
	// head is nil if the batch is to run to its end.
	head     *version.Version
	patience time.Duration
}

// newSlowGuard lets a batch run to its end unless its slow part could start at once in the background.
func (l *Loop) newSlowGuard() slowGuard {
	if l.background.done != nil || l.pending != nil || !l.paused.onlySlow() {
		return slowGuard{}
	}
	return slowGuard{l.head, l.config.CheckEvery}
}

// spares reports whether some protected table depends on none of the sources.
func (g slowGuard) spares(sources ...schema.OID) bool {
	held := map[string]bool{}
	for _, source := range sources {
		dependents, _ := g.head.State.Dependents(source)
		for _, name := range dependents {
			held[name] = true
		}
	}
	return len(held) < len(g.head.State.Protected())
}

// watchRows is a version.Changes.Watch.
func (g slowGuard) watchRows(table schema.OID, changes int) error {
	if g.head != nil && changes >= slowRows && changes < 2*slowRows && g.spares(table) {
		return slowError{table}
	}
	return nil
}

// run calls evaluate, which takes the head to later tables. If that outlasts the guard's patience, it tries the change
// of each touched table alone to find the slow ones. Should it find none that can be paused, evaluate runs again, to its end.
func (g slowGuard) run(ctx context.Context, tables *evaluator.Tables, touched []schema.OID, evaluate func(context.Context) error) error {
	if g.head == nil {
		return evaluate(ctx)
	}
	guarded, interrupt := context.WithCancel(ctx)
	defer interrupt()
	timer := time.AfterFunc(g.patience, func() {
		if slices.ContainsFunc(touched, func(table schema.OID) bool { return g.spares(table) }) {
			interrupt()
		}
	})
	err := evaluate(guarded)
	if timer.Stop(); err == nil || guarded.Err() == nil || ctx.Err() != nil {
		return err
	}
	slow := slices.DeleteFunc(slices.Clone(touched), func(table schema.OID) bool {
		return len(touched) > 1 && g.isQuick(ctx, tables.Only(func(other schema.OID) bool { return other == table }))
	})
	if len(slow) > 0 && g.spares(slow...) {
		return slowError(slow)
	}
	return evaluate(ctx)
}

func (g slowGuard) isQuick(ctx context.Context, changed *evaluator.Tables) bool {
	ctx, cancel := context.WithTimeout(ctx, g.patience/4)
	defer cancel()
	_, _, err := g.head.Advance(ctx, g.head.State.Tables().With(changed), g.head.Mark, nil)
	return err == nil
}

// applySlow applies to the paused tables the changes that the loop has passed over, and hands the result back.
// It runs on a goroutine of its own.
func (l *Loop) applySlow(ctx context.Context, generation *version.Generation) error {
	task := l.config.Meter.StartRoutine("apply")
	defer task.Finish()
	buffer, err := l.config.Feed.Open(generation)
	if err != nil {
		return err
	}
	defer buffer.Close()
	tables := buffer.Start.State.Tables().Only(func(table schema.OID) bool {
		_, paused := buffer.Start.Paused[table]
		return paused
	})
	fork := buffer.Fork(tables, cdc.NewProjection(tables.Selections()))
	head, err := fork.Advance(ctx, math.MaxUint64)
	if err != nil {
		return err
	}
	return l.HandOver(ctx, &Successor{Version: head.Version, Fork: fork, Repair: true})
}

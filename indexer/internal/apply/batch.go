package apply

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// step is a batch evaluated on top of the head.
type step struct {
	next *version.Version
	// change is nil if no local table changed.
	change *evaluator.Delta
	// rows counts the changes to each table.
	rows map[schema.OID]int
	took time.Duration
}

// apply shows a batch to readers without waiting for our disk. That is safe because PostgreSQL has flushed the batch and
// keeps it until it is confirmed, and a restart answers only once it has caught up. After an error the head has not
// moved, and the next stream sends the batch again.
func (l *Loop) apply(ctx context.Context, s *stream, batch *cdc.Batch) error {
	defer batch.Release()
	// The catalog query runs during the evaluation, so that a batch waits only for the slower of the two.
	fingerprint, began := l.fingerprint, time.Now()
	inspected := work.Go(func() (err error) {
		fingerprint, err = s.Inspect(ctx, fingerprint)
		s.pace.note(began, time.Since(began))
		return err
	})
	done, err := l.evaluate(ctx, batch)
	if err := <-inspected; err != nil {
		return err
	}
	// The catalog comes first, since it names a change better than a row that does not fit, and may call for no copy.
	for again := l.adopt(fingerprint); again || l.isolate(err); again = false {
		done, err = l.evaluate(ctx, batch)
	}
	if err != nil {
		return rebuildRequiredError{err}
	}
	l.setHead(done.next, batch)
	l.count(done, batch)
	if err := l.publish(ctx, l.withEffects(&access.Delta{Committed: batch.Transactions[0].Committed}, done.change), nil); err != nil {
		return err
	}
	l.config.Meter.Reached("batch published")
	if l.persister.JournalIsDue() {
		return l.confirm(s)
	}
	return nil
}

// withEffects takes the change that led to the head, which may be nil.
func (l *Loop) withEffects(delta *access.Delta, change *evaluator.Delta) *access.Delta {
	if change != nil {
		delta.Effects = effects{change, l.config.Log, l.findStops()}
	}
	return delta
}

func (l *Loop) count(done step, batch *cdc.Batch) {
	total := 0
	for _, rows := range done.rows {
		total += rows
	}
	l.persister.Applied(total, done.took)
	l.config.Meter.Count(func(c *access.Counters) {
		c.Batches++
		c.Transactions += uint64(len(batch.Transactions))
		c.RowChanges += uint64(total)
	})
	l.config.Meter.Costs.Applied(done.took, func() access.ChangeCost {
		cost := access.ChangeCost{Position: batch.Mark.Position, Transactions: len(batch.Transactions), Rows: map[string]int{}}
		for table, rows := range done.rows {
			cost.Rows[l.nameOf(table)] = rows
		}
		return cost
	})
}

// isolate pauses the tables that an error of evaluate is down to, and reports whether there were any.
func (l *Loop) isolate(err error) bool {
	if slow, ok := errors.AsType[slowError](err); ok {
		for _, table := range slow {
			l.pause(table, pauseCause{reason: "a large change to " + l.nameOf(table) + " is being applied", slow: true})
		}
		return true
	}
	fault, ok := errors.AsType[*version.TableError](err)
	if !ok || l.paused.has(fault.Table) {
		return false
	}
	l.spoil(fault.Table, fault)
	return true
}

// evaluate applies a batch to the tables that are not paused.
func (l *Loop) evaluate(ctx context.Context, batch *cdc.Batch) (done step, err error) {
	began, task := time.Now(), l.config.Meter.StartRoutine("apply")
	defer task.Finish()
	guard := l.newSlowGuard()
	changes := version.Changes{Transactions: batch.Each, Projection: l.projection, Watch: guard.watchRows}
	tables, rows, err := changes.Apply(ctx, l.head.State.Tables())
	if err != nil {
		return step{}, err
	}
	l.config.Meter.Reached("batch received")
	if tables != l.head.State.Tables() {
		// A row that is written to expire now() has expired at its own position.
		tables = l.withClock(tables, batch.Transactions[len(batch.Transactions)-1].Committed)
	}
	err = guard.run(ctx, tables, slices.Collect(maps.Keys(rows)), func(ctx context.Context) (err error) {
		done.next, done.change, err = l.head.Advance(ctx, tables, batch.Mark, task.At)
		return err
	})
	done.rows, done.took = rows, time.Since(began)
	return done, err
}

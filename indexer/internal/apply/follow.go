package apply

import (
	"cmp"
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
)

// batchGap is the least time from the start of one batch to the start of the next. A lone transaction never waits for
// it. Under heavy writes it makes batches larger, so that many transactions share one catalog query and one NATS message.
const batchGap = 4 * time.Millisecond

// stream is one replication connection, with what the loop knows only while that is open.
type stream struct {
	*cdc.Stream
	// idleMark is the newest LSN received without changes to our tables. Publishing an LSN costs a catalog query and a
	// NATS message, so this one is published only on the timer or for a waiting reader.
	idleMark cdc.Mark
	// batchBegan is when the loop began on the last batch.
	batchBegan time.Time
}

// follow applies the stream until something fails.
func (l *Loop) follow(ctx context.Context) error {
	if err := l.persister.MakeDurable(ctx, l.head); err != nil {
		return err
	}
	opened, err := l.config.Source.Stream(ctx, l.head.Origin, l.persister.Durable())
	if err != nil {
		return err
	}
	s := &stream{Stream: opened}
	defer s.Close()
	defer context.AfterFunc(ctx, s.Close)() // a check on a silent connection must not delay a shutdown
	ticker := time.NewTicker(l.config.CheckEvery)
	defer ticker.Stop()
	filler := newFiller(l.config.Meter)
	defer filler.rest()
	for err = l.check(ctx, s); err == nil; {
		if err := l.persister.StartCheckpointIfDue(ctx, l.head); err != nil {
			return err
		}
		select {
		case <-s.Ready():
			err = l.poll(ctx, s)
		case <-l.config.Reads.CheckRequests():
			err = l.check(ctx, s)
		case <-ticker.C:
			err = l.tick(ctx, s)
		case result := <-l.persister.CheckpointDone():
			err = l.persister.FinishCheckpoint(result)
		case <-filler.due(l.head):
			err = l.fill(ctx, filler)
		case request := <-l.handOvers:
			err = l.takeOver(ctx, s, request)
		case result := <-l.background.done:
			err = l.finishBackgroundReindex(result)
		case err = <-l.persister.Storage().Damage():
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// poll takes what has arrived. A position with no transactions is published only if a watermark waits for it.
func (l *Loop) poll(ctx context.Context, s *stream) error {
	time.Sleep(batchGap - time.Since(s.batchBegan))
	batch, err := s.Poll()
	if batch == nil {
		return err
	}
	if len(batch.Transactions) > 0 {
		s.batchBegan = time.Now()
		return l.apply(ctx, s, batch)
	}
	s.idleMark = batch.Mark
	if len(l.watermarks) == 0 || s.idleMark.Position < l.watermarks[0].position || s.idleMark.Position <= l.head.Mark.Position {
		return nil
	}
	fingerprint, err := s.CheckSchema(ctx, l.persister.Fingerprint())
	if err != nil {
		return err
	}
	l.persister.SetFingerprint(fingerprint)
	l.publish(ctx, l.skipIdle(s), nil)
	return nil
}

// skipIdle moves the head to the idle mark, and returns the delta for that, if any. The schema must have been checked since.
func (l *Loop) skipIdle(s *stream) *access.Delta {
	if s.idleMark.Position <= l.head.Mark.Position {
		return nil
	}
	l.setHead(l.head.At(s.idleMark), nil)
	return &access.Delta{}
}

// check makes sure that the schema still fits, and sets a watermark at the end of PostgreSQL's log.
func (l *Loop) check(ctx context.Context, s *stream) error {
	select {
	case <-l.config.Reads.CheckRequests(): // this check begins after that request, so it serves it
	default:
	}
	began := time.Now()
	report, err := s.Check(ctx, l.persister.Fingerprint())
	if err != nil {
		return err
	}
	l.persister.SetFingerprint(report.Fingerprint)
	l.watermarks = append(l.watermarks, watermark{began, report.Position})
	delta := cmp.Or(l.unsent, l.skipIdle(s))
	l.unsent = nil
	l.publish(ctx, delta, func(s *readstate.State) {
		if s.Phase == access.Failed {
			l.config.Log.Info("following PostgreSQL again")
		}
		s.Checked, s.ServerPosition, s.RetainedWAL = began, report.Position, report.RetainedWAL
		if s.Phase, s.Reason = access.CatchingUp, ""; s.FreshAsOf.IsZero() {
			s.Reason = catchingUp
		}
	})
	return nil
}

func (l *Loop) tick(ctx context.Context, s *stream) error {
	if err := l.check(ctx, s); err != nil {
		return err
	}
	if l.pending == nil && len(l.head.State.Missing()) > 0 {
		l.startBackgroundReindex(ctx, access.PolicyVersion{})
	}
	return l.confirm(ctx, s)
}

// confirm makes the head durable, and then lets PostgreSQL forget the log up to it.
func (l *Loop) confirm(ctx context.Context, s *stream) error {
	if err := l.persister.MakeDurable(ctx, l.head); err != nil {
		return err
	}
	s.Confirm(l.persister.Durable().Position)
	return nil
}

// apply shows a batch to readers without waiting for our disk. That is safe because PostgreSQL has flushed the batch and
// keeps it until it is confirmed, and a restart answers only once it has caught up.
func (l *Loop) apply(ctx context.Context, s *stream, batch *cdc.Batch) error {
	shared := catchup.Share(batch)
	defer shared.Release()
	// The catalog query runs during the evaluation, so that a batch waits only for the slower of the two.
	fingerprint := l.persister.Fingerprint()
	checked := work.Go(func() (err error) {
		fingerprint, err = s.CheckSchema(ctx, fingerprint)
		return err
	})
	next, delta, err := l.advance(ctx, batch)
	checkErr := <-checked
	if err != nil {
		if is[*cdc.SchemaChange](checkErr) {
			return checkErr // it names the cause
		}
		return rebuildRequiredError{err}
	}
	l.setHead(next, shared)
	if checkErr != nil {
		l.unsent = delta
		return checkErr
	}
	l.persister.SetFingerprint(fingerprint)
	l.publish(ctx, delta, nil)
	l.config.Meter.Reached("batch published")
	if l.persister.JournalIsDue() {
		return l.confirm(ctx, s)
	}
	return nil
}

// advance evaluates a batch on top of the head.
func (l *Loop) advance(ctx context.Context, batch *cdc.Batch) (*version.Version, *access.Delta, error) {
	began, task := time.Now(), l.config.Meter.StartRoutine("apply")
	defer task.Finish()
	tables, changed, err := version.ApplyTransactions(l.head.State.Tables(), l.projection, batch.Transactions)
	if err != nil {
		return nil, nil, err
	}
	l.config.Meter.Reached("batch received")
	next, change, err := l.head.Advance(ctx, tables, batch.Mark, task.At)
	if err != nil {
		return nil, nil, err
	}
	delta := &access.Delta{Committed: batch.Transactions[0].Committed}
	if change != nil {
		delta.Effects = effects{change, l.config.Log}
	}
	took, changes := time.Since(began), 0
	for _, rows := range changed {
		changes += rows
	}
	l.persister.Applied(changes, took)
	l.config.Meter.Costs.Applied(took, func() access.ChangeCost {
		cost := access.ChangeCost{Position: batch.Mark.Position, Transactions: len(batch.Transactions), Rows: map[string]int{}}
		for _, selection := range next.Selections {
			if rows := changed[selection.Table.OID]; rows > 0 {
				cost.Rows[selection.Table.String()] = rows
			}
		}
		return cost
	})
	l.config.Meter.Count(func(c *access.Counters) {
		c.Batches++
		c.Transactions += uint64(len(batch.Transactions))
		c.RowChanges += uint64(changes)
	})
	return next, delta, nil
}

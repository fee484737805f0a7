package indexer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// batchGap is the least time from the start of one batch to that of the next. A lone transaction never waits for it,
// and busy writers share each batch's copied pages, look at the catalog and message.
const batchGap = 4 * time.Millisecond

// horizon says that a version at position holds everything committed before began.
type watermark struct {
	began    time.Time
	position wal.Position
}

// follower is the writer with an open stream.
type follower struct {
	*writer
	stream *cdc.Stream
	// quiet is how far the stream has come with nothing for us. The head follows only on a tick or for a
	// waiter, since each position costs a look at the catalog and a heartbeat.
	idleMark cdc.Mark
	// began is when the last batch did.
	began time.Time
}

func (ix *Indexer) checkInterval() time.Duration {
	return min(time.Second, max(ix.config.MaxStaleness/4, time.Millisecond))
}

// follow applies the stream until something fails.
func (w *writer) follow(ctx context.Context) error {
	if err := w.makeDurable(ctx); err != nil {
		return err
	}
	stream, err := w.source.Stream(ctx, w.head.Origin, w.durable.mark)
	if err != nil {
		return err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, stream.Close)() // a check on a silent connection must not delay a shutdown
	f := &follower{writer: w, stream: stream}
	ticker := time.NewTicker(w.checkInterval())
	defer ticker.Stop()
	for err = f.check(); err == nil; {
		if err := w.checkpointIfDue(ctx); err != nil {
			return err
		}
		select {
		case <-stream.Ready():
			err = f.poll(ctx)
		case <-w.checkWanted:
			err = f.check()
		case <-ticker.C:
			err = f.tick(ctx)
		case result := <-w.saved():
			if err = w.finishSaving(result); err == nil {
				w.stand(func(s *readState) { s.version = w.head })
			}
		case request := <-w.switches:
			err = f.switchOver(request)
		case result := <-w.backgroundReindex:
			err = w.finishUpkeep(result)
		case err = <-w.storage.damage:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

func (f *follower) poll(ctx context.Context) error {
	time.Sleep(batchGap - time.Since(f.began))
	batch, err := f.stream.Poll()
	if batch == nil {
		return err
	}
	if len(batch.Transactions) > 0 {
		f.began = time.Now()
		return f.apply(ctx, batch)
	}
	f.idleMark = batch.Mark
	if len(f.watermarks) == 0 || f.idleMark.Position < f.watermarks[0].position || f.idleMark.Position <= f.head.mark.Position {
		return nil
	}
	if err := f.adopt(f.stream.CheckSchema(ctx, f.fingerprint)); err != nil {
		return err
	}
	f.publish(f.drift(), nil)
	return nil
}

// drift moves the head to the quiet position, which a check must have covered. It returns the delta for that, if any.
func (f *follower) drift() *access.Delta {
	if f.idleMark.Position <= f.head.mark.Position {
		return nil
	}
	head := *f.head
	head.mark = f.idleMark
	f.moveHead(&head, nil)
	return &access.Delta{}
}

// check makes sure that the schema still fits, and learns how far the head must come to be level.
func (f *follower) check() error {
	select {
	case <-f.checkWanted: // this check begins after that request
	default:
	}
	began := time.Now()
	report, err := f.stream.Check(f.life, f.fingerprint)
	if err := f.adopt(report.Fingerprint, err); err != nil {
		return err
	}
	f.watermarks = append(f.watermarks, watermark{began, report.Position})
	delta := cmp.Or(f.unsent, f.drift())
	f.unsent = nil
	f.publish(delta, func(s *readState) {
		if s.state == access.Failed {
			f.log.Info("following PostgreSQL again")
		}
		s.checked, s.watermark, s.retained, s.state, s.reason = began, report.Position, report.RetainedWAL, access.CatchingUp, ""
		if s.freshAsOf.IsZero() {
			s.reason = "it is applying the changes that it missed"
		}
	})
	return nil
}

// adopt takes the result of a look at the catalog.
func (w *writer) adopt(fingerprint *cdc.Fingerprint, err error) error {
	if err == nil && fingerprint != w.fingerprint {
		w.fingerprint, w.backlog.urgent = fingerprint, true
	}
	return err
}

func (f *follower) tick(ctx context.Context) error {
	if err := f.check(); err != nil {
		return err
	}
	if f.pending == nil && len(f.head.state.Missing()) > 0 {
		f.startUpkeep(order{force: true})
	}
	return f.confirm(ctx)
}

// confirm lets PostgreSQL forget what the head holds, once that is durable here.
func (f *follower) confirm(ctx context.Context) error {
	if err := f.makeDurable(ctx); err != nil {
		return err
	}
	f.stream.Confirm(f.durable.mark.Position)
	return nil
}

// apply shows a batch to readers without waiting for the disk: PostgreSQL has it flushed and keeps it until it is
// confirmed, and a restart answers only once it is level again. The look at the catalog goes on during the evaluation.
func (f *follower) apply(ctx context.Context, batch *cdc.Batch) error {
	shared := shareBatch(batch)
	defer shared.release()
	var fingerprint *cdc.Fingerprint
	before := f.fingerprint
	checked := meanwhile(func() (err error) {
		fingerprint, err = f.stream.CheckSchema(ctx, before)
		return err
	})
	next, delta, err := f.advance(ctx, batch)
	checkErr := <-checked
	if err != nil {
		if is[*cdc.SchemaChange](checkErr) {
			return checkErr // it names the cause
		}
		return rebuildRequiredError{err}
	}
	f.moveHead(next, shared)
	if err := f.adopt(fingerprint, checkErr); err != nil {
		f.unsent = delta
		return err
	}
	f.publish(delta, nil)
	f.hooks.reached("batch published")
	if f.durable.rowsBehind >= journalRows/2 {
		return f.confirm(ctx)
	}
	return nil
}

// advance evaluates a batch on top of the head.
func (f *follower) advance(ctx context.Context, batch *cdc.Batch) (*version, *access.Delta, error) {
	began := time.Now()
	tables, changes, err := applyTransactions(f.head.state.Tables(), f.projection, batch.Transactions)
	if err != nil {
		return nil, nil, err
	}
	f.hooks.reached("batch received")
	next, delta, err := f.evaluate(ctx, tables, batch.Mark)
	if err != nil {
		return nil, nil, err
	}
	f.durable.rowsBehind += changes
	f.backlog.rows += int64(changes)
	f.backlog.work += max(0, time.Since(began)-batchOverhead)
	f.meter.count(func(m *counters) {
		m.Batches++
		m.Transactions += uint64(len(batch.Transactions))
		m.RowChanges += uint64(changes)
	})
	return next, delta, nil
}

func (w *writer) evaluate(ctx context.Context, tables *evaluator.Tables, mark cdc.Mark) (next *version, delta *access.Delta, err error) {
	defer contain(&err)
	next, change, err := w.head.advance(ctx, tables, mark)
	delta = &access.Delta{}
	if change != nil && !w.readState.Load().freshAsOf.IsZero() { // until then there are no readers to tell
		*delta = change.Update()
	}
	return next, delta, err
}

// meanwhile runs work on another goroutine.
func meanwhile(work func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- work() }()
	return result
}

func (w *writer) moveHead(head *version, batch *sharedBatch) {
	w.head = head
	w.catchUpBuffers.advance(head, batch)
}

// publish shows the head to readers. delta leads there from the head shown before, and is nil if only the standing changes.
func (w *writer) publish(delta *access.Delta, change func(*readState)) {
	var reached time.Time
	for len(w.watermarks) > 0 && w.watermarks[0].position <= w.head.mark.Position {
		reached, w.watermarks = w.watermarks[0].began, w.watermarks[1:]
	}
	if w.pending != nil && !reached.IsZero() {
		w.startUpkeep(order{policy: *w.pending, force: true})
	}
	current := w.stand(func(s *readState) {
		if change != nil {
			change(s)
		}
		first := s.freshAsOf.IsZero() || s.version.generation != w.head.generation
		if s.version = w.head; w.pending != nil {
			s.state, s.reason = access.Building, "the policy changed while the worker was down"
		} else if !reached.IsZero() {
			s.freshAsOf, s.lastFreshAsOf, s.reason = reached, reached, ""
		}
		switch {
		case s.freshAsOf.IsZero():
			delta = nil
		case first:
			s.sequence, delta = 0, &access.Delta{}
		case delta != nil:
			s.sequence++
		}
	})
	if delta == nil {
		return
	}
	delta.Stamp = current.stamp()
	w.subscribers.notify(*delta)
	if current.sequence == 0 {
		if cache, sets := w.storage.cache, w.head.sets; !w.answered { // a restart does not wait for this, as a build does
			w.helpers.Go(func() { cache.Warm(w.life, sets) })
		}
		w.answered, w.cause = true, nil
		w.log.Info("the index is ready", "position", delta.Stamp.Position, "generation", delta.Stamp.Generation)
	}
}

// startUpkeep has the head replaced while it goes on following, unless that is under way or has just failed.
func (w *writer) startUpkeep(o order) {
	if w.backgroundReindex != nil || time.Now().Before(w.upkeepAfter) {
		return
	}
	result := make(chan error, 1)
	w.backgroundReindex = result
	w.helpers.Go(func() { result <- w.replaceUnasked(w.life, o) })
}

func (w *writer) finishUpkeep(result error) error {
	w.backgroundReindex = nil
	switch {
	case result == nil, errors.Is(result, errReplaced):
		return nil
	case w.pending == nil:
		w.upkeepAfter = time.Now().Add(10 * longestPause)
		w.meter.count(func(m *counters) { m.Errors++ })
		w.log.Error("cannot copy the columns that some users' restrictions now read", "error", result)
		return nil
	case is[policyError](result):
		return result
	}
	return rebuildRequiredError{result} // a build from nothing needs no second slot
}

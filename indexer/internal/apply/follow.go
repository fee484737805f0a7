package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

// stream is one replication connection, with what the loop knows only while that is open.
type stream struct {
	*cdc.Stream
	// idleMark is the newest LSN received without changes to our tables. Publishing an LSN costs a catalog query and a
	// NATS message, so this one is published only on the timer or for a waiting reader.
	idleMark cdc.Mark
	pace     pacer
}

// follow applies the stream until something fails.
func (l *Loop) follow(ctx context.Context) error {
	opened, err := l.config.Source.Stream(ctx, l.head.Origin, l.head.Mark)
	if err != nil {
		return err
	}
	s := &stream{Stream: opened}
	defer s.Close()
	defer context.AfterFunc(ctx, s.Close)() // a check on a silent connection must not delay a shutdown
	if err := l.adoptOrigin(s.Origin()); err != nil {
		return err
	}
	ticker := time.NewTicker(l.config.CheckEvery)
	defer ticker.Stop()
	quickTicker := time.NewTicker(quickCheckEvery)
	defer quickTicker.Stop()
	filler := newFiller(l.config.Meter)
	defer filler.rest()
	for err = l.check(ctx, s); err == nil; {
		if err := l.checkpointIfDue(ctx); err != nil {
			return err
		}
		l.startBackgroundWork(ctx)
		select {
		case <-s.Ready():
			err = l.poll(ctx, s)
		case <-l.config.Reads.CheckRequests():
			err = l.check(ctx, s)
		case <-quickTicker.C:
			if l.head.State.ReadsClock() || l.isBehind() {
				err = l.check(ctx, s)
			}
		case <-ticker.C:
			err = l.tick(ctx, s)
		case result := <-l.persister.CheckpointDone():
			err = l.persister.FinishCheckpoint(result)
		case <-filler.due(l.head):
			err = l.fill(ctx, filler)
		case request := <-l.handOvers:
			err = l.takeOver(s, request)
		case result := <-l.background.done:
			err = l.finishBackgroundWork(result)
		case <-l.background.due:
		case <-l.config.Reads.RepairRequests():
			l.background.hurry()
		case err = <-l.persister.Storage().Damage():
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// adoptOrigin moves the head to the history that a stream comes from. After a failover with no loss that is a new timeline.
func (l *Loop) adoptOrigin(origin cdc.Origin) error {
	if origin == l.head.Origin {
		return nil
	}
	head, definition := *l.head, l.head.Definition
	definition.Origin = origin
	head.Generation = version.NewGeneration(head.Storage, definition)
	l.setHead(&head, nil)
	return l.persister.Diverge(nil)
}

// poll takes what has arrived. A position with no transactions is published only if a watermark waits for it.
func (l *Loop) poll(ctx context.Context, s *stream) error {
	time.Sleep(time.Until(s.pace.next()))
	batch, err := s.Poll()
	if batch == nil {
		return err
	}
	if len(batch.Transactions) > 0 {
		return l.apply(ctx, s, batch)
	}
	s.idleMark = batch.Mark
	if len(l.watermarks) == 0 || s.idleMark.Position < l.watermarks[0].Due() || s.idleMark.Position <= l.head.Mark.Position {
		return nil
	}
	fingerprint, err := s.Inspect(ctx, l.fingerprint)
	if err != nil {
		return err
	}
	l.adopt(fingerprint)
	return l.publish(ctx, l.skipIdle(s), nil)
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
	began := clock.Now()
	seen, err := s.Watermark(ctx)
	if err == nil {
		err = l.shortcut(seen.Detour)
	}
	if err != nil {
		return err
	}
	fingerprint, err := s.Inspect(ctx, l.fingerprint)
	if err != nil {
		return err
	}
	l.adopt(fingerprint)
	l.watermarks = append(l.watermarks, watermark{seen, began})
	return l.publish(ctx, l.skipIdle(s), func(s *readstate.State) {
		if s.Phase == access.Failed {
			l.config.Log.Info("following PostgreSQL again")
		}
		s.Checked, s.ServerPosition, s.RetainedWAL = began, seen.Position, seen.RetainedWAL
		if s.Phase, s.Reason = access.CatchingUp, ""; s.FreshAsOf.IsZero() {
			s.Reason = catchingUp
		}
	})
}

func (l *Loop) tick(ctx context.Context, s *stream) error {
	if err := l.check(ctx, s); err != nil {
		return err
	}
	return l.confirm(s)
}

// confirm makes the head durable if it can be, and lets PostgreSQL forget the log up to what is.
func (l *Loop) confirm(s *stream) error {
	storable, err := l.storable()
	if err == nil && storable {
		err = l.persister.MakeDurable(l.head)
	}
	if err == nil {
		s.Confirm(l.persister.Durable().Position)
	}
	return err
}

func (l *Loop) checkpointIfDue(ctx context.Context) error {
	if storable, err := l.storable(); !storable || err != nil {
		return err
	}
	return l.persister.StartCheckpointIfDue(ctx, l.head)
}

package indexer

import (
	"context"
	"errors"
	"time"
)

// A checkpoint is due when replaying the journal would slow a restart, or the journal has grown large.
const (
	backlogRows    = 20_000
	backlogShare   = 25 // or one row in so many, if that is more
	backlogBytes   = 64 << 20
	backlogRecords = 50_000
	backlogWork    = 3 * time.Second
	// batchOverhead is the part of each batch's time that a replay of all of them at once does not spend again.
	batchOverhead = 2 * time.Millisecond
)

// backlog is what a restart would have to replay.
type backlog struct {
	rows, bytes, records int64
	work                 time.Duration
	// urgent asks for a checkpoint however small the rest is.
	urgent bool
}

// saving is a checkpoint that runs beside the writer.
type saving struct {
	*checkpoint
	cancel context.CancelFunc
	done   chan error
}

func (w *writer) newCheckpoint(v *version) *checkpoint {
	return &checkpoint{version: v, fingerprint: w.fingerprint, record: w.storage.LastRecord(), image: w.image}
}

func (ix *Indexer) save(proceed func() error, c *checkpoint) (err error) {
	defer contain(&err)
	if err := c.write(proceed); err != nil {
		return err
	}
	ix.hooks.reached("checkpoint written")
	if err := c.commit(); err != nil {
		return err
	}
	ix.hooks.reached("checkpoint committed")
	ix.meter.count(func(m *counters) { m.Checkpoints++ })
	return nil
}

func (w *writer) checkpointIsDue() bool {
	b := w.backlog
	return b.urgent || w.head.sets.Deep() || b.bytes >= backlogBytes || b.records >= backlogRecords || b.work >= backlogWork ||
		b.rows >= backlogRows && b.rows >= w.head.rows()/backlogShare
}

func (w *writer) checkpointIfDue(ctx context.Context) error {
	if w.saving != nil || !w.checkpointIsDue() {
		return nil
	}
	// Each journal record leads from the one before, so a checkpoint must stand exactly where one ends.
	if err := w.makeDurable(ctx); err != nil || !w.checkpointIsDue() {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	s := &saving{checkpoint: w.newCheckpoint(w.head), cancel: cancel, done: make(chan error, 1)}
	w.saving, w.backlog = s, backlog{}
	go func() { s.done <- w.save(paced(ctx), s.checkpoint) }()
	return nil
}

// saved receives when the running checkpoint ends. With none running, it never does.
func (w *writer) saved() <-chan error {
	if w.saving == nil {
		return nil
	}
	return w.saving.done
}

// finishSaving takes the result of the running checkpoint, and moves the head onto the sets that it flattened.
func (w *writer) finishSaving(result error) error {
	s := w.saving
	s.cancel()
	w.saving = nil
	if result != nil {
		w.backlog.urgent = true
		if errors.Is(result, context.Canceled) {
			return nil
		}
		return result
	}
	head := *w.head
	head.sets = head.sets.Rebase(s.version.sets, s.flat)
	w.image = s.image
	w.moveHead(&head, nil)
	w.storage.cache.Forget(s.version.sets, s.flat)
	return nil
}

// stopSaving returns once no checkpoint runs, so that none can commit after the caller's own.
func (w *writer) stopSaving() error {
	if w.saving == nil {
		return nil
	}
	w.saving.cancel()
	return w.finishSaving(<-w.saving.done)
}

// saveNow makes a version durable by a checkpoint alone, and returns it with flat sets. No other checkpoint may be running.
func (w *writer) saveNow(ctx context.Context, c *checkpoint) (*version, error) {
	if err := w.save(ctx.Err, c); err != nil {
		return nil, err
	}
	flat := *c.version
	flat.sets = c.flat
	w.image, w.fingerprint, w.durable, w.backlog = c.image, c.fingerprint, durableAt(&flat), backlog{}
	return &flat, nil
}

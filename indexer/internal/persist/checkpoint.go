package persist

import (
	"context"
	"errors"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// A checkpoint is due when replaying the journal would slow a restart, or the journal has grown large.
const (
	backlogRows    = 20_000
	backlogShare   = 25 // or one row in so many, if that is more
	backlogBytes   = 64 << 20
	backlogRecords = 50_000
	backlogWork    = 3 * time.Second
	// batchOverhead is the fixed cost of a batch. A replay evaluates all batches as one, so it pays that only once.
	batchOverhead = 2 * time.Millisecond
)

// backlog is what a restart would have to replay.
type backlog struct {
	rows, bytes, records int64
	work                 time.Duration
	// urgent asks for a checkpoint however small the rest is.
	urgent bool
}

// saving is a checkpoint that runs beside the apply loop.
type saving struct {
	*checkpoint
	cancel context.CancelFunc
	done   <-chan error
	// rejoins says that the checkpoint is of a head that had diverged. The journal goes on from it.
	rejoins bool
}

func (p *Persister) newCheckpoint(v *version.Version) *checkpoint {
	return &checkpoint{version: v, fingerprint: p.fingerprint, record: p.storage.LastRecord(), image: p.image}
}

// save touches only the checkpoint, the store and the meter, so it may run on another goroutine.
func (p *Persister) save(proceed func() error, c *checkpoint) (err error) {
	defer work.Recover(&err)
	if err := c.write(proceed); err != nil {
		return err
	}
	p.meter.Reached("checkpoint written")
	if err := c.commit(); err != nil {
		return err
	}
	p.meter.Reached("checkpoint committed")
	p.meter.Count(func(c *access.Counters) { c.Checkpoints++ })
	return nil
}

func (p *Persister) checkpointIsDue(head *version.Version) bool {
	b := p.backlog
	return b.urgent || b.bytes >= backlogBytes || b.records >= backlogRecords || b.work >= backlogWork ||
		b.rows >= backlogRows && b.rows >= head.Rows()/backlogShare
}

// StartCheckpointIfDue may start a checkpoint in the background. The caller passes what [Persister.CheckpointDone]
// then receives to [Persister.FinishCheckpoint].
func (p *Persister) StartCheckpointIfDue(ctx context.Context, head *version.Version) error {
	if p.saving != nil || !p.checkpointIsDue(head) {
		return nil
	}
	// Each journal record leads on from the one before, so a checkpoint must stand exactly where one ends.
	if err := p.MakeDurable(head); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	c := p.newCheckpoint(head)
	proceed := work.Paced(ctx)
	if p.diverged {
		proceed = ctx.Err // PostgreSQL keeps its log until this one is done
	}
	p.saving = &saving{checkpoint: c, cancel: cancel, done: work.Go(func() error { return p.save(proceed, c) }), rejoins: p.diverged}
	p.backlog = backlog{}
	return nil
}

// CheckpointDone receives the result of the background checkpoint. With none running, it never receives.
func (p *Persister) CheckpointDone() <-chan error {
	if p.saving == nil {
		return nil
	}
	return p.saving.done
}

// FinishCheckpoint takes the result of the background checkpoint.
func (p *Persister) FinishCheckpoint(result error) error {
	s := p.saving
	s.cancel()
	if p.saving = nil; result == nil {
		if p.image = s.image; s.rejoins {
			p.durable, p.diverged = durableAt(s.version), false
		}
		return nil
	}
	if p.backlog.urgent = true; errors.Is(result, context.Canceled) {
		return nil
	}
	return result
}

// StopCheckpoint returns once no checkpoint runs, so that none can commit after one that the caller makes.
func (p *Persister) StopCheckpoint() error {
	if p.saving == nil {
		return nil
	}
	p.saving.cancel()
	return p.FinishCheckpoint(<-p.saving.done)
}

// Flush checkpoints the head, which may be nil, if the next start would otherwise have something to replay.
func (p *Persister) Flush(ctx context.Context, head *version.Version) error {
	if err := p.StopCheckpoint(); err != nil || head == nil || p.backlog == (backlog{}) && !p.diverged {
		return err
	}
	return p.saveNow(ctx, p.newCheckpoint(head))
}

// Copy goes with a version of which some tables are not later versions of the old head's.
type Copy struct {
	// Tables lists those tables.
	Tables []schema.OID
	// Image is what [StoreTables] wrote of them ahead of the checkpoint, if anything.
	Image Image
}

// Replace checkpoints the first version of a new generation, which becomes the head if there is no error.
// copied may be nil. No other checkpoint may be running.
func (p *Persister) Replace(ctx context.Context, v *version.Version, fingerprint *cdc.Fingerprint, copied *Copy) error {
	return p.saveNow(ctx, &checkpoint{version: v, fingerprint: fingerprint, record: p.storage.LastRecord(), image: p.image.after(copied)})
}

func (p *Persister) saveNow(ctx context.Context, c *checkpoint) error {
	if err := p.save(ctx.Err, c); err != nil {
		return err
	}
	p.image, p.fingerprint, p.durable, p.backlog, p.diverged = c.image, c.fingerprint, durableAt(c.version), backlog{}, false
	return nil
}

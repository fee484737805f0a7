package indexer

import (
	"context"

	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
)

// scheduledSample is how many users a scheduled verify compares.
const scheduledSample = 5

// Reindex reads the policy file again, builds a generation for it beside the running one, and returns once that answers.
// If it fails or ctx ends, the running generation stays. A second Reindex meanwhile gets access.Busy. progress may be nil.
func (ix *Indexer) Reindex(ctx context.Context, options access.ReindexOptions, progress func(access.Progress)) (access.ReindexReport, error) {
	ctx, done := ix.operate(ctx)
	defer done()
	return ix.reindexer.Reindex(ctx, options, progress)
}

// Plan says who would gain and lose what under a candidate policy, on live data. It changes nothing. name is for messages.
func (ix *Indexer) Plan(ctx context.Context, name string, policy []byte) (access.PlanReport, error) {
	ctx, done := ix.operate(ctx)
	defer done()
	return ix.reindexer.Plan(ctx, name, policy)
}

// Verify compares the index with PostgreSQL's own answers at one position, while writes go on. It needs a free replication slot.
func (ix *Indexer) Verify(ctx context.Context, options access.VerifyOptions) (access.VerifyReport, error) {
	ctx, done := ix.operate(ctx)
	defer done()
	return ix.verifier.Verify(ctx, options)
}

func (ix *Indexer) verifyOnSchedule() {
	work.Every(ix.life, ix.config.VerifyEvery, func() {
		if _, err := ix.reads.Ready(); err != nil {
			return
		}
		_, err := ix.Verify(ix.life, access.VerifyOptions{Sample: scheduledSample, Repair: true})
		if err != nil && ix.life.Err() == nil {
			ix.meter.Count(func(c *access.Counters) { c.Errors++ })
			ix.config.Logger.Warn("the scheduled verify failed", "error", err)
		}
	})
}

// operate ties an admin operation to the worker's life. The caller must call done.
func (ix *Indexer) operate(ctx context.Context) (_ context.Context, done func()) {
	ix.operating.RLock()
	ctx, cancel := context.WithCancelCause(ctx)
	stopped := func() { cancel(access.Errorf(access.Unavailable, "the worker has stopped")) }
	if ix.life.Err() != nil {
		stopped()
	}
	unlink := context.AfterFunc(ix.life, stopped)
	return ctx, func() {
		unlink()
		cancel(nil)
		ix.operating.RUnlock()
	}
}

package indexer

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// rebuild makes a head when there is none, for the policy in force or, at a start, the file's.
func (w *writer) rebuild(ctx context.Context) error {
	policy, name, reason := w.inForce, "build", "it is being built"
	if w.pending != nil {
		policy = *w.pending
	}
	if w.cause != nil {
		name, reason = "rebuild", "it is being rebuilt: "+w.cause.Error()
	}
	t := w.startTask(name, w.config.Progress)
	defer t.finish()
	_, err := w.buildAnew(ctx, t, policy, reason)
	if err == nil && w.cause != nil {
		w.meter.count(func(m *counters) { m.Rebuilds++ })
	}
	return err
}

// buildAnew replaces the slot, and makes the head from its snapshot.
func (w *writer) buildAnew(ctx context.Context, t *task, policy access.PolicyVersion, reason string) (*build, error) {
	began := time.Now()
	catalog, err := w.source.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	b, err := w.compile(t, w.storage, w.config.PolicyFile, policy, catalog)
	if err != nil {
		return nil, err
	}
	err = b.copy(ctx, func(needs []schema.Selection) (*cdc.Snapshot, error) {
		if err := w.source.Publish(ctx, needs); err != nil {
			return nil, err
		}
		w.stand(func(s *readState) { s.state, s.reason = access.Building, reason })
		// No restart may pair the old checkpoint with the new slot.
		if err := w.storage.Forget(); err != nil {
			return nil, err
		}
		snapshot, err := w.source.Snapshot(ctx, cdc.NewSlot, needs)
		w.reached = w.reached || err == nil
		return snapshot, err
	})
	if err != nil {
		return nil, err
	}
	if err := b.admit(w.inForce); err != nil {
		return nil, err
	}
	if err := b.evaluateAndStore(ctx); err != nil {
		return nil, err
	}
	t.begin(access.Saving, 0)
	head, err := w.saveNow(ctx, &checkpoint{version: b.version, fingerprint: b.fingerprint, record: w.storage.LastRecord(), image: b.image})
	if err != nil {
		return nil, err
	}
	w.storage.cache.Warm(ctx, head.sets)
	w.pending = nil
	w.putInForce(head.Policy)
	w.begin(head)
	w.trim(ctx, head.Selections)
	w.log.Info("built the index", "rows", head.rows(), "sets", b.built, "took", time.Since(began).Round(time.Millisecond))
	return b, nil
}

// revival is a reindex for a worker that has no index, as when its policy no longer fits the schema.
type revival struct {
	ctx    context.Context
	task   *task
	policy access.PolicyVersion
	// build is set when done receives nil.
	build *build
	done  chan error
}

func (w *writer) revive(r *revival) (err error) {
	r.build, err = w.buildAnew(r.ctx, r.task, r.policy, "it is being built for a reindex")
	return err
}

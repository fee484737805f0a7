package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// rebuild makes a head when there is none, for the policy in force or, at a start, the file's.
func (l *Loop) rebuild(ctx context.Context) error {
	policy, name, reason := l.inForce, "build", "it is being built"
	if l.pending != nil {
		policy = *l.pending
	}
	if l.rebuildCause != nil {
		name, reason = "rebuild", "it is being rebuilt: "+l.rebuildCause.Error()
	}
	task := l.config.Meter.Start(name, l.config.Progress)
	defer task.Finish()
	_, err := l.buildAnew(ctx, task, policy, reason)
	if err == nil && l.rebuildCause != nil {
		l.config.Meter.Count(func(c *access.Counters) { c.Rebuilds++ })
	}
	return err
}

// buildAnew replaces the slot, and makes the head from its snapshot. reason is what readers are told meanwhile.
func (l *Loop) buildAnew(ctx context.Context, task *meter.Task, policy access.PolicyVersion, reason string) (*build.Build, error) {
	source := l.config.Source
	b, err := l.buildFrom(ctx, task, policy, func(needs []schema.Selection) (*cdc.Snapshot, error) {
		if err := source.Publish(ctx, needs); err != nil {
			return nil, err
		}
		l.config.Reads.Update(func(s *readstate.State) { s.Phase, s.Reason = access.Building, reason })
		// No restart may pair the old checkpoint with the new slot.
		if err := l.persister.Storage().Forget(); err != nil {
			return nil, err
		}
		snapshot, err := source.Snapshot(ctx, cdc.NewSlot, needs)
		l.madeSlot = l.madeSlot || err == nil
		return snapshot, err
	})
	if err == nil {
		l.config.Builder.Trim(ctx, b.Version.Selections)
	}
	return b, err
}

// buildFrom makes and stores the head from a snapshot that take gives.
func (l *Loop) buildFrom(ctx context.Context, task *meter.Task, policy access.PolicyVersion, take func([]schema.Selection) (*cdc.Snapshot, error)) (*build.Build, error) {
	began, builder := time.Now(), l.config.Builder
	catalog, err := l.config.Source.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	b, err := builder.Compile(task, l.persister.Storage(), builder.PolicyFile, policy, catalog)
	if err != nil {
		return nil, err
	}
	if err := b.Copy(ctx, take); err != nil {
		return nil, err
	}
	if err := b.Admit(l.inForce); err != nil {
		return nil, err
	}
	if err := b.EvaluateAndStore(ctx); err != nil {
		return nil, err
	}
	task.Begin(access.Saving, 0)
	head := b.Version
	if err := l.persister.Replace(ctx, head, b.Copied); err != nil {
		return nil, err
	}
	l.pending = nil
	l.putInForce(head.Policy)
	l.begin(head)
	l.config.Log.Info("built the index", "rows", head.Rows(), "sets", b.Sets.Built, "took", time.Since(began).Round(time.Millisecond))
	return b, nil
}

// buildRequest asks a loop that has no index to build one for a policy.
type buildRequest struct {
	ctx    context.Context
	task   *meter.Task
	policy access.PolicyVersion
	// build is set when done receives nil.
	build *build.Build
	done  chan error
}

// BuildIfEmpty is a reindex for a worker with no index, as when its policy no longer fits the schema. It waits for the
// loop to be between two attempts and without a head. If giveUp is closed first, it returns nil and no error.
func (l *Loop) BuildIfEmpty(ctx context.Context, task *meter.Task, policy access.PolicyVersion, giveUp <-chan struct{}) (*build.Build, error) {
	request := &buildRequest{ctx: ctx, task: task, policy: policy, done: make(chan error, 1)}
	select {
	case l.builds <- request:
		err := <-request.done
		return request.build, err
	case <-giveUp:
		return nil, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

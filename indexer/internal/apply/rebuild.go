package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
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
	_, err := l.buildAnew(ctx, task, build.Candidate{PolicyVersion: policy, InForce: policy.Hash == l.inForce.Hash}, reason)
	if err == nil && l.rebuildCause != nil {
		l.config.Meter.Count(func(c *access.Counters) { c.Rebuilds++ })
	}
	return err
}

// buildAnew replaces the slot, and makes the head from its snapshot. reason is what readers are told meanwhile.
func (l *Loop) buildAnew(ctx context.Context, task *meter.Task, policy build.Candidate, reason string) (*build.Build, error) {
	source := l.config.Source
	b, err := l.buildFrom(ctx, task, policy, func(b *build.Build) (*cdc.Snapshot, error) {
		if err := b.Publish(ctx); err != nil {
			return nil, err
		}
		l.config.Reads.Update(func(s *readstate.State) { s.Phase, s.Reason = access.Building, reason })
		// No restart may pair the old checkpoint with the new slot.
		if err := l.persister.Storage().Forget(); err != nil {
			return nil, err
		}
		snapshot, err := source.Snapshot(ctx, cdc.NewSlot, b.Needs())
		l.madeSlot = l.madeSlot || err == nil
		return snapshot, err
	})
	if err == nil {
		l.config.Builder.Trim(ctx, b.Version.Selections)
	}
	return b, err
}

// buildFrom makes and stores the head from a snapshot that take gives.
func (l *Loop) buildFrom(ctx context.Context, task *meter.Task, policy build.Candidate, take func(*build.Build) (*cdc.Snapshot, error)) (*build.Build, error) {
	began := time.Now()
	b, err := l.config.Builder.Compile(ctx, task, l.persister.Storage(), policy, nil)
	if err != nil {
		return nil, err
	}
	if err := b.Copy(ctx, func() (*cdc.Snapshot, error) { return take(b) }); err != nil {
		return nil, err
	}
	if err := b.Admit(l.inForce); err != nil {
		return nil, err
	}
	l.config.Meter.Count(func(c *access.Counters) { c.Copies++ })
	if err := b.EvaluateAndStore(ctx); err != nil {
		return nil, err
	}
	task.Begin(access.Saving, 0)
	head := b.Version
	if err := l.persister.Replace(ctx, head, b.Fingerprint, &b.Replaced); err != nil {
		return nil, err
	}
	l.pending, l.lastBuild = nil, buildTime{time.Since(began), head.Rows()}
	l.putInForce(head.Policy)
	l.begin(head, b.Fingerprint)
	l.config.Log.Info("built the index", "rows", head.Rows(), "sets", b.Sets.Built, "took", l.lastBuild.took.Round(time.Millisecond))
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

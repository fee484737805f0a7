package indexer

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// A new generation chases the head until one round takes closeEnough, and leaves the last round to the writer.
const (
	closeEnough = 20 * time.Millisecond
	chaseRounds = 8
)

// order says which generation to make.
type order struct {
	// policy with no Hash stands for the one in force.
	policy      access.PolicyVersion
	full, force bool
}

// Reindex reads the policy file again, builds a generation for it beside the running one, and returns once that answers.
// If it fails or ctx ends, the running generation stays. A second Reindex meanwhile gets access.Busy. progress may be nil.
func (ix *Indexer) Reindex(ctx context.Context, options access.ReindexOptions, progress func(access.Progress)) (access.ReindexReport, error) {
	ctx, done := ix.operate(ctx)
	defer done()
	if !offer(ix.reindexing, struct{}{}) {
		return access.ReindexReport{}, access.Errorf(access.Busy, "another reindex is running; wait for it or cancel it, and try again")
	}
	defer func() { <-ix.reindexing }()
	began, t := time.Now(), ix.startTask("reindex", progress)
	defer t.finish()
	policy, err := ix.readPolicy()
	if err != nil {
		return access.ReindexReport{}, err
	}
	b, err := ix.replace(ctx, t, order{policy, options.Full, options.Force})
	if err != nil {
		return access.ReindexReport{}, err
	}
	ix.meter.count(func(m *counters) { m.Reindexes++ })
	snapshot, err := ix.awaitSnapshot(ctx, began, "the new policy, which is in force, to answer", func(*readState) bool { return true })
	if err != nil {
		return access.ReindexReport{}, err
	}
	return access.ReindexReport{
		Stamp: snapshot.stamp, Policy: withoutText(snapshot.Policy()), Copied: b.basis == nil, SetsBuilt: b.built, SetsReused: b.reused,
		Seconds: time.Since(began).Seconds(), Warnings: snapshot.version.state.Warnings(),
	}, nil
}

// replaceUnasked is a reindex that the worker has decided on. It waits for any other.
func (ix *Indexer) replaceUnasked(ctx context.Context, o order) error {
	inForce := ix.readState.Load().version
	if err := takeTurn(ctx, ix.reindexing); err != nil {
		return err
	}
	defer func() { <-ix.reindexing }()
	old := ix.readState.Load().version
	if old == nil || inForce == nil || old.generation != inForce.generation {
		return errReplaced
	}
	if o.policy.Hash == "" {
		o.policy = old.Policy
	}
	t := ix.startTask("rebuild", ix.config.Progress)
	defer t.finish()
	if _, err := ix.buildBeside(ctx, t, o, old); err != nil {
		return err
	}
	ix.meter.count(func(m *counters) { m.Rebuilds++ })
	return nil
}

// replace builds beside the head, or has the writer build if it is waiting with none.
func (ix *Indexer) replace(ctx context.Context, t *task, o order) (*build, error) {
	for called := time.Now(); ; {
		s := ix.readState.Load()
		switch {
		case s.version == nil:
		case s.state == access.Failed:
			return nil, access.Errorf(access.Unavailable, "cannot reindex while the worker is not following PostgreSQL: %s", s.reason)
		case !s.checked.After(called) || !s.freshAsOf.IsZero() && !s.freshAsOf.After(called):
			// The policy is judged on the data as the admin left it, and a schema change must be known by then.
			offer(ix.checkWanted, struct{}{})
		default:
			return ix.buildBeside(ctx, t, o, s.version)
		}
		request := &revival{ctx: ctx, task: t, policy: o.policy, done: make(chan error, 1)}
		select {
		case ix.revivals <- request:
			err := <-request.done
			return request.build, err
		case <-s.superseded:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (ix *Indexer) buildBeside(ctx context.Context, t *task, o order, old *version) (_ *build, err error) {
	defer func() {
		if errors.Is(err, store.ErrDamaged) {
			offer(old.storage.damage, err)
		}
	}()
	catalog, err := ix.source.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	b, err := ix.compile(t, old.storage, ix.config.PolicyFile, o.policy, catalog)
	if err != nil {
		return nil, err
	}
	if !o.full {
		if _, err := b.reuse(old); err != nil {
			return nil, err
		}
	}
	request := &switchRequest{ctx: ctx, build: b, old: old.generation, done: make(chan error, 1)}
	if b.basis == nil {
		if request.catchUpBuffer, err = ix.catchUpBuffers.attach(old.generation); err != nil {
			return nil, err
		}
		defer request.catchUpBuffer.detach()
		defer ix.trimToHead()
		if err := b.copyBeside(ctx, request.catchUpBuffer); err != nil {
			return nil, err
		}
	}
	if err := b.admit(old.Policy); err != nil {
		return nil, err
	}
	if !o.force && b.version.Policy.Hash != old.Policy.Hash && takesLastAdministrator(old, b.version) {
		return nil, badPolicy(errors.New("the policy takes administration from its last holder: " +
			"give some user a role marked `administration: true`, or pass --force"))
	}
	if err := b.evaluateAndStore(ctx); err != nil {
		return nil, err
	}
	t.begin(access.Saving, 0)
	if err := request.chase(); err != nil {
		return nil, err
	}
	return b, ix.handOver(request)
}

func takesLastAdministrator(old, next *version) bool {
	before, _ := old.state.Administrators()
	after, _ := next.state.Administrators()
	return before > 0 && after == 0
}

// trimToHead leaves in the publication what the generation that won needs, whichever that is.
func (ix *Indexer) trimToHead() {
	if head := ix.readState.Load().version; head != nil {
		ix.trim(ix.life, head.Selections)
	}
}

// copyBeside copies from a temporary slot's snapshot, while the tap keeps what the main stream brings.
func (b *build) copyBeside(ctx context.Context, kept *catchUpBuffer) error {
	err := b.copy(ctx, func(needs []schema.Selection) (*cdc.Snapshot, error) {
		if err := b.source.Publish(ctx, needs); err != nil {
			return nil, err
		}
		return b.source.Snapshot(ctx, cdc.TemporarySlot, needs)
	})
	if err != nil {
		return err
	}
	return b.awaitTapped(ctx, kept, b.version.Origin, b.version.mark.Position)
}

// switchRequest asks the writer to make a finished build its head.
type switchRequest struct {
	ctx   context.Context
	build *build
	old   *generation
	// tap is nil when the build shares the old generation's tables.
	catchUpBuffer *catchUpBuffer
	done          chan error
}

// catchUp brings the build to where the head is now.
func (r *switchRequest) catchUp() error {
	b := r.build
	var next *version
	head, err := b.catchUpBuffers.latest(r.old)
	switch {
	case err != nil:
	case r.catchUpBuffer != nil:
		next, err = r.catchUpBuffer.carry(r.ctx, b.version, math.MaxUint64)
	default:
		next, _, err = b.version.advance(r.ctx, head.state.Tables(), head.mark)
	}
	if err == nil {
		b.version = next
	}
	return err
}

func (r *switchRequest) chase() error {
	for range chaseRounds {
		began := time.Now()
		if err := r.catchUp(); err != nil || time.Since(began) < closeEnough {
			return err
		}
	}
	return nil
}

func (ix *Indexer) handOver(r *switchRequest) error {
	ix.hooks.reached("before the switch")
	for {
		s := ix.readState.Load()
		if s.version == nil || s.version.generation != r.old {
			return errReplaced
		}
		select {
		case ix.switches <- r:
			return <-r.done
		case <-s.superseded:
		case <-r.ctx.Done():
			return context.Cause(r.ctx)
		}
	}
}

// switchOver answers a request. Its own error is only for what also harms the old generation.
func (f *follower) switchOver(r *switchRequest) error {
	if err := f.stopSaving(); err != nil {
		r.done <- err
		return err
	}
	head, err := f.saveSuccessor(r)
	if err == nil {
		f.pending, f.projection = nil, cdc.NewProjection(head.Selections)
		f.putInForce(head.Policy)
		f.storage.cache.Forget(f.head.sets, head.sets)
		f.moveHead(head, nil)
		f.publish(nil, nil)
		offer(f.checkWanted, struct{}{}) // a generation that has not answered yet waits for one
	}
	r.done <- err
	if errors.Is(err, store.ErrDamaged) {
		return err
	}
	return nil
}

func (f *follower) saveSuccessor(r *switchRequest) (*version, error) {
	if err := r.catchUp(); err != nil {
		return nil, err
	}
	c := f.newCheckpoint(r.build.version)
	if r.build.basis == nil {
		var err error
		if c.fingerprint, err = f.stream.CheckSchema(r.ctx, r.build.fingerprint); err != nil {
			return nil, err
		}
		c.image = r.build.image
	}
	if err := r.ctx.Err(); err != nil {
		return nil, err
	}
	return f.saveNow(r.ctx, c)
}

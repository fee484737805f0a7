// Package reindex replaces the running generation with no pause in answers, as a blue-green deployment does. It also
// previews what such a replacement would change.
//
// For example, a new policy reads a table that the index lacks. The reindex opens a catch-up buffer, copies the tables
// from a temporary slot's snapshot, and evaluates them, while the old generation goes on answering. It then hands the
// build to the apply loop, which replays the buffered transactions, stores the result and switches readers to it.
package reindex

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/apply"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Config lists the parts that a Reindexer works with.
type Config struct {
	Builder *build.Builder
	Loop    *apply.Loop
	Reads   *readstate.Publisher
	Feed    *catchup.Feed
	Meter   *meter.Meter
	// Progress, which may be nil, hears of the reindexes that the worker decides on by itself.
	Progress func(access.Progress)
	// Life ends when the worker stops. Cleaning up after a cancelled reindex goes on until then.
	Life context.Context
}

// Reindexer runs one reindex and one plan at a time. It is safe for concurrent use.
type Reindexer struct {
	config               Config
	reindexing, planning work.Mutex
}

// New returns an idle Reindexer.
func New(config Config) *Reindexer {
	return &Reindexer{config: config, reindexing: work.NewMutex(), planning: work.NewMutex()}
}

// Reindex builds a generation for the policy file, and returns once that answers. progress may be nil.
func (r *Reindexer) Reindex(ctx context.Context, options access.ReindexOptions, progress func(access.Progress)) (access.ReindexReport, error) {
	if !r.reindexing.TryLock() {
		return access.ReindexReport{}, access.Errorf(access.Busy, "another reindex is running; wait for it or cancel it, and try again")
	}
	defer r.reindexing.Unlock()
	began, task := time.Now(), r.config.Meter.Start("reindex", progress)
	defer task.Finish()
	policy, err := r.config.Builder.ReadPolicy()
	if err != nil {
		return access.ReindexReport{}, err
	}
	b, err := r.replace(ctx, task, policy, options)
	if err != nil {
		return access.ReindexReport{}, err
	}
	r.config.Meter.Count(func(c *access.Counters) { c.Reindexes++ })
	s, err := r.config.Reads.AwaitReady(ctx, began, "the new policy, which is in force, to answer", func(*readstate.State) bool { return true })
	if err != nil {
		return access.ReindexReport{}, err
	}
	return access.ReindexReport{
		Stamp: s.Stamp(), Policy: s.Version.PolicyWithoutText(), Copied: b.Copied != nil, SetsBuilt: b.Sets.Built, SetsReused: b.Sets.Reused,
		Seconds: time.Since(began).Seconds(), Warnings: s.Version.State.Warnings(),
	}, nil
}

// Rebuild is a reindex that the worker has decided on. A policy with no Hash stands for the one in force.
// It waits for any other reindex, and returns catchup.ErrReplaced if that one replaced the generation.
func (r *Reindexer) Rebuild(ctx context.Context, policy access.PolicyVersion, full bool) error {
	before := r.config.Reads.Load().Version
	if err := r.reindexing.Lock(ctx); err != nil {
		return err
	}
	defer r.reindexing.Unlock()
	s := r.config.Reads.Load()
	if before == nil || !s.Shows(before.Generation) {
		return catchup.ErrReplaced
	}
	if policy.Hash == "" {
		policy = s.Version.Policy
	}
	task := r.config.Meter.Start("rebuild", r.config.Progress)
	defer task.Finish()
	if _, err := r.buildBeside(ctx, task, policy, access.ReindexOptions{Full: full, Force: true}, s.Version); err != nil {
		return err
	}
	r.config.Meter.Count(func(c *access.Counters) { c.Rebuilds++ })
	return nil
}

// replace builds beside the head, or has the apply loop build if it has none.
func (r *Reindexer) replace(ctx context.Context, task *meter.Task, policy access.PolicyVersion, options access.ReindexOptions) (*build.Build, error) {
	for called := time.Now(); ; {
		s := r.config.Reads.Load()
		switch {
		case s.Version == nil:
		case s.Phase == access.Failed:
			return nil, access.Errorf(access.Unavailable, "cannot reindex while the worker is not following PostgreSQL: %s", s.Reason)
		case !s.Checked.After(called) || !s.FreshAsOf.IsZero() && !s.FreshAsOf.After(called):
			// The policy must be judged on the data and the schema as the admin left them.
			r.config.Reads.RequestCheck()
		default:
			return r.buildBeside(ctx, task, policy, options, s.Version)
		}
		if b, err := r.config.Loop.BuildIfEmpty(ctx, task, policy, s.Superseded()); b != nil || err != nil {
			return b, err
		}
	}
}

func (r *Reindexer) buildBeside(ctx context.Context, task *meter.Task, policy access.PolicyVersion, options access.ReindexOptions, old *version.Version) (_ *build.Build, err error) {
	defer func() { old.Storage.ReportDamage(err) }()
	builder := r.config.Builder
	catalog, err := builder.Source.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	b, err := builder.Compile(task, old.Storage, builder.PolicyFile, policy, catalog)
	if err != nil {
		return nil, err
	}
	reused := false
	if !options.Full {
		if reused, err = b.Reuse(ctx, old); err != nil {
			return nil, err
		}
	}
	successor := apply.Successor{Build: b, Replaces: old.Generation}
	if !reused {
		if successor.Buffer, err = r.config.Feed.Open(old.Generation); err != nil {
			return nil, err
		}
		defer successor.Buffer.Close()
		defer r.trimToHead()
		if err := r.copyBeside(ctx, b, successor.Buffer); err != nil {
			return nil, err
		}
	}
	if err := b.Admit(old.Policy); err != nil {
		return nil, err
	}
	if !options.Force && policy.Hash != old.Policy.Hash && takesLastAdministrator(old, b.Version) {
		return nil, access.Errorf(access.BadPolicy, "the policy takes administration from its last holder: "+
			"give some user a role marked `administration: true`, or pass --force")
	}
	if err := b.EvaluateAndStore(ctx); err != nil {
		return nil, err
	}
	task.Begin(access.Saving, 0)
	return b, r.config.Loop.HandOver(ctx, successor)
}

func takesLastAdministrator(old, next *version.Version) bool {
	before, _ := old.State.Administrators()
	after, _ := next.State.Administrators()
	return before > 0 && after == 0
}

// trimToHead leaves in the publication what the head needs, whether that is the new generation or still the old.
func (r *Reindexer) trimToHead() {
	if head := r.config.Reads.Load().Version; head != nil {
		r.config.Builder.Trim(r.config.Life, head.Selections)
	}
}

// copyBeside copies from a temporary slot's snapshot, while the buffer keeps what the main stream brings.
func (r *Reindexer) copyBeside(ctx context.Context, b *build.Build, buffer *catchup.Buffer) error {
	source := r.config.Builder.Source
	err := b.Copy(ctx, func(needs []schema.Selection) (*cdc.Snapshot, error) {
		if err := source.Publish(ctx, needs); err != nil {
			return nil, err
		}
		return source.Snapshot(ctx, cdc.TemporarySlot, needs)
	})
	if err != nil {
		return err
	}
	return buffer.Await(ctx, b.Version.Origin, b.Version.Mark.Position)
}

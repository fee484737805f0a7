// Package reindex replaces the running generation with no pause in answers, as a blue-green deployment does. It also
// previews what such a replacement would change, and repairs the tables that a schema change has stopped.
//
// For example, a new policy reads a table that the index lacks. The reindex opens a catch-up buffer, copies that table,
// and evaluates the new rules, while the old generation goes on answering. It then hands the build to the apply loop,
// which replays the buffered transactions, stores the result and switches readers to it.
package reindex

import (
	"context"
	"errors"

	"github.com/allowset/allowset/indexer/internal/apply"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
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
	// widened is held while the publication may have tables that a reindex needs and the head does not.
	widened work.Mutex
}

// New returns an idle Reindexer.
func New(config Config) *Reindexer {
	return &Reindexer{config: config, reindexing: work.NewMutex(), planning: work.NewMutex(), widened: work.NewMutex()}
}

// Reindex builds a generation for the policy file, and returns once that answers. progress may be nil.
func (r *Reindexer) Reindex(ctx context.Context, options access.ReindexOptions, progress func(access.Progress)) (access.ReindexReport, error) {
	if !r.reindexing.TryLock() {
		return access.ReindexReport{}, access.Errorf(access.Busy, "another reindex is running; wait for it or cancel it, and try again")
	}
	defer r.reindexing.Unlock()
	began, task := clock.Now(), r.config.Meter.Start("reindex", progress)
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
		Stamp: s.Stamp(), Policy: s.Version.PolicyWithoutText(), Copied: b.Copied, SetsBuilt: b.Sets.Built, SetsReused: b.Sets.Reused,
		Seconds: clock.Since(began).Seconds(), Warnings: s.Version.Warnings(),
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
	candidate := build.Candidate{PolicyVersion: policy, InForce: policy.Hash == s.Version.Policy.Hash}
	if _, err := r.buildBeside(ctx, task, candidate, access.ReindexOptions{Full: full, Force: true}, s.Version); err != nil {
		return err
	}
	r.config.Meter.Count(func(c *access.Counters) { c.Rebuilds++ })
	return nil
}

// replace builds beside the head, or has the apply loop build if it has none.
func (r *Reindexer) replace(ctx context.Context, task *meter.Task, policy access.PolicyVersion, options access.ReindexOptions) (*build.Build, error) {
	for called := clock.Now(); ; {
		s := r.config.Reads.Load()
		switch {
		case s.Version == nil:
		case s.Phase == access.Failed:
			return nil, access.Errorf(access.Unavailable, "cannot reindex while the worker is not following PostgreSQL: %s", s.Reason)
		case !s.Checked.After(called) || !s.FreshAsOf.IsZero() && !s.FreshAsOf.After(called):
			// The policy must be judged on the data and the schema as the admin left them.
			r.config.Reads.RequestCheck()
		default:
			b, err := r.buildBeside(ctx, task, build.Candidate{PolicyVersion: policy}, options, s.Version)
			if now := r.config.Reads.Load(); !errors.Is(err, catchup.ErrReplaced) || now.Shows(s.Version.Generation) {
				return b, err
			}
			continue // a repair or a rebuild came first
		}
		if b, err := r.config.Loop.BuildIfEmpty(ctx, task, policy, s.Superseded()); b != nil || err != nil {
			return b, err
		}
	}
}

func (r *Reindexer) buildBeside(ctx context.Context, task *meter.Task, policy build.Candidate, options access.ReindexOptions, old *version.Version) (_ *build.Build, err error) {
	defer func() { old.Storage.ReportDamage(err) }()
	buffer, err := r.config.Feed.Open(old.Generation)
	if err != nil {
		return nil, err
	}
	defer buffer.Close()
	b, err := r.config.Builder.Compile(ctx, task, old.Storage, policy, nil)
	if err != nil {
		return nil, err
	}
	if err := r.widened.Lock(ctx); err != nil {
		return nil, err
	}
	defer r.widened.Unlock()
	defer r.trimToHead()
	purpose := build.Reindex
	if options.Full {
		purpose = build.FullReindex
	}
	fork, err := b.Beside(ctx, buffer, purpose)
	if err != nil {
		return nil, err
	}
	if fork.Tables == nil {
		buffer.Close()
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
	r.countCopy(b)
	return b, r.config.Loop.HandOver(ctx, &apply.Successor{Version: b.Version, Fork: fork, Fingerprint: b.Fingerprint, Replaced: &b.Replaced})
}

func (r *Reindexer) countCopy(b *build.Build) {
	if b.Copied {
		r.config.Meter.Count(func(c *access.Counters) { c.Copies++ })
	}
}

// Repair compiles the policy in force on the catalog as it is now, and brings back the stopped tables that it can.
// It does not wait for a reindex, which may take long: the one that finishes second starts again.
// It leaves the parts to be made afterwards, since answers are right without them.
func (r *Reindexer) Repair(ctx context.Context) error {
	old := r.config.Reads.Load().Version
	if old == nil {
		return catchup.ErrReplaced
	}
	buffer, err := r.config.Feed.Open(old.Generation)
	if err != nil {
		return err
	}
	defer buffer.Close()
	task := r.config.Meter.Start("rebuild", r.config.Progress)
	defer task.Finish()
	b, err := r.config.Builder.Compile(ctx, task, old.Storage, build.Candidate{PolicyVersion: old.Policy, InForce: true}, nil)
	if err != nil {
		return err
	}
	fork, err := b.Beside(ctx, buffer, build.Repair)
	if err != nil {
		return err
	}
	r.countCopy(b)
	err = r.config.Loop.HandOver(ctx, &apply.Successor{
		Version: b.Version, Fork: fork, Fingerprint: b.Fingerprint, Replaced: &b.Replaced, Repair: true, Changed: b.KeepID(),
	})
	if err != nil {
		return err
	}
	if b.Copied {
		r.config.Meter.Count(func(c *access.Counters) { c.Rebuilds++ })
	}
	if r.widened.TryLock() { // Otherwise the reindex trims when it ends.
		defer r.widened.Unlock()
		r.trimToHead()
	}
	return nil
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

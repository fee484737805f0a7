// Package build makes the first version of a generation: it compiles a policy, gets the tables, and makes the parts of the sets.
//
// The steps of a [Build] are [Builder.Compile], then [Build.Reuse] or [Build.Copy], then [Build.Admit] and
// [Build.Evaluate]. For example, an edit adds an update rule that reads only columns which the index has. Reuse takes
// the running version's tables, and Evaluate makes the parts of the new rule and shares the others. Had the rule read a
// new column, Reuse would report false, and Copy would load the tables from PostgreSQL.
package build

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/datadir"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/persist"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Builder has what all the builds of one worker share. It never changes.
type Builder struct {
	Source     *cdc.Source
	PolicyFile string
	// Shard names the protected tables to index. Nil means all.
	Shard []string
	Slot  string
	Meter *meter.Meter
	Log   *slog.Logger
	// KeepSnapshots leaves it to the callers of Copy to close their snapshots.
	KeepSnapshots bool
}

// ReadPolicy reads the policy file as it is now.
func (b *Builder) ReadPolicy() (access.PolicyVersion, error) {
	source, err := os.ReadFile(b.PolicyFile)
	if err != nil {
		return access.PolicyVersion{}, access.Errorf(access.BadPolicy, "cannot read the policy: %w", err)
	}
	return access.PolicyVersion{Hash: datadir.Hash(source), Source: source}, nil
}

// Trim takes out of the publication the tables that a new copy left out. A failure is only logged.
func (b *Builder) Trim(ctx context.Context, kept []schema.Selection) {
	if err := b.Source.Trim(ctx, kept); err != nil && ctx.Err() == nil {
		b.Log.Warn("cannot take unused tables out of the publication", "error", err)
	}
}

// Build is a generation in the making. One goroutine at a time may use it.
type Build struct {
	// Version fills in step by step.
	Version *version.Version
	// Copied is nil unless the tables were copied from PostgreSQL.
	Copied *persist.Copy
	// Sets is filled in by Evaluate.
	Sets SetCounts

	builder *Builder
	task    *meter.Task
	program *evaluator.Program
	// needs is what a copy must hold. It grows when the data leads a user into a text that reads more.
	needs []schema.Selection
	// basis is a version of the same tables whose derived columns and parts may be reused, or nil.
	basis *version.Version
}

// SetCounts counts users' sets, one for each view: those whose formula is new, and those whose formula the basis had.
type SetCounts struct{ Built, Reused int64 }

// Compile starts a build that will go to a storage. name stands for the policy in messages.
func (b *Builder) Compile(task *meter.Task, into *version.Storage, name string, policy access.PolicyVersion, catalog *schema.Catalog) (*Build, error) {
	program, err := evaluator.Compile(name, policy.Source, catalog, b.Shard)
	if err != nil {
		return nil, access.Errorf(access.BadPolicy, "%w", err)
	}
	program.CountReads(into.PartReads)
	generation := version.NewGeneration(into, version.Definition{Policy: policy, Shard: b.Shard, Catalog: catalog, Slot: b.Slot})
	return &Build{Version: &version.Version{Generation: generation}, builder: b, task: task, program: program, needs: program.Needs()}, nil
}

// start runs the program on tables. It reports false, and widens the needs, if some user's text reads more than they hold.
// donor, which may be nil, gives what it has derived already.
func (b *Build) start(ctx context.Context, tables *evaluator.Tables, donor *evaluator.State) (enough bool, err error) {
	defer work.Recover(&err)
	v := b.Version
	b.task.Begin(access.Evaluating, 0)
	if v.State, err = b.program.Resume(ctx, tables, donor, b.task.At); err != nil {
		return false, err
	}
	v.Selections = tables.Selections()
	missing := v.State.Missing()
	b.needs = mergeSelections(b.needs, missing)
	return len(missing) == 0, nil
}

// Reuse starts on another version's tables, and reports whether they will do.
func (b *Build) Reuse(ctx context.Context, basis *version.Version) (bool, error) {
	if !basis.State.Tables().Covers(b.needs) || !sameConstraints(basis.Selections, b.needs) {
		return false, nil
	}
	enough, err := b.start(ctx, basis.State.Tables(), basis.State)
	if enough {
		b.basis, b.Version.Mark, b.Version.Origin = basis, basis.Mark, basis.Origin
	}
	return enough, err
}

// Copy starts on the tables of a snapshot from take. It takes another for as long as the rows lead users into texts that read more,
// and whenever one has given way to the application's DDL.
func (b *Build) Copy(ctx context.Context, take func([]schema.Selection) (*cdc.Snapshot, error)) error {
	for {
		var estimate int64
		for _, need := range b.needs {
			estimate += max(0, need.Table.EstimatedRows)
		}
		b.task.Begin(access.Copying, estimate)
		snapshot, err := take(b.needs)
		if err != nil {
			return err
		}
		tables, err := b.load(ctx, snapshot)
		if errors.Is(err, cdc.ErrGaveWay) {
			continue
		} else if err != nil {
			return err
		}
		b.Version.Mark, b.Version.Origin, b.Copied = snapshot.Mark, snapshot.Origin, &persist.Copy{Fingerprint: snapshot.Fingerprint}
		if enough, err := b.start(ctx, tables, nil); enough || err != nil {
			return err
		}
	}
}

// CopyFor is Copy for a preview: it needs no slot and changes no publication. It also evaluates running, a build of the
// policy in force, on the same copy, so that the two can be compared.
func (b *Build) CopyFor(ctx context.Context, running *Build) error {
	for enough := false; !enough; {
		b.needs = mergeSelections(b.needs, running.needs)
		err := b.Copy(ctx, func(needs []schema.Selection) (*cdc.Snapshot, error) {
			return b.builder.Source.Snapshot(ctx, cdc.NoSlot, needs)
		})
		if err != nil {
			return err
		}
		if enough, err = running.start(ctx, b.Version.State.Tables(), b.Version.State); err != nil {
			return err
		}
	}
	b.basis = running.Version
	return running.Evaluate(ctx)
}

func (b *Build) load(ctx context.Context, snapshot *cdc.Snapshot) (*evaluator.Tables, error) {
	const reportRows = 1 << 13
	loader, rows := evaluator.NewLoader(b.needs), int64(0)
	err := snapshot.Copy(ctx, func(table, member schema.OID, row [][]byte) error {
		if rows%reportRows == 0 {
			b.task.Reach(rows)
			b.builder.Meter.Reached("copying")
		}
		rows++
		return loader.Add(table, member, row)
	})
	if !b.builder.KeepSnapshots {
		snapshot.Close()
	}
	if err != nil {
		return nil, err
	}
	b.task.Reach(rows)
	return loader.Finish()
}

// Admit refuses a new policy if a text that some user has does not compile, and otherwise gives it its activation time.
// The policy in force is never refused for what the data did.
func (b *Build) Admit(inForce access.PolicyVersion) error {
	policy := &b.Version.Policy
	if policy.Hash == inForce.Hash {
		policy.Activated = inForce.Activated
		return nil
	}
	if err := b.Version.State.Refusal(); err != nil {
		return access.Errorf(access.BadPolicy, "%w", err)
	}
	// Activation times order the policies, so a clock that was set back must not reorder them.
	if policy.Activated = time.Now().UTC(); !policy.Activated.After(inForce.Activated) {
		policy.Activated = inForce.Activated.Add(time.Millisecond)
	}
	return nil
}

// Evaluate makes the parts that were not reused, on all cores.
func (b *Build) Evaluate(ctx context.Context) error {
	const round = 100 * time.Millisecond
	for b.Version.State.Unfilled() {
		filled, err := b.Version.Fill(ctx, round, b.task.At)
		if err != nil {
			return err
		}
		b.Version = filled
	}
	b.Sets = b.countSets()
	b.builder.Meter.Reached("evaluated")
	return nil
}

func (b *Build) countSets() (counts SetCounts) {
	state := b.Version.State
	for view, described := range state.Views() {
		if described.Faults {
			continue
		}
		var reused int64
		if b.basis != nil {
			_, same := state.Unchanged(b.basis.State, view)
			reused = int64(same.GetCardinality())
		}
		counts.Built += int64(state.UserOrdinals().GetCardinality()) - reused
		counts.Reused += reused
	}
	return counts
}

// EvaluateAndStore is Evaluate for a build that will become the index. It stores a new copy's tables meanwhile.
func (b *Build) EvaluateAndStore(ctx context.Context) error {
	if b.Copied == nil {
		return b.Evaluate(ctx)
	}
	b.builder.Meter.Count(func(c *access.Counters) { c.Copies++ })
	group, ctx := errgroup.WithContext(ctx)
	storage, tables := b.Version.Storage, b.Version.State.Tables()
	group.Go(func() error { return b.Evaluate(ctx) })
	group.Go(func() (err error) {
		b.Copied.Image, err = persist.StoreTables(ctx, storage, tables)
		return err
	})
	return group.Wait()
}

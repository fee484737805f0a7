// Package build makes the first version of a generation: it compiles a policy, gets the tables, and makes the parts of the sets.
//
// The steps of a [Build] are [Builder.Compile], then one way to get the tables, then [Build.Admit] and [Build.Evaluate].
// [Build.Copy] takes all the tables from a new slot's snapshot. [Build.Beside] shares them with the running generation,
// and copies only what that lacks or is in doubt of.
//
// For example, an edit adds a rule that reads one more table. Beside publishes and copies that table, replays the
// transactions that its snapshot missed, and takes all the other tables, derived columns and parts as they are.
package build

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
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

// FileHas reports whether the policy file still holds a version.
func (b *Builder) FileHas(policy access.PolicyVersion) bool {
	file, err := b.ReadPolicy()
	return err == nil && file.Hash == policy.Hash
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
	// Copied says that rows were copied from PostgreSQL.
	Copied bool
	// Fingerprint covers the tables that the build does not share with the running generation. It is nil if there are none.
	Fingerprint *cdc.Fingerprint
	// Replaced lists those of them that must be stored anew.
	Replaced persist.Copy
	// Sets is filled in by Evaluate.
	Sets SetCounts

	builder *Builder
	task    *meter.Task
	// name stands for the policy in messages. inForce lets a table fail alone where a new policy would be refused.
	name    string
	inForce bool
	program *evaluator.Program
	// needs is what a copy must hold. It grows when the data leads a user into a text that reads more.
	needs []schema.Selection
	// basis is a version of the same tables whose derived columns and parts may be reused, or nil.
	basis *version.Version
}

// SetCounts counts users' sets, one for each view: those whose formula is new, and those whose formula the basis had.
type SetCounts struct{ Built, Reused int64 }

// Candidate is a policy to build for.
type Candidate struct {
	access.PolicyVersion
	// Name stands for the policy in messages. Empty means the policy file's.
	Name string
	// InForce says that the policy was accepted before. A table whose rules no longer fit the database then fails alone.
	InForce bool
}

// Compile starts a build that will go to a storage. It reads the catalog, unless one is given.
func (b *Builder) Compile(ctx context.Context, task *meter.Task, into *version.Storage, policy Candidate, catalog *schema.Catalog) (_ *Build, err error) {
	if catalog == nil {
		if catalog, err = b.Source.Catalog(ctx); err != nil {
			return nil, err
		}
	}
	generation := version.NewGeneration(into, version.Definition{Policy: policy.PolicyVersion, Shard: b.Shard, Catalog: catalog, Slot: b.Slot})
	build := &Build{
		Version: &version.Version{Generation: generation}, builder: b, task: task, name: cmp.Or(policy.Name, b.PolicyFile), inForce: policy.InForce,
	}
	if err := build.compile(); err != nil {
		return nil, err
	}
	return build, nil
}

func (b *Build) compile() (err error) {
	defer work.Recover(&err)
	if b.program, err = b.Version.Compile(b.name, b.inForce); err == nil {
		b.needs = b.program.Needs()
	}
	return err
}

// publish has the needs that pick accepts streamed. A table that cannot be refuses a new policy, before anything is
// published. Under the policy in force it fails only the tables that read it, and the needs shrink to those of the rest.
func (b *Build) publish(ctx context.Context, pick func(schema.Selection) bool) error {
	var dispensable, required []schema.Selection
	optional := b.program.Dispensable()
	for _, need := range b.needs {
		switch {
		case !pick(need):
		case b.inForce || slices.Contains(optional, need.Table.OID):
			dispensable = append(dispensable, need)
		default:
			required = append(required, need)
		}
	}
	if len(required) > 0 {
		if err := b.builder.Source.Publish(ctx, required); err != nil {
			return err
		}
	}
	if len(dispensable) == 0 {
		return nil
	}
	refused, err := b.builder.Source.PublishEach(ctx, dispensable)
	if err != nil || len(refused) == 0 {
		return err
	}
	if b.Version.Unusable == nil {
		b.Version.Unusable = map[schema.OID]string{}
	}
	for table, cause := range refused {
		if _, lasts := errors.AsType[*cdc.Refusal](cause); !lasts {
			return cause // a lock, or a change since the catalog was read
		}
		b.Version.Unusable[table] = cause.Error()
	}
	return b.compile()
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

// Reuse is for a preview. It starts on another version's tables, and reports whether they will do.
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

// Publish has all that the policy reads streamed.
func (b *Build) Publish(ctx context.Context) error {
	return b.publish(ctx, func(schema.Selection) bool { return true })
}

// Needs lists what a copy must hold.
func (b *Build) Needs() []schema.Selection { return b.needs }

// Copy starts on all the tables of a snapshot from take. It takes another for as long as the rows lead users into texts
// that read more, and whenever one has given way to the application's DDL.
func (b *Build) Copy(ctx context.Context, take func() (*cdc.Snapshot, error)) error {
	for {
		b.task.Begin(access.Copying, estimatedRows(b.needs))
		snapshot, err := take()
		if err != nil {
			return err
		}
		loader := evaluator.NewLoader(b.needs)
		if err := b.load(ctx, snapshot, loader.Add); errors.Is(err, cdc.ErrGaveWay) {
			continue
		} else if err != nil {
			return err
		}
		tables, err := loader.Finish()
		if err != nil {
			return err
		}
		b.Version.Mark, b.Version.Origin, b.Fingerprint = snapshot.Mark, snapshot.Origin, snapshot.Fingerprint
		b.Copied, b.Replaced.Tables = true, tablesOf(b.needs)
		if enough, err := b.start(ctx, tables.At(snapshot.Time), nil); enough || err != nil {
			return err
		}
	}
}

// CopyFor is Copy for a preview: it needs no slot and changes no publication. It also evaluates running, a build of the
// policy in force, on the same copy, so that the two can be compared.
func (b *Build) CopyFor(ctx context.Context, running *Build) error {
	for enough := false; !enough; {
		b.needs = mergeSelections(b.needs, running.needs)
		err := b.Copy(ctx, func() (*cdc.Snapshot, error) { return b.builder.Source.Snapshot(ctx, cdc.NoSlot, b.needs) })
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

// load gives add the rows of a snapshot, and closes it.
func (b *Build) load(ctx context.Context, snapshot *cdc.Snapshot, add func(table, member schema.OID, row [][]byte) error) error {
	const reportRows = 1 << 13
	if !b.builder.KeepSnapshots {
		defer snapshot.Close()
	}
	var rows int64
	err := snapshot.Copy(ctx, func(table, member schema.OID, row [][]byte) error {
		if rows%reportRows == 0 {
			b.task.Reach(rows)
			b.builder.Meter.Reached("copying")
		}
		rows++
		return add(table, member, row)
	})
	b.task.Reach(rows)
	return err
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
	group, ctx := errgroup.WithContext(ctx)
	storage, tables := b.Version.Storage, b.Version.State.Tables().Only(func(table schema.OID) bool { return slices.Contains(b.Replaced.Tables, table) })
	group.Go(func() error { return b.Evaluate(ctx) })
	group.Go(func() (err error) {
		b.Replaced.Image, err = persist.StoreTables(ctx, storage, tables)
		return err
	})
	return group.Wait()
}

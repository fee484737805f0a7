package indexer

import (
	"context"
	"crypto/rand"
	"reflect"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/schema"
)

// build is a generation in the making. Its steps are compile, then reuse or copy, then evaluate.
type build struct {
	*Indexer
	task    *task
	program *evaluator.Program
	// version fills in step by step.
	version *version
	// needs is what a copy must hold.
	needs []schema.Selection
	// basis is the version whose tables are reused, and nil after a copy.
	basis *version
	// fingerprint belongs to the copy.
	fingerprint *cdc.Fingerprint
	image       image
	built       int64
	reused      int64
}

func (ix *Indexer) compile(t *task, into *storage, name string, policy access.PolicyVersion, catalog *schema.Catalog) (*build, error) {
	program, err := evaluator.Compile(name, policy.Source, catalog, ix.config.Shard)
	if err != nil {
		return nil, badPolicy(err)
	}
	gen := &generation{id: rand.Text(), storage: into, definition: definition{
		Policy: policy, Shard: ix.config.Shard, Catalog: catalog, Slot: ix.config.following().Slot,
	}}
	return &build{Indexer: ix, task: t, program: program, version: &version{generation: gen}, needs: program.Needs()}, nil
}

// start reports false, and widens the needs, if some user's text reads more than the tables hold.
func (b *build) start(tables *evaluator.Tables) (enough bool, err error) {
	defer contain(&err)
	v := b.version
	if v.state, err = b.program.Start(tables); err != nil {
		return false, err
	}
	v.Selections, v.Views = tables.Selections(), v.state.Views()
	missing := v.state.Missing()
	b.needs = mergeSelections(b.needs, missing)
	return len(missing) == 0, nil
}

// reuse starts on another version's tables, if they will do.
func (b *build) reuse(basis *version) (bool, error) {
	if !basis.state.Tables().Covers(b.needs) || !sameConstraints(basis.Selections, b.needs) {
		return false, nil
	}
	enough, err := b.start(basis.state.Tables())
	if enough {
		b.basis, b.version.mark, b.version.Origin = basis, basis.mark, basis.Origin
	}
	return enough, err
}

// sameConstraints reports whether the needs rely on no constraint that is newer than the copy, whose fingerprint does not watch it.
func sameConstraints(kept, needs []schema.Selection) bool {
	return !slices.ContainsFunc(needs, func(need schema.Selection) bool {
		then, now := kept[indexOfTable(kept, need.Table.OID)].Table, need.Table
		return !reflect.DeepEqual(then.Unique, now.Unique) || !reflect.DeepEqual(then.ForeignKeys, now.ForeignKeys) ||
			slices.ContainsFunc(need.Columns, func(i int) bool { return then.Columns[i].NotNull != now.Columns[i].NotNull })
	})
}

func indexOfTable(selections []schema.Selection, table schema.OID) int {
	return slices.IndexFunc(selections, func(s schema.Selection) bool { return s.Table.OID == table })
}

// mergeSelections unites two lists from the same catalog.
func mergeSelections(some, more []schema.Selection) []schema.Selection {
	merged := slices.Clone(some)
	for _, selection := range more {
		if i := indexOfTable(merged, selection.Table.OID); i < 0 {
			merged = append(merged, selection)
		} else {
			merged[i].Columns = slices.Compact(slices.Sorted(slices.Values(slices.Concat(merged[i].Columns, selection.Columns))))
		}
	}
	return merged
}

// copy starts on a new snapshot, and takes another for as long as the rows lead users into texts that read more.
func (b *build) copy(ctx context.Context, take func([]schema.Selection) (*cdc.Snapshot, error)) error {
	for {
		var estimate int64
		for _, need := range b.needs {
			estimate += max(0, need.Table.EstimatedRows)
		}
		b.task.begin(access.Copying, estimate)
		snapshot, err := take(b.needs)
		if err != nil {
			return err
		}
		tables, err := b.load(ctx, snapshot)
		if err != nil {
			return err
		}
		b.version.mark, b.version.Origin, b.fingerprint = snapshot.Mark, snapshot.Origin, snapshot.Fingerprint
		if enough, err := b.start(tables); enough || err != nil {
			return err
		}
	}
}

func (b *build) load(ctx context.Context, snapshot *cdc.Snapshot) (*evaluator.Tables, error) {
	const reportRows = 1 << 13
	loader, rows := evaluator.NewLoader(b.needs), int64(0)
	err := snapshot.Copy(ctx, func(table, member schema.OID, row [][]byte) error {
		if rows%reportRows == 0 {
			b.task.reach(rows)
			b.hooks.reached("copying")
		}
		rows++
		return loader.Add(table, member, row)
	})
	snapshot.Close()
	if err != nil {
		return nil, err
	}
	b.task.reach(rows)
	return loader.Finish()
}

// admit refuses a new policy with a text that does not compile. The policy in force is never refused for what the data did.
func (b *build) admit(inForce access.PolicyVersion) error {
	policy := &b.version.Policy
	if policy.Hash == inForce.Hash {
		policy.Activated = inForce.Activated
		return nil
	}
	if err := b.version.state.Refusal(); err != nil {
		return badPolicy(err)
	}
	// Activation times order the policies, so a clock that was set back must not reorder them.
	if policy.Activated = time.Now().UTC(); !policy.Activated.After(inForce.Activated) {
		policy.Activated = inForce.Activated.Add(time.Millisecond)
	}
	return nil
}

// share is some users' sets of one view: a unit of parallel work.
type share struct {
	view  int
	users *roaring.Bitmap
}

// evaluate makes every set that the basis does not have already, on all cores. Sets go to the store as they are made.
func (b *build) evaluate(ctx context.Context) error {
	v := b.version
	builder := sets.NewBuilder(v.storage.Store)
	shares := divide(b.takeOver(builder), cores.Count())
	b.task.begin(access.Evaluating, int64(len(shares)))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cores.Count())
	for _, each := range shares {
		group.Go(func() (err error) {
			defer contain(&err)
			defer b.task.step()
			return v.state.Build(ctx, each.view, each.users, builder.Put)
		})
	}
	err := group.Wait()
	if err == nil {
		v.sets, err = builder.Finish()
	}
	b.hooks.reached("evaluated")
	return err
}

// takeOver gives the builder the basis's sets that the policy leaves alone, and returns the rest.
func (b *build) takeOver(builder *sets.Builder) (rest []share) {
	state := b.version.state
	for view, described := range state.Views() {
		users := state.UserOrdinals()
		if b.basis != nil {
			if oldView, same := state.Unchanged(b.basis.state, view); oldView >= 0 {
				builder.Reuse(view, same, b.basis.sets, oldView)
				users = roaring.AndNot(users, same)
			}
		}
		if described.Faults {
			continue // Build makes it along with its twin
		}
		b.built += int64(users.GetCardinality())
		b.reused += int64(state.UserOrdinals().GetCardinality() - users.GetCardinality())
		if !users.IsEmpty() {
			rest = append(rest, share{view, users})
		}
	}
	return rest
}

// divide cuts shares by user only if there are too few to keep the cores busy, since users of one share reuse each other's work.
func divide(shares []share, busy int) (divided []share) {
	for _, whole := range shares {
		users, parts := whole.users.ToArray(), (busy+len(shares)-1)/len(shares)
		for part := range slices.Chunk(users, (len(users)+parts-1)/parts) {
			divided = append(divided, share{whole.view, roaring.BitmapOf(part...)})
		}
	}
	return divided
}

// evaluateAndStore is evaluate, with a new copy's tables stored meanwhile.
func (b *build) evaluateAndStore(ctx context.Context) error {
	if b.basis != nil {
		return b.evaluate(ctx)
	}
	b.meter.count(func(m *counters) { m.Copies++ })
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return b.evaluate(ctx) })
	group.Go(func() (err error) {
		writer := b.version.storage.NewWriter()
		if b.image, err = b.image.withTables(ctx.Err, writer, b.version.state.Tables()); err != nil {
			return err
		}
		return writer.Flush()
	})
	return group.Wait()
}

// trim takes the tables that a new copy left out of the publication.
func (ix *Indexer) trim(ctx context.Context, kept []schema.Selection) {
	if err := ix.source.Trim(ctx, kept); err != nil && ctx.Err() == nil {
		ix.log.Warn("cannot take unused tables out of the publication", "error", err)
	}
}

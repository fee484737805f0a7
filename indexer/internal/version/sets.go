package version

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/cores"
)

// Set reads one user's set of one view. It is the version's evaluator.Sets.
func (v *Version) Set(view int, user uint32) (*roaring.Bitmap, error) {
	rows, err := v.sets.Get(v.Storage.cache, view, user)
	if err != nil {
		v.Storage.ReportDamage(err)
		return nil, access.Errorf(access.Unavailable, "%v; ask again once it is rebuilt", err)
	}
	return rows, nil
}

// Patched returns the version with a delta applied to its sets alone. Tests plant wrong bits with it.
func (v Version) Patched(delta *evaluator.Delta) *Version {
	if len(delta.Stored) > 0 {
		edit := v.sets.Edit()
		for _, change := range delta.Stored {
			edit.Change(change.View, change.Users, change.Added, change.Removed)
		}
		v.sets = edit.Commit()
	}
	return &v
}

// SetCounts says how many sets a build made, and how many it took from its basis.
type SetCounts struct{ Built, Reused int64 }

// share is some users' sets of one view: a unit of parallel work.
type share struct {
	view  int
	users *roaring.Bitmap
}

// BuildSets gives a new version its sets, on all cores. They go to the store as they are made.
// basis is nil, or a version of the same tables whose sets are reused where the policy is the same.
func (v *Version) BuildSets(ctx context.Context, basis *Version, task *meter.Task) (SetCounts, error) {
	builder := sets.NewBuilder(v.Storage.Store)
	rest, counts := v.reuseSets(builder, basis)
	shares := divide(rest, cores.Count())
	task.Begin(access.Evaluating, int64(len(shares)))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cores.Count())
	for _, each := range shares {
		group.Go(func() (err error) {
			defer work.Recover(&err)
			defer task.Step()
			return v.State.Build(ctx, each.view, each.users, builder.Put)
		})
	}
	err := group.Wait()
	if err == nil {
		v.sets, err = builder.Finish()
	}
	return counts, err
}

// reuseSets gives the builder the basis's sets that the policy leaves alone, and returns the rest.
func (v *Version) reuseSets(builder *sets.Builder, basis *Version) (rest []share, counts SetCounts) {
	for view, described := range v.State.Views() {
		users := v.State.UserOrdinals()
		if basis != nil {
			if oldView, same := v.State.Unchanged(basis.State, view); oldView >= 0 {
				builder.Reuse(view, same, basis.sets, oldView)
				users = roaring.AndNot(users, same)
			}
		}
		if described.Faults {
			continue // Build makes it along with the view of the rows
		}
		counts.Built += int64(users.GetCardinality())
		counts.Reused += int64(v.State.UserOrdinals().GetCardinality() - users.GetCardinality())
		if !users.IsEmpty() {
			rest = append(rest, share{view, users})
		}
	}
	return rest, counts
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

// SetsLayout says which blobs hold a version's sets. It is stored in a checkpoint's manifest.
type SetsLayout = sets.Layout

// SaveSets writes the sets that the store lacks, and returns the version on the stored sets. The caller flushes the writer.
func (v Version) SaveSets(proceed func() error, writer *store.Writer) (_ *Version, err error) {
	v.sets, err = v.sets.Save(proceed, v.Storage.Store, writer)
	return &v, err
}

// SetsLayout describes a version that SaveSets returned, and lists the blobs that a checkpoint must keep for it.
func (v *Version) SetsLayout() (SetsLayout, []*store.Blob) { return v.sets.Layout() }

// LoadSets gives a new version the sets of a checkpoint.
func (v *Version) LoadSets(stored *store.Checkpoint, layout SetsLayout) (err error) {
	v.sets, err = sets.Load(v.Storage.Store, stored, layout)
	return err
}

// WantsSaving reports that so many patches lie on the sets that reads have become slow.
func (v *Version) WantsSaving() bool { return v.sets.Deep() }

// Rebase moves the patches made since an earlier version onto saved, which SaveSets returned for that version.
func (v Version) Rebase(earlier, saved *Version) *Version {
	v.sets = v.sets.Rebase(earlier.sets, saved.sets)
	return &v
}

// Warm reads sets into the cache, until that is full or ctx ends.
func (v *Version) Warm(ctx context.Context) { v.Storage.cache.Warm(ctx, v.sets) }

// Evict drops from the cache the sets that a later version no longer uses.
func (v *Version) Evict(later *Version) { v.Storage.cache.Forget(v.sets, later.sets) }

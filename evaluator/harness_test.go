package evaluator

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// follower does in a test what the indexer and a client do: it keeps sets by deltas alone.
type follower struct {
	t     *testing.T
	db    *pgtest.DB
	state *State
	// stored is the owner's copy, by view and user, and fetched a reader's, by the same target as it was asked for.
	stored  map[[2]uint32]*roaring.Bitmap
	fetched map[fetch]*access.Set

	stream      *cdc.Stream
	fingerprint *cdc.Fingerprint
	projection  *cdc.Projection
	mark        cdc.Mark
	commits     int
}

type fetch struct{ user, table, right, fields string }

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	must(0, err)(t)
}

func catalogOf(t *testing.T, db *pgtest.DB) (*cdc.Source, *schema.Catalog) {
	source := must(cdc.New(cdc.Config{URL: db.URL, Publication: db.Name, Slot: db.Name}))(t)
	return source, must(source.Catalog(t.Context()))(t)
}

func follow(t *testing.T, db *pgtest.DB, policy string) *follower {
	t.Helper()
	ctx := t.Context()
	source, catalog := catalogOf(t, db)
	program := must(Compile("policy.yaml", []byte(policy), catalog, nil))(t)
	check(t, source.Publish(ctx, program.Needs()))
	snapshot := must(source.Snapshot(ctx, cdc.NewSlot, program.Needs()))(t)
	defer snapshot.Close()
	loader := NewLoader(program.Needs())
	check(t, snapshot.Copy(ctx, loader.Add))
	f := &follower{
		t: t, db: db, state: must(program.Start(must(loader.Finish())(t).At(time.Now())))(t), fetched: map[fetch]*access.Set{},
		fingerprint: snapshot.Fingerprint, projection: cdc.NewProjection(program.Needs()), mark: snapshot.Mark,
	}
	f.stored = built(t, f.state)
	f.fill()
	f.stream = must(source.Stream(ctx, snapshot.Origin, snapshot.Mark))(t)
	t.Cleanup(f.stream.Close)
	return f
}

// fill makes all the parts that the state lacks.
func (f *follower) fill() {
	for f.state.Unfilled() {
		f.state = must(f.state.Fill(f.t.Context(), time.Millisecond, 0, nil))(f.t)
	}
}

func built(t *testing.T, state *State) map[[2]uint32]*roaring.Bitmap {
	sets := map[[2]uint32]*roaring.Bitmap{}
	for view := 0; view < len(state.Views()); view += 2 {
		check(t, state.Build(t.Context(), view, nil, func(view int, users []uint32, rows *roaring.Bitmap) error {
			for _, user := range users {
				sets[[2]uint32{uint32(view), user}] = rows
			}
			return nil
		}))
	}
	return sets
}

func (f *follower) sets(view int, user uint32) (*roaring.Bitmap, error) {
	return f.stored[[2]uint32{uint32(view), user}], nil
}

// commit runs a transaction and follows it.
func (f *follower) commit(sql string) *Delta {
	t := f.t
	t.Helper()
	f.db.Exec(sql)
	report := must(f.stream.Check(t.Context(), f.fingerprint))(t)
	f.fingerprint = report.Fingerprint
	edit := f.state.Tables().Edit()
	for f.mark.Position < report.Position {
		batch := must(f.stream.Next(t.Context()))(t)
		for _, transaction := range batch.Transactions {
			check(t, transaction.Apply(f.projection, edit))
		}
		f.mark = batch.Mark
		batch.Release()
	}
	next, delta, err := f.state.Advance(t.Context(), edit.Commit())
	check(t, err)
	f.state = next
	f.store(delta)
	// Readers get everyone's update and their own in turn, and new keys go without parts for a while.
	if f.commits++; f.commits%2 == 0 {
		f.read(delta.Update())
	} else {
		f.read(delta.UpdateFor(f.followed()))
	}
	if f.commits%3 == 0 {
		f.fill()
	}
	return delta
}

func (f *follower) followed() (users []string) {
	for _, set := range f.fetched {
		users = append(users, set.User)
	}
	return slices.Compact(slices.Sorted(slices.Values(users)))
}

func (f *follower) store(delta *Delta) {
	for _, change := range delta.Stored {
		for user := range roaring.Values(change.Users) {
			key := [2]uint32{uint32(change.View), user}
			set := roaring.New()
			if f.stored[key] != nil {
				set = f.stored[key].Clone()
			}
			if set.Intersects(change.Added) || !roaring.AndNot(change.Removed, set).IsEmpty() {
				f.t.Fatalf("view %v, user %d: %v cannot gain %v and lose %v", f.state.Views()[change.View], user, set, change.Added, change.Removed)
			}
			set.AndNot(change.Removed)
			if set.Or(change.Added); set.IsEmpty() {
				delete(f.stored, key)
			} else {
				f.stored[key] = set
			}
		}
	}
}

func (f *follower) read(update access.Delta) {
	maps.DeleteFunc(f.fetched, func(_ fetch, set *access.Set) bool { return update.ResetAll || slices.Contains(update.Reset, set.User) })
	for _, set := range f.fetched {
		for _, change := range update.Changes {
			for i, part := range set.Parts {
				if change.Table == set.Table.Name && change.View == part.View && (change.Users == nil || slices.Contains(change.Users, set.User)) {
					set.Parts[i].Keys = part.Keys.Apply(change.Added, change.Removed)
				}
			}
		}
	}
}

func keysIn(set access.Set) []string {
	var all keyset.Set
	for _, term := range set.Terms {
		keys := set.Parts[term[0]].Keys
		for _, part := range term[1:] {
			keys = keys.Intersect(set.Parts[part].Keys)
		}
		all = all.Union(keys)
	}
	return slices.Sorted(all.All())
}

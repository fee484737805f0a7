package evaluator

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// mostTranslated bounds the keys that one Update spells out where ordinals are not keys. Past it, readers fetch again.
const mostTranslated = 500_000

// Delta leads from one State to the next.
type Delta struct {
	// Stored keeps the owner's bitmaps right. No two of its changes concern the same view, user and row.
	Stored []Change

	before, after *State
	transition    *exec.Transition
	visible       []Change
	// moved holds the users who came, went or changed cohort.
	moved *roaring.Bitmap
}

// Change adds and removes the same rows for some users.
type Change struct {
	View                  int
	Users, Added, Removed *roaring.Bitmap
}

func (d *Delta) lifecycle(of *schema.Table) (added, removed *roaring.Bitmap) {
	rows := d.transition.Changed(of)
	added = exec.Intersect(rows, d.after.snapshot.Table(of).Rows())
	return added, exec.Subtract(rows, added)
}

// Update is the delta for readers, in keys, with its Stamp left empty. The two states' Tables must be one Edit apart,
// since only then does no ordinal stand for two keys.
func (d *Delta) Update() (update access.Delta) {
	program := d.after.program
	reset, budget := d.moved, mostTranslated
	for _, change := range d.Stored {
		if program.views[change.View].Faults {
			reset = exec.Union(reset, change.Users)
		}
	}
	for _, protected := range program.tables {
		if added, removed := d.lifecycle(protected.Table); !added.IsEmpty() || !removed.IsEmpty() {
			change, ok := d.inKeys(protected.Table, added, removed, &budget)
			if !ok {
				return access.Delta{ResetAll: true}
			}
			change.Table, change.View = program.described[protected].Name, access.AllRows
			update.Changes = append(update.Changes, change)
		}
	}
	for _, visible := range d.visible {
		protected := program.permissions[permissionOf(visible.View)].table
		change, ok := d.inKeys(protected.Table, visible.Added, visible.Removed, &budget)
		if !ok {
			reset = exec.Union(reset, visible.Users)
			continue
		}
		change.Table, change.View = program.described[protected].Name, program.views[visible.View].Name
		change.Users = d.userNames(visible.Users)
		update.Changes = append(update.Changes, change)
	}
	update.Reset = d.userNames(reset)
	return update
}

// inKeys reports false when the keys are too many, or when one of them belongs to several rows.
func (d *Delta) inKeys(of *schema.Table, added, removed *roaring.Bitmap, budget *int) (access.Change, bool) {
	was, is := d.before.snapshot.Table(of), d.after.snapshot.Table(of)
	if !ordinalsAreKeys(is, added) || !ordinalsAreKeys(was, removed) {
		size := int(added.GetCardinality() + removed.GetCardinality())
		if size > *budget {
			return access.Change{}, false
		}
		*budget -= size
	}
	if !is.UniqueKey && (sharesKey(is, was, added) || sharesKey(was, is, removed)) {
		return access.Change{}, false
	}
	return access.Change{Added: keysOf(is, added), Removed: keysOf(was, removed)}, true
}

// sharesKey reports whether one of t's rows has the key of another row, there or in the other version.
func sharesKey(t, other *table.Table, rows *roaring.Bitmap) bool {
	for row := range roaring.Values(rows) {
		key := keyValues(t, row)
		namesakes := other.Find(t.Find(nil, t.Table.Key, key), t.Table.Key, key)
		if slices.ContainsFunc(namesakes, func(namesake uint32) bool { return namesake != row }) {
			return true
		}
	}
	return false
}

func (d *Delta) userNames(users *roaring.Bitmap) []string {
	if users.IsEmpty() {
		return nil
	}
	names, was, is := make([]string, 0, users.GetCardinality()), d.before.users(), d.after.users()
	for user := range roaring.Values(users) {
		if was == is || is.Rows().Contains(user) {
			names = append(names, printKey(is, user))
		} else {
			names = append(names, printKey(was, user))
		}
	}
	return names
}

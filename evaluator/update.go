package evaluator

import (
	"context"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/delta"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

const (
	// mostTranslated bounds the keys that one update spells out where ordinals are not keys. Past it, readers fetch again.
	mostTranslated = 500_000
	// mostNamed bounds the users that an update within a limit names. Longer lists would hold up the messages behind them.
	mostNamed = 10_000
	// mostItemized is the most users whose change of cohort is told row by row. More are only told to fetch again.
	mostItemized = 64

	costOfName work.Units = 200
	costOfKey  work.Units = 50
)

// Update is the delta for readers, in keys, with its Stamp left empty. The two states' Tables must be one Edit apart,
// since only then does no ordinal stand for two keys.
func (d *Delta) Update() access.Delta {
	update, _, _ := d.UpdateWithin(time.Duration(work.Unlimited))
	return update
}

// UpdateWithin is Update if that takes no more than about the given time, which it also returns. Otherwise it tells all
// readers to fetch again, and is not exact.
func (d *Delta) UpdateWithin(limit time.Duration) (update access.Delta, took time.Duration, exact bool) {
	u := d.newUpdater(nil, min(work.Units(limit), work.Unlimited))
	err := u.meter.Run(u.run)
	if err != nil {
		u.update = access.Delta{ResetAll: true}
	}
	return u.update, min(time.Duration(u.meter.Spent()), limit), err == nil
}

// UpdateFor is Update for only some users, named as updates name them. Where that would cost more than for them all to
// fetch again, it tells them to.
func (d *Delta) UpdateFor(users []string) access.Delta {
	const leastLimit, costOfFetch = 20 * work.Millisecond, 200 * work.Microsecond
	var ordinals []uint32
	for _, user := range users {
		rows, _ := d.after.findUser(user) // what is no key names nobody
		if ordinals = append(ordinals, rows...); d.before.users() != d.after.users() {
			rows, _ = d.before.findUser(user)
			ordinals = append(ordinals, rows...)
		}
	}
	u := d.newUpdater(table.FromUnsorted(ordinals), leastLimit+costOfFetch.Each(len(users)))
	if err := u.meter.Run(u.run); err != nil {
		return access.Delta{Reset: users}
	}
	return u.update
}

// updater spells out one update.
type updater struct {
	*Delta
	// among is nil for all users.
	among *roaring.Bitmap
	meter *work.Meter
	// limited says that the update may be given up for naming too many users.
	limited bool

	update access.Delta
	reset  *roaring.Bitmap
	// keys and names count what has been spelled out.
	keys, names int
}

func (d *Delta) newUpdater(among *roaring.Bitmap, limit work.Units) *updater {
	return &updater{Delta: d, among: among, meter: work.NewMeter(context.Background(), limit), limited: among == nil && limit < work.Unlimited}
}

func (u *updater) wanted(users *roaring.Bitmap) *roaring.Bitmap {
	if u.among == nil {
		return users
	}
	return table.Intersect(users, u.among)
}

func (u *updater) run() {
	program := u.after.program
	if u.before.userView.failure() != u.after.userView.failure() {
		u.update = access.Delta{ResetAll: true}
		return
	}
	u.reset = u.wanted(u.moved)
	for _, oid := range u.transition.Stored {
		protected := program.protected[oid]
		if protected == nil {
			continue
		}
		if added, removed := u.lifecycle(protected.Table); !added.IsEmpty() || !removed.IsEmpty() {
			change, ok := u.inKeys(protected.Table, added, removed)
			if !ok {
				u.update = access.Delta{ResetAll: true}
				return
			}
			change.Table, change.View = program.described[protected].Name, access.AllRows
			u.update.Changes = append(u.update.Changes, change)
		}
	}
	// Those who moved fetch again. Their changes are listed only for someone who watches all users.
	itemized := u.among == nil && !u.moved.IsEmpty() && u.moved.GetCardinality() <= mostItemized
	for _, permission := range u.concerned(itemized) {
		u.meter.Spend(work.Microsecond)
		changes := u.ofSettled(permission, u.among, u.meter)
		// Readers hold no set for an unrestricted entry, but do for an unrestricted right.
		if described := program.permissions[permission]; described.entry == nil {
			users := u.wanted(table.Subtract(u.after.cohorts.groupsOf(permission).unrestricted, u.moved))
			if added, removed := u.lifecycle(described.table.Table); !users.IsEmpty() && (!added.IsEmpty() || !removed.IsEmpty()) {
				changes = append(changes, delta.Change{Users: users, Added: added, Removed: removed})
			}
			if itemized {
				changes = append(changes, u.ofMoved(permission, true, u.meter)...)
			}
		}
		for _, change := range changes {
			u.add(permission, change)
		}
	}
	u.update.Reset = u.userNames(u.reset)
}

func (u *updater) add(permission int, found delta.Change) {
	program := u.after.program
	protected := program.permissions[permission].table
	if !found.Failed {
		if change, ok := u.inKeys(protected.Table, found.Added, found.Removed); ok {
			change.Table, change.View = program.described[protected].Name, program.views[rowsView(permission)].Name
			change.Users = u.userNames(found.Users)
			u.update.Changes = append(u.update.Changes, change)
			return
		}
	}
	u.reset = table.Union(u.reset, found.Users)
}

// inKeys reports false when the keys are too many, or when one of them belongs to several rows.
func (u *updater) inKeys(of *schema.Table, added, removed *roaring.Bitmap) (access.Change, bool) {
	was, is := u.before.snapshot.Table(of), u.after.snapshot.Table(of)
	u.meter.Spend(work.Units(added.GetSizeInBytes() + removed.GetSizeInBytes()))
	if !ordinalsAreKeys(is, added) || !ordinalsAreKeys(was, removed) {
		size := int(added.GetCardinality() + removed.GetCardinality())
		if u.keys+size > mostTranslated {
			return access.Change{}, false
		}
		u.keys += size
		u.meter.Spend(costOfKey.Each(size))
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

func (u *updater) userNames(users *roaring.Bitmap) []string {
	if users.IsEmpty() {
		return nil
	}
	count := int(users.GetCardinality())
	if u.names += count; u.limited && u.names > mostNamed {
		u.meter.Expect(work.Unlimited)
	}
	u.meter.Spend(costOfName.Each(count))
	names, was, is := make([]string, 0, count), u.before.users(), u.after.users()
	for user := range roaring.Values(users) {
		if was == is || is.Rows().Contains(user) {
			names = append(names, u.after.userName(user))
		} else {
			names = append(names, u.before.userName(user))
		}
	}
	return names
}

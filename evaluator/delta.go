package evaluator

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/delta"
	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// Delta leads from one State to the next. It holds both, and any goroutine may ask it what changed for whom.
type Delta struct {
	// Stored is set by [State.Advance], and keeps the owner's bitmaps right. No two of its changes concern the same view,
	// user and row.
	Stored []Change

	before, after *State
	transition    *exec.Transition
	// moved holds the users who came, went or changed cohort. The others are called settled.
	moved *roaring.Bitmap
}

func (d *Delta) lifecycle(of *schema.Table) (added, removed *roaring.Bitmap) {
	rows := d.transition.Changed(of)
	added = table.Intersect(rows, d.after.snapshot.Table(of).Rows())
	return added, table.Subtract(rows, added)
}

// concerned lists the permissions that read a changed table and, if asked, those that someone who moved had or has.
func (d *Delta) concerned(withMoved bool) (permissions []int) {
	for _, oid := range d.transition.Stored {
		permissions = append(permissions, d.after.cohorts.usage.readers[oid]...)
	}
	if !withMoved {
		return ascending(permissions)
	}
	seen := map[*expansion]bool{}
	for _, users := range table.Partition(d.moved, d.before.cohorts.membership, d.after.cohorts.membership) {
		for _, cohort := range [...]*cohort{d.before.cohorts.of(users.Minimum()), d.after.cohorts.of(users.Minimum())} {
			for i := 0; cohort != nil && i < len(cohort.expansions); i++ {
				seen[cohort.expansions[i]] = true
			}
		}
	}
	for expansion := range seen {
		for permission := range expansion.terms {
			permissions = append(permissions, permission)
		}
	}
	return ascending(permissions)
}

// side gives the verdicts of a permission for some groups of its restricted users.
func (c *evalContext) side(permission int, groups []termGroup) delta.Side {
	side := delta.Side{
		Rows: c.snapshot.Table(c.program.permissions[permission].table.Table).Rows(),
		Allowed: func(user uint32, rows *roaring.Bitmap) exec.Rows {
			return c.allowed(c.cohorts.of(user).formula(permission).terms, user, rows)
		},
		Audience: func(row uint32, users *roaring.Bitmap) exec.Rows {
			if len(groups) == 1 && groups[0].users == users {
				return c.audience(groups, row)
			}
			return c.audience(within(groups, users), row)
		},
	}
	side.UserColumns, side.RowColumns = c.columnsRead(termsOf(groups))
	return side
}

// ofSettled returns the changes of the settled users who are restricted: of all those, or of those among some.
func (d *Delta) ofSettled(permission int, among *roaring.Bitmap, meter *work.Meter) (changes []delta.Change) {
	groups := without(d.after.cohorts.groupsOf(permission).restricted, d.moved)
	if among != nil {
		groups = within(groups, among)
	}
	var region delta.Region
	for _, group := range groups {
		for _, rule := range group.rules {
			region = region.Affected(d.transition, rule, group.users, meter)
		}
	}
	if len(region) == 0 {
		return nil
	}
	before, after := d.before.evaluating(meter).side(permission, groups), d.after.evaluating(meter).side(permission, groups)
	for _, area := range region {
		changes = append(changes, delta.Compare(before, after, area, meter)...)
	}
	return changes
}

// ofMoved compares the whole sets of the users who moved. whole says that an unrestricted user's set is every row, as
// readers see it, and not empty, as it is stored.
func (d *Delta) ofMoved(permission int, whole bool, meter *work.Meter) (changes []delta.Change) {
	protected := d.after.program.permissions[permission].table.Table
	before, after := d.before.evaluating(meter), d.after.evaluating(meter)
	setOf := func(c *evalContext, f formula, user uint32) exec.Rows {
		rows := c.snapshot.Table(protected).Rows()
		if f.unrestricted && whole {
			return exec.Rows{Held: rows, Failed: table.None}
		}
		return c.allowed(f.terms, user, rows)
	}
	for _, users := range table.Partition(d.moved, before.cohorts.membership, after.cohorts.membership) {
		was, is := before.cohorts.of(users.Minimum()).formula(permission), after.cohorts.of(users.Minimum()).formula(permission)
		if was.key() == is.key() && !d.concerns(protected, is.terms) {
			continue
		}
		readBefore, _ := before.columnsRead(was.terms)
		readAfter, _ := after.columnsRead(is.terms)
		for _, alike := range table.Partition(users, append(readBefore, readAfter...)...) {
			changes = append(changes, delta.Between(alike, setOf(before, was, alike.Minimum()), setOf(after, is, alike.Minimum()))...)
		}
	}
	return changes
}

// concerns reports whether the change touched a protected table, or something that some terms for it read.
func (d *Delta) concerns(protected *schema.Table, terms []*term) bool {
	for _, rule := range rulesOf(terms) {
		if d.transition.Concerns(rule.Identity) {
			return true
		}
	}
	return !d.transition.Changed(protected).IsEmpty()
}

package evaluator

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// userIndex says which users have which terms. It is immutable, and lasts until someone changes cohort.
type userIndex struct {
	// membership gives each user the key of a cohort in byKey.
	membership *table.Column
	byKey      map[value.Value]*cohort
	// expansions has those of all the cohorts, and usage follows from it.
	expansions map[expansionKey]*expansion
	usage      *usage

	// These are worked out on first use.
	mutex   sync.Mutex
	holders map[*expansion]*roaring.Bitmap
	groups  map[int]*formulaGroups
}

func newUserIndex() *userIndex {
	return &userIndex{membership: &table.Column{}, byKey: map[value.Value]*cohort{}, expansions: map[expansionKey]*expansion{}, usage: &usage{}}
}

// of returns nil for a user who does not exist.
func (u *userIndex) of(user uint32) *cohort { return u.byKey[u.membership.Value(user)] }

func (u *userIndex) members(key value.Value) *roaring.Bitmap {
	return u.membership.Rows(u.membership.AppendEqual(nil, key)...)
}

// dropUnused is only for an index that is not shared yet.
func (u *userIndex) dropUnused() {
	used := map[*expansion]bool{}
	for key, cohort := range u.byKey {
		if u.membership.Count(u.membership.AppendEqual(nil, key)...) == 0 {
			delete(u.byKey, key)
			continue
		}
		for _, expansion := range cohort.expansions {
			used[expansion] = true
		}
	}
	maps.DeleteFunc(u.expansions, func(_ expansionKey, e *expansion) bool { return !used[e] })
}

// usage is what the users' terms need of the engine.
type usage struct {
	derived  []*plan.Derived
	families []*plan.Family
	// readers lists, for each table, the permissions that a change to it may concern, ascending.
	readers map[schema.OID][]int
	// failing lists, ascending, the permissions for which some term is an error.
	failing []int
}

func (p *Program) usageOf(expansions map[expansionKey]*expansion) *usage {
	u, seen := &usage{readers: map[schema.OID][]int{}}, map[*plan.Rule]bool{}
	for _, expansion := range expansions {
		for permission, term := range expansion.terms {
			protected := p.permissions[permission].table.Table.OID
			if u.readers[protected] = append(u.readers[protected], permission); term.err != nil {
				u.failing = append(u.failing, permission)
			}
			for _, rule := range term.rules {
				seen[rule] = true
				for _, oid := range rule.Tables {
					u.readers[oid] = append(u.readers[oid], permission)
				}
			}
		}
	}
	for _, rule := range slices.SortedFunc(maps.Keys(seen), func(a, b *plan.Rule) int { return cmp.Compare(a.Key, b.Key) }) {
		u.derived, u.families = append(u.derived, rule.Needs...), append(u.families, rule.Families...)
		for _, family := range rule.Families {
			u.derived = append(u.derived, family.Needs...)
		}
	}
	for oid, permissions := range u.readers {
		u.readers[oid] = ascending(permissions)
	}
	u.failing = ascending(u.failing)
	return u
}

// ascending sorts numbers in place, and drops those that repeat.
func ascending(numbers []int) []int {
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

// formulaGroups sorts the users who have a permission by what decides their sets.
type formulaGroups struct {
	unrestricted *roaring.Bitmap
	// failing has the terms that are errors, without the users who are unrestricted by another role.
	failing []termGroup
	// restricted has the other terms, with the users whose sets they really are part of. A user may be in several.
	restricted []termGroup
}

// termGroup is the users who have a term.
type termGroup struct {
	*term
	users *roaring.Bitmap
}

func (u *userIndex) groupsOf(permission int) *formulaGroups {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if u.groups == nil {
		u.findHolders()
	}
	if u.groups[permission] == nil {
		u.groups[permission] = u.group(permission)
	}
	return u.groups[permission]
}

func (u *userIndex) findHolders() {
	members := map[*expansion][]*roaring.Bitmap{}
	for key, cohort := range u.byKey {
		users := u.members(key)
		for _, expansion := range cohort.expansions {
			members[expansion] = append(members[expansion], users)
		}
	}
	u.holders, u.groups = make(map[*expansion]*roaring.Bitmap, len(members)), map[int]*formulaGroups{}
	for expansion, sets := range members {
		u.holders[expansion] = table.Union(sets...)
	}
}

func (u *userIndex) group(permission int) *formulaGroups {
	holders := map[*term][]*roaring.Bitmap{}
	for expansion, users := range u.holders {
		if term := expansion.terms[permission]; term != nil {
			holders[term] = append(holders[term], users)
		}
	}
	g := &formulaGroups{unrestricted: table.None}
	for _, term := range slices.SortedFunc(maps.Keys(holders), func(a, b *term) int { return cmp.Compare(a.key, b.key) }) {
		switch group := (termGroup{term, table.Union(holders[term]...)}); {
		case term.isUnrestricted():
			g.unrestricted = group.users
		case term.err != nil:
			g.failing = append(g.failing, group)
		default:
			g.restricted = append(g.restricted, group)
		}
	}
	g.failing = without(g.failing, g.unrestricted)
	g.restricted = without(g.restricted, table.Union(g.unrestricted, usersOf(g.failing)))
	return g
}

func usersOf(groups []termGroup) *roaring.Bitmap {
	users := table.None
	for _, group := range groups {
		users = table.Union(users, group.users)
	}
	return users
}

func termsOf(groups []termGroup) (terms []*term) {
	for _, group := range groups {
		terms = append(terms, group.term)
	}
	return terms
}

func without(groups []termGroup, users *roaring.Bitmap) []termGroup {
	return narrowed(groups, func(own *roaring.Bitmap) *roaring.Bitmap { return table.Subtract(own, users) })
}

func within(groups []termGroup, users *roaring.Bitmap) []termGroup {
	return narrowed(groups, func(own *roaring.Bitmap) *roaring.Bitmap { return table.Intersect(own, users) })
}

func narrowed(groups []termGroup, narrow func(users *roaring.Bitmap) *roaring.Bitmap) (left []termGroup) {
	for _, group := range groups {
		if group.users = narrow(group.users); !group.users.IsEmpty() {
			left = append(left, group)
		}
	}
	return left
}

// Package sets keeps one bitmap of rows for each view and user, as immutable versions that share nearly everything.
//
// A set is a stored base and a chain of patches in memory. Applying a change costs one entry for each page of users
// that it reaches, and reads nothing. Saving flattens the chains, and folds those that have grown heavy into new bases.
package sets

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// Directory is one version of all the sets. The zero value is empty. Any goroutine may read one.
type Directory struct {
	views []pages
	// batch counts the Edits that led here.
	batch uint64
	// layers is the most heavy patches that any read must go through.
	layers int32
}

// pages is one view. Missing and nil pages hold only empty sets.
type pages []*page

func at[T any](list []T, index int) (element T) {
	if index < len(list) {
		return list[index]
	}
	return element
}

func (d *Directory) set(view int, user uint32) *link {
	return at(at(d.views, view), int(user/pageUsers)).set(int(user % pageUsers))
}

// Get returns a user's set, or nil if it is empty. The caller must not change it.
// A cached set with no patches shares the cache's bytes.
func (d *Directory) Get(cache *Cache, view int, user uint32) (*roaring.Bitmap, error) {
	return d.set(view, user).rows(cache.read)
}

// Deep reports that some set has so many heavy patches that reading it is slow until the next Save.
func (d *Directory) Deep() bool { return d.layers >= maxLayers }

// Edit is the next version in the making. It belongs to one goroutine.
type Edit struct {
	next *Directory
	// owned marks the views whose lists of pages were copied already, and writable the pages whose chains were.
	owned    map[int]bool
	writable map[*page]bool
}

// Edit starts the next version.
func (d *Directory) Edit() *Edit {
	return &Edit{next: &Directory{views: slices.Clone(d.views), batch: d.batch + 1, layers: d.layers}, owned: map[int]bool{}, writable: map[*page]bool{}}
}

// view returns a list of pages that may be written to, and reaches the user.
func (e *Edit) view(view int, lastUser uint32) pages {
	e.next.views = grown(e.next.views, view+1)
	if !e.owned[view] {
		e.owned[view] = true
		e.next.views[view] = slices.Clone(e.next.views[view])
	}
	e.next.views[view] = grown(e.next.views[view], int(lastUser/pageUsers)+1)
	return e.next.views[view]
}

func grown[T any](list []T, length int) []T {
	if length <= len(list) {
		return list
	}
	return append(list, make([]T, length-len(list))...)
}

// slot returns a user's whole chain, to be replaced.
func (e *Edit) slot(own pages, user uint32) **link {
	index := int(user / pageUsers)
	if !e.writable[own[index]] {
		e.settle(own, index)
	}
	return &own[index].chains[user%pageUsers]
}

func (e *Edit) settle(own pages, index int) {
	own[index] = own[index].settled()
	e.writable[own[index]], e.next.layers = true, max(e.next.layers, own[index].layers())
}

// Change adds and removes rows for some users. It keeps added and removed, which may be nil, and never writes to them.
func (e *Edit) Change(view int, users, added, removed *roaring.Bitmap) {
	change := newPatch(listOf(added), listOf(removed))
	if users.IsEmpty() || change.weight == 0 {
		return
	}
	own, listed := e.view(view, users.Maximum()), users.ToArray()
	if change.weight >= heavyWeight {
		for _, user := range listed {
			set := e.slot(own, user)
			*set = (*set).push(change, e.next.batch)
			e.next.layers = max(e.next.layers, (*set).layers)
		}
		return
	}
	for len(listed) > 0 {
		index, logged := int(listed[0]/pageUsers), entry{patch: change, batch: e.next.batch}
		for ; len(listed) > 0 && int(listed[0]/pageUsers) == index; listed = listed[1:] {
			logged.users |= 1 << (listed[0] % pageUsers)
		}
		if own[index] = own[index].logging(logged); own[index].isFull(index) {
			e.settle(own, index)
		}
	}
}

// Commit returns the new version, and ends the Edit.
func (e *Edit) Commit() *Directory { return e.next }

// Rebase returns the sets of d, a descendant of from, on top of saved, which is what from.Save gave.
// Only the patches that came after from remain.
func (d *Directory) Rebase(from, saved *Directory) *Directory {
	next := &Directory{views: make([]pages, len(d.views)), batch: d.batch}
	for view, current := range d.views {
		next.views[view] = make(pages, len(current))
		for index, now := range current {
			rebased := at(at(saved.views, view), index)
			if now != at(at(from.views, view), index) {
				rebased = now.replanted(from.batch, rebased)
				next.layers = max(next.layers, rebased.layers())
			}
			next.views[view][index] = rebased
		}
	}
	return next
}

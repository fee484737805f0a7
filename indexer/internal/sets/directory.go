// Package sets keeps one bitmap of rows for each view and user, as immutable versions that share nearly everything.
//
// A set is a stored base and a chain of patches in memory. Applying a change costs one link for each user
// whom it reaches and reads nothing. Saving flattens the chains, and folds those that have grown heavy into new bases.
package sets

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/indexer/internal/store"
)

const pageUsers = 64

// Directory is one version of all the sets. The zero value is empty. Any goroutine may read one.
type Directory struct {
	views []pages
	// batch counts the Applies that led here.
	batch uint64
	// layers is the most heavy patches that any read must go through.
	layers int32
}

// pages is one view. Missing and nil pages hold only empty sets.
type pages []*page

type page struct {
	sets [pageUsers]*link
	// blob holds exactly this page, or is nil if it has changed since it was saved.
	blob *store.Blob
}

func at[T any](list []T, index int) (element T) {
	if index < len(list) {
		return list[index]
	}
	return element
}

func (p *page) set(slot int) *link {
	if p == nil {
		return nil
	}
	return p.sets[slot]
}

func (d *Directory) set(view int, user uint32) *link {
	return at(at(d.views, view), int(user/pageUsers)).set(int(user % pageUsers))
}

// Get returns a user's set, or nil if it is empty. The caller must not change it.
// A cached set with no patches shares the cache's bytes.
func (d *Directory) Get(cache *Cache, view int, user uint32) (*roaring.Bitmap, error) {
	return d.set(view, user).rows(cache.read)
}

// Same reports whether a user's set is certainly the same as in a view of another version. It reads nothing.
func (d *Directory) Same(view int, other *Directory, otherView int, user uint32) bool {
	return d.set(view, user) == other.set(otherView, user)
}

// Deep reports that some set has so many heavy patches that reading it is slow until the next Save.
func (d *Directory) Deep() bool { return d.layers >= maxLayers }

// Edit is the next version in the making. It belongs to one goroutine.
type Edit struct {
	from *Directory
	next *Directory
	// owned marks the views whose lists of pages were copied already.
	owned map[int]bool
	// long lists the slots whose light patches are due to be merged.
	long []**link
}

// Edit starts the next version.
func (d *Directory) Edit() *Edit {
	return &Edit{from: d, next: &Directory{views: slices.Clone(d.views), batch: d.batch + 1, layers: d.layers}, owned: map[int]bool{}}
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

// slot copies the user's page if it is still shared with the earlier version.
func slot(own, shared pages, user uint32) **link {
	index := int(user / pageUsers)
	if old := own[index]; old == at(shared, index) {
		own[index] = &page{}
		if old != nil {
			own[index].sets = old.sets
		}
	}
	return &own[index].sets[user%pageUsers]
}

// Change adds and removes rows for some users. It keeps added and removed, which may be nil, and never writes to them.
func (e *Edit) Change(view int, users, added, removed *roaring.Bitmap) {
	change := newPatch(added, removed)
	if users.IsEmpty() || change.weight == 0 {
		return
	}
	own, shared := e.view(view, users.Maximum()), at(e.from.views, view)
	users.Iterate(func(user uint32) bool {
		set := slot(own, shared, user)
		*set = (*set).push(change, e.next.batch)
		if (*set).run == maxRun {
			e.long = append(e.long, set)
		}
		e.next.layers = max(e.next.layers, (*set).layers)
		return true
	})
}

// Commit returns the new version, and ends the Edit.
func (e *Edit) Commit() *Directory {
	for _, set := range e.long {
		*set = (*set).mergeRun()
		e.next.layers = max(e.next.layers, (*set).layers)
	}
	return e.next
}

// Rebase returns the sets of d, a descendant of from, on top of saved, which is what from.Save gave.
// Only the patches that came after from remain in the chains.
func (d *Directory) Rebase(from, saved *Directory) *Directory {
	next := &Directory{views: make([]pages, len(d.views)), batch: d.batch}
	for view, current := range d.views {
		next.views[view] = make(pages, len(current))
		for index, now := range current {
			then, flat := at(at(from.views, view), index), at(at(saved.views, view), index)
			if now == then {
				next.views[view][index] = flat
				continue
			}
			rebased := &page{}
			for slot := range rebased.sets {
				set := now.set(slot).replant(from.batch, flat.set(slot))
				if rebased.sets[slot] = set; set != nil {
					next.layers = max(next.layers, set.layers)
				}
			}
			next.views[view][index] = rebased
		}
	}
	return next
}

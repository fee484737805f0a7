package query

import (
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// entry is a set in the cache.
type entry struct {
	key   cacheKey
	table *access.Table // A copy, so that a Set does not keep the whole entry alive.
	// set holds the parts, and allowed is their combination. Both are at the chain's head, or at stamp while the feed is behind that.
	set     access.Set
	allowed keyset.Set
	// stamp and freshAsOf are those of the fetch.
	stamp     access.Stamp
	freshAsOf clock.Instant
	// stopped says that the table has stopped. The entry then stays as it was fetched, until it is reset or goes stale.
	stopped bool

	chain *chain
	bytes int64 // as counted in the cache's total
}

func newEntry(key cacheKey, set access.Set, answer remote.Answer) *entry {
	return &entry{key: key, table: new(set.Table), set: set, allowed: remote.Combine(set), stamp: answer.Stamp, freshAsOf: answer.FreshAsOf, stopped: answer.Stopped}
}

func (e *entry) at(position Position, freshAsOf clock.Instant) *Set {
	return &Set{
		keys: e.allowed, table: e.table, user: e.set.User, right: e.key.right,
		position: position, unrestricted: e.set.Unrestricted, freshAsOf: freshAsOf,
	}
}

// plain reports whether the entry's one part is the whole answer.
func (e *entry) plain() bool { return len(e.set.Parts) == 1 && len(e.set.Terms) > 0 }

func (e *entry) size() int64 {
	const overhead = 1 << 10 // the entry, its table, and its places in the maps
	size := overhead + len(e.key.user) + len(e.key.table) + len(e.key.fields)
	for _, part := range e.set.Parts {
		size += part.Keys.Bytes()
	}
	if !e.plain() {
		size += e.allowed.Bytes()
	}
	return int64(size)
}

// reads reports whether a change, if it is for the entry's user, touches one of its parts.
func (e *entry) reads(change *wire.Change) bool {
	return !e.stopped && e.set.Table.Name == string(change.Table) &&
		slices.ContainsFunc(e.set.Parts, func(part access.Part) bool { return part.View == string(change.View) })
}

// apply changes the parts of a view, and judges again only the keys that it names.
func (e *entry) apply(view []byte, added, removed keyset.Set) {
	for i, part := range e.set.Parts {
		if part.View == string(view) {
			e.set.Parts[i].Keys = part.Keys.Apply(added, removed)
		}
	}
	if e.plain() {
		e.allowed = e.set.Parts[0].Keys
		return
	}
	touched := added.Union(removed)
	sample := access.Set{Terms: e.set.Terms, Parts: make([]access.Part, len(e.set.Parts))}
	for i, part := range e.set.Parts {
		sample.Parts[i].Keys = part.Keys.Intersect(touched)
	}
	allowed := remote.Combine(sample)
	e.allowed = e.allowed.Apply(allowed, touched.Difference(allowed))
}

package exec

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// memoryBytes bounds what one executor remembers. Past it, it forgets everything.
const memoryBytes = 96 << 20

// entryBytes is about what one remembered result costs beside its rows.
const entryBytes = 200

// memory keeps sub-results by the values that they read. This is how a group's bitmap is made once for all of its
// members, although nothing here knows what a group is.
type memory struct {
	filtered  map[memoKey]filtered
	relations map[memoKey]relation
	bytes     int
	// sharing says that the same rows are being judged for one user after another, and that no result is being
	// remembered already of which the current one is a part.
	sharing bool

	// domain is the rows over which a shared result is being made. They will be tested again for the next one.
	domain  *roaring.Bitmap
	indexes map[*table.Column]*localIndex
}

// localIndex is a column's index cut down to a domain.
type localIndex struct {
	domain *roaring.Bitmap
	uses   int
	parts  map[table.Code]*roaring.Bitmap
}

// localIndex returns the rows of mask by code, or nil until that has become worth making. It spares reading a part of
// a table through, again and again, for a column of few values.
func (x *Executor) localIndex(column *table.Column, mask *roaring.Bitmap) map[table.Code]*roaring.Bitmap {
	const usesToRepay, rowsPerPart = 4, 32
	if mask != x.domain {
		return nil
	}
	index := x.indexes[column]
	if index == nil || index.domain != mask {
		index = &localIndex{domain: mask}
		if x.indexes == nil {
			x.indexes = map[*table.Column]*localIndex{}
		}
		x.indexes[column] = index
	}
	if index.uses++; index.uses == usesToRepay {
		if size := int(mask.GetCardinality()); column.Distinct()*rowsPerPart < size && 2*size < x.snapshot.Table(x.axis.Table).Len() {
			index.parts = map[table.Code]*roaring.Bitmap{}
			for _, part := range table.Partition(mask, column) {
				index.parts[column.Code(part.Minimum())] = part
			}
		}
	}
	return index.parts
}

type memoKey struct {
	node     *plan.Node
	bindings string
}

// filtered is a result that is known within domain.
type filtered struct {
	Rows
	domain *roaring.Bitmap
}

// reserve makes room for one more entry.
func (x *memory) reserve(bytes int) {
	if x.bytes += bytes + entryBytes; x.filtered == nil || x.bytes > memoryBytes {
		x.filtered, x.relations, x.bytes = map[memoKey]filtered{}, map[memoKey]relation{}, bytes
	}
}

// worthRemembering says whether n is likely to be asked again with the same values, and whether it reads the user.
func (x *Executor) worthRemembering(n *plan.Node) (worth, readsUser bool) {
	bound := false
	for _, v := range n.Free {
		if x.isOpen(v) {
			continue
		}
		bound = true
		if v.Slot.IsUser {
			const usersPerValue = 4
			if x.column(v).Distinct()*usersPerValue > x.snapshot.Table(v.Slot.Table).Len() {
				return false, true
			}
			readsUser = true
		}
	}
	return !bound || x.sharing, readsUser
}

func (x *Executor) recall(n *plan.Node, mask *roaring.Bitmap, readsUser bool) Rows {
	key := memoKey{node: n, bindings: x.bindings(n)}
	known, found := x.filtered[key]
	if !found {
		known = filtered{Rows: noRows, domain: None}
	}
	if missing := Subtract(mask, known.domain); !missing.IsEmpty() {
		sharing := x.sharing
		if sharing {
			x.domain = missing
		}
		x.sharing = sharing && readsUser
		more := x.compute(n, missing)
		x.sharing = sharing
		known.Held, known.Failed = Union(known.Held, more.Held), Union(known.Failed, more.Failed)
		if known.domain = Union(known.domain, missing); found {
			x.bytes += int(missing.GetSizeInBytes())
		}
		x.reserve(int(more.Held.GetSizeInBytes()))
		x.filtered[key] = known
	}
	if known.domain == mask {
		return known.Rows
	}
	return Rows{Held: Intersect(known.Held, mask), Failed: Intersect(known.Failed, mask)}
}

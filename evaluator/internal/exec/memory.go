package exec

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// memoryBytes bounds what one machine remembers. Past it, it forgets everything.
const memoryBytes = 96 << 20

// entryBytes is about what one remembered result costs beside its rows.
const entryBytes = 200

// memory keeps sub-results by the values that they read. This is how a group's bitmap is made once for all of its
// members, although nothing here knows what a group is.
type memory struct {
	filtered  map[recollection]filtered
	relations map[recollection]relation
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
func (m *Machine) localIndex(column *table.Column, mask *roaring.Bitmap) map[table.Code]*roaring.Bitmap {
	const usesToRepay, rowsPerPart = 4, 32
	if mask != m.domain {
		return nil
	}
	index := m.indexes[column]
	if index == nil || index.domain != mask {
		index = &localIndex{domain: mask}
		if m.indexes == nil {
			m.indexes = map[*table.Column]*localIndex{}
		}
		m.indexes[column] = index
	}
	if index.uses++; index.uses == usesToRepay {
		if size := int(mask.GetCardinality()); column.Distinct()*rowsPerPart < size && 2*size < m.world.Table(m.axis.Table).Len() {
			index.parts = map[table.Code]*roaring.Bitmap{}
			for _, part := range table.Partition(mask, column) {
				index.parts[column.Code(part.Minimum())] = part
			}
		}
	}
	return index.parts
}

type recollection struct {
	node     *plan.Node
	bindings string
}

// filtered is a result that is known within domain.
type filtered struct {
	Rows
	domain *roaring.Bitmap
}

// reserve makes room for one more entry.
func (m *memory) reserve(bytes int) {
	if m.bytes += bytes + entryBytes; m.filtered == nil || m.bytes > memoryBytes {
		m.filtered, m.relations, m.bytes = map[recollection]filtered{}, map[recollection]relation{}, bytes
	}
}

// worthRemembering says whether n is likely to be asked again with the same values, and whether it reads the user.
func (m *Machine) worthRemembering(n *plan.Node) (worth, readsUser bool) {
	bound := false
	for _, v := range n.Free {
		if m.isOpen(v) {
			continue
		}
		bound = true
		if v.Slot.IsUser {
			const usersPerValue = 4
			if m.column(v).Distinct()*usersPerValue > m.world.Table(v.Slot.Table).Len() {
				return false, true
			}
			readsUser = true
		}
	}
	return !bound || m.sharing, readsUser
}

func (m *Machine) recall(n *plan.Node, mask *roaring.Bitmap, readsUser bool) Rows {
	key := recollection{node: n, bindings: m.bindings(n)}
	known, found := m.filtered[key]
	if !found {
		known = filtered{Rows: noRows, domain: None}
	}
	if missing := Subtract(mask, known.domain); !missing.IsEmpty() {
		sharing := m.sharing
		if sharing {
			m.domain = missing
		}
		m.sharing = sharing && readsUser
		more := m.compute(n, missing)
		m.sharing = sharing
		known.Held, known.Failed = Union(known.Held, more.Held), Union(known.Failed, more.Failed)
		if known.domain = Union(known.domain, missing); found {
			m.bytes += int(missing.GetSizeInBytes())
		}
		m.reserve(int(more.Held.GetSizeInBytes()))
		m.filtered[key] = known
	}
	if known.domain == mask {
		return known.Rows
	}
	return Rows{Held: Intersect(known.Held, mask), Failed: Intersect(known.Failed, mask)}
}

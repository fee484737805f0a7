package exec

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
)

// memoryBytes bounds what one machine remembers. Past it, it forgets everything.
const memoryBytes = 96 << 20

// memory keeps sub-results by the values that they read. This is how a group's bitmap is made once for all of its
// members, although nothing here knows what a group is.
type memory struct {
	filtered  map[recollection]filtered
	relations map[recollection]relation
	bytes     int
	// sharing says that the same rows are being judged for one user after another, and that no result is being
	// remembered already of which the current one is a part.
	sharing bool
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
	const entryBytes = 200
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

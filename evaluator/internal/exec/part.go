package exec

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// Parts is the kept parts of one family. Both of its arrays are by the ordinal of a part's key in Keys.
type Parts struct {
	Keys         *table.Table
	Held, Failed table.RowSets
}

// Rows returns a part.
func (p *Parts) Rows(number uint32) Rows {
	return Rows{Held: p.Held.Rows(number), Failed: p.Failed.Rows(number)}
}

// Keeper has the parts that agree with a snapshot.
type Keeper interface {
	// Parts returns nil for a family of which nothing is kept.
	Parts(*plan.Family) *Parts
	// Used hears of each part that a result is made of, and whether that was kept or had to be evaluated.
	Used(kept bool)
}

// keptPart finds the part that a node names, if the protected table is the axis.
func (x *Executor) keptPart(n *plan.Node) (parts *Parts, number uint32, kept bool) {
	if x.keeper == nil || x.axis != x.plan.Row {
		return nil, 0, false
	}
	if parts = x.keeper.Parts(n.Family); parts == nil {
		return nil, 0, false
	}
	var buffer [4]value.Value
	key := buffer[:0]
	for _, arg := range n.Args[1:] {
		if x.varies(arg) {
			return nil, 0, false
		}
		key = append(key, x.eval(arg))
	}
	x.meter.Spend(costOfLookup)
	number, kept = parts.Keys.FindExactly(key)
	return parts, number, kept
}

// part reads a part if it is kept. Otherwise it evaluates it, once for all the users who ask for the same rows of it.
func (x *Executor) part(n *plan.Node, mask *roaring.Bitmap) Rows {
	parts, number, kept := x.keptPart(n)
	if x.keeper != nil {
		x.keeper.Used(kept)
	}
	if kept {
		return x.within(parts.Rows(number), mask)
	}
	key := memoKey{node: n, bindings: x.bindings(n), mask: mask}
	rows, known := x.memo.parts[key]
	if !known {
		rows = x.filter(n.Args[0], mask)
		x.memo.reserve(int(rows.Held.GetSizeInBytes()))
		x.memo.parts[key] = rows
	}
	return rows
}

// uniteParts is the union of a Part over a quantifier's rows, which are bound in turn by each. Many small parts are
// gathered in one pass, with no bitmap for each.
func (x *Executor) uniteParts(j join, mask *roaring.Bitmap) Rows {
	var (
		either  disjunction
		kept    *Parts
		numbers []uint32
		// A part that is larger than the mask is cut down to it first.
		size = int(mask.GetCardinality())
	)
	failure := x.eachMatch(j.Node, j.local, func(verdict value.Value) bool {
		if parts, number, found := x.keptPart(j.varying[0]); found && verdict.IsTrue() && parts.Held.Count(number) <= size {
			kept, numbers = parts, append(numbers, number)
			x.keeper.Used(true)
		} else {
			either.add(doubting(verdict, x.filter(j.varying[0], mask)))
		}
		return true
	})
	if failure.IsError() {
		return uniform(failure, mask)
	}
	if kept != nil {
		either.add(x.within(Rows{Held: kept.Held.Union(numbers), Failed: kept.Failed.Union(numbers)}, mask))
	}
	return either.result()
}

// memo keeps sub-results by the values that they read, for the life of one executor.
type memo struct {
	parts     map[memoKey]Rows
	relations map[memoKey]relation
	bytes     int
}

type memoKey struct {
	node     *plan.Node
	bindings string
	mask     *roaring.Bitmap
}

// reserve makes room for one more entry. When the memo is full, it forgets everything.
func (m *memo) reserve(bytes int) {
	const mostBytes, entryBytes = 64 << 20, 200
	if m.bytes += bytes + entryBytes; m.parts == nil || m.bytes > mostBytes {
		m.parts, m.relations, m.bytes = map[memoKey]Rows{}, map[memoKey]relation{}, bytes
	}
}

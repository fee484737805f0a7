package table

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/work"
)

// RowSets is an immutable array of sets of rows. The zero value has only empty sets.
type RowSets struct {
	sets vector[*posting]
	// bytes is about the memory that the sets take.
	bytes int
}

// Rows returns a set, read-only.
func (s *RowSets) Rows(number uint32) *roaring.Bitmap {
	return s.Union([]uint32{number})
}

// Union returns the rows that are in any of some sets, read-only.
func (s *RowSets) Union(numbers []uint32) *roaring.Bitmap {
	var all gathering
	for _, number := range numbers {
		if p := s.sets.get(number); p != nil {
			all.add(p)
		}
	}
	return all.bitmap()
}

// Count returns the size of a set.
func (s *RowSets) Count(number uint32) int {
	if p := s.sets.get(number); p != nil {
		return p.count
	}
	return 0
}

// Bytes is about the memory that the sets take.
func (s *RowSets) Bytes() int { return s.bytes }

// RowSetsEdit is the next version of RowSets in the making.
type RowSetsEdit struct {
	draft RowSets
	owner *owner
}

// Edit starts a new version.
func (s *RowSets) Edit() *RowSetsEdit { return &RowSetsEdit{draft: *s, owner: new(owner)} }

// Put replaces a set. Nobody may write to rows afterwards.
func (e *RowSetsEdit) Put(number uint32, rows *roaring.Bitmap) {
	var p *posting
	if count := int(rows.GetCardinality()); count > listLimit {
		// The bitmap may be shared with readers, and sealing writes to it.
		own := rows.Clone()
		own.RunOptimize()
		p = &posting{owner: e.owner, count: count, base: seal(own)}
	} else if count > 0 {
		p = &posting{owner: e.owner, count: count, list: rows.ToArray()}
	}
	e.draft.bytes += p.bytes() - e.draft.sets.get(number).bytes()
	e.draft.sets.set(e.owner, number, p)
}

// Change adds rows that a set lacks, and removes rows that it has.
func (e *RowSetsEdit) Change(number uint32, added, removed *roaring.Bitmap, meter *work.Meter) {
	p := e.draft.sets.get(number)
	meter.Spend(work.Microsecond)
	if p == nil || added.GetCardinality()+removed.GetCardinality() > mostPending {
		meter.Spend(work.Units(2 * p.bytes()))
		e.Put(number, roaring.Or(roaring.AndNot(e.draft.Rows(number), removed), added))
		return
	}
	e.draft.bytes -= p.bytes()
	if p.owner != e.owner {
		p = p.copyFor(e.owner)
	}
	for row := range roaring.Values(added) {
		p.toggle(row, 1)
	}
	for row := range roaring.Values(removed) {
		p.toggle(row, -1)
	}
	if p.count == 0 {
		p = nil
	}
	e.draft.bytes += p.bytes()
	e.draft.sets.set(e.owner, number, p)
}

// Commit ends the edit.
func (e *RowSetsEdit) Commit() RowSets { return e.draft }

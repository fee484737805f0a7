// Package parts keeps the bitmaps that users' sets are made of: materialized views, with incremental maintenance.
//
// A rule's plan names families of parts, such as "the invoices of group g". A Set holds one bitmap for each key that
// the data has: for each group with a member. A new invoice then sets one bit in each of its groups' parts, however many
// members those have, and a new member changes no part at all.
//
// A part is always either right or absent, and the executor evaluates an absent one from the tables. That bounds every cost:
//
//   - [Set.Fill] makes parts until they have taken a budget of work and memory that is in step with the tables' size.
//   - [Set.Advance] gives up the parts whose upkeep would hold a change back. Fill makes them again later.
package parts

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// Set is the parts that agree with one snapshot. It is immutable, and the zero value has none.
type Set struct {
	families []*Family
	// places is shared by all the versions that have the same families.
	places map[*plan.Family]int
	// mostBytes bounds the parts' memory, whatever the tables' size. Zero means no such bound.
	mostBytes int
}

// Family is one version of the kept parts of a plan.Family. It is immutable.
type Family struct {
	plan  *plan.Family
	parts exec.Parts
	// work is about what making the kept parts would cost.
	work work.Units
	// pending holds the rows of the owner's table whose key may have no part yet.
	pending *roaring.Bitmap
}

func newFamily(of *plan.Family, snapshot *exec.Snapshot) *Family {
	return &Family{plan: of, parts: exec.Parts{Keys: table.NewDerived(of.Keys)}, pending: snapshot.Table(of.Owner).Rows()}
}

// Key names the family across policies and restarts.
func (f *Family) Key() string { return f.plan.Key }

// Len counts the kept parts.
func (f *Family) Len() int { return f.parts.Keys.Len() }

func (f *Family) bytes() int {
	const bytesPerKey = 48
	return f.parts.Held.Bytes() + f.parts.Failed.Bytes() + bytesPerKey*f.Len()
}

// Parts returns nil for a family that the set lacks.
func (s *Set) Parts(of *plan.Family) *exec.Parts {
	if place, kept := s.places[of]; kept {
		return &s.families[place].parts
	}
	return nil
}

// Families lists the families. One that is the same pointer in two versions has the same parts in both.
func (s *Set) Families() []*Family { return s.families }

// Keeping returns a set for a snapshot, with just the wanted families. It takes from s, which belongs to the snapshot
// origin and perhaps to another policy, each family that has the same key and rests on the same tables.
func (s *Set) Keeping(wanted []*plan.Family, snapshot, origin *exec.Snapshot) *Set {
	known := make(map[string]*Family, len(s.families))
	for _, f := range s.families {
		if snapshot.Agrees(origin, f.plan.Identity) {
			known[f.Key()] = f
		}
	}
	next := &Set{places: make(map[*plan.Family]int, len(wanted)), mostBytes: s.mostBytes}
	for _, of := range wanted {
		if _, listed := next.places[of]; listed {
			continue
		}
		f := known[of.Key]
		if f == nil {
			f = newFamily(of, snapshot)
		} else if f.plan != of {
			taken := *f
			taken.plan, f = of, &taken
		}
		next.places[of], next.families = len(next.families), append(next.families, f)
	}
	return next
}

// Bounded returns the set with a bound on its memory.
func (s *Set) Bounded(mostBytes int) *Set {
	next := *s
	next.mostBytes = mostBytes
	return &next
}

func (s *Set) clone() *Set {
	next := *s
	next.families = slices.Clone(s.families)
	return &next
}

// Usage is what parts take, or may.
type Usage struct {
	Parts, Bytes int
	Work         work.Units
}

// Usage adds up all the families.
func (s *Set) Usage() (total Usage) {
	for _, f := range s.families {
		total = Usage{Parts: total.Parts + f.Len(), Bytes: total.Bytes + f.bytes(), Work: total.Work + f.work}
	}
	return total
}

// budget is in step with the tables, so that no policy makes a build or the memory grow with users times rows.
// Parts may grow to twice its bytes before some are given up.
func (s *Set) budget(snapshot *exec.Snapshot) Usage {
	const (
		leastWork, workPerRow   = 100 * work.Millisecond, 2 * work.Microsecond
		leastBytes, bytesPerRow = 4 << 20, 32
	)
	rows := 0
	for _, t := range snapshot.Tables.All() {
		rows += t.Len()
	}
	budget := Usage{Work: leastWork + workPerRow.Each(rows), Bytes: leastBytes + bytesPerRow*rows}
	if s.mostBytes > 0 {
		budget.Bytes = min(budget.Bytes, s.mostBytes/2)
	}
	return budget
}

// edit is the next version of a family in the making.
type edit struct {
	next         Family
	keys         *table.RowEdit
	held, failed *table.RowSetsEdit
}

func (f *Family) edit() *edit {
	return &edit{next: *f, keys: f.parts.Keys.Edit(), held: f.parts.Held.Edit(), failed: f.parts.Failed.Edit()}
}

func (e *edit) put(number uint32, rows exec.Rows) {
	e.held.Put(number, rows.Held)
	e.failed.Put(number, rows.Failed)
}

// remove gives up some parts, and their share of the family's work.
func (e *edit) remove(numbers *roaring.Bitmap) {
	for number := range roaring.Values(numbers) {
		e.keys.Remove(number)
		e.put(number, exec.NoRows)
	}
	if count := e.next.Len(); count > 0 {
		e.next.work = (e.next.work / work.Units(count)).Each(count - int(numbers.GetCardinality()))
	}
}

func (e *edit) commit() *Family {
	e.next.parts = exec.Parts{Keys: e.keys.Commit(), Held: e.held.Commit(), Failed: e.failed.Commit()}
	return &e.next
}

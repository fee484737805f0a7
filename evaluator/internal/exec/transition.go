package exec

import (
	"maps"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/schema"
)

// Transition is two snapshots and what differs between them. Once made, any goroutine may read it.
type Transition struct {
	Before, After *Snapshot
	// Touched holds the tables in which a row or a derived value changed.
	Touched map[schema.OID]*Touched
}

// Touched is what changed in one table.
type Touched struct {
	lifecycle *roaring.Bitmap
	fields    map[plan.Field]*roaring.Bitmap
}

// Advance moves to a later version of the tables, and recomputes the derived values that the difference can reach.
func (s *Snapshot) Advance(next *table.Tables) *Transition {
	after := &Snapshot{Tables: next, derived: maps.Clone(s.derived), order: s.order, shelf: s.shelf}
	t := &Transition{Before: s, After: after, Touched: map[schema.OID]*Touched{}}
	for place, was := range s.Tables.All() {
		if is := next.All()[place]; is != was {
			touched := t.touch(was.Table)
			touched.lifecycle = was.Lifecycle(is)
			for _, column := range was.Columns {
				touched.fields[plan.Field{Column: column}] = was.Column(column).Changed(is.Column(column))
			}
		}
	}
	for _, derived := range s.order {
		t.refresh(derived)
	}
	return t
}

func (t *Transition) touch(of *schema.Table) *Touched {
	if t.Touched[of.OID] == nil {
		t.Touched[of.OID] = &Touched{lifecycle: None, fields: map[plan.Field]*roaring.Bitmap{}}
	}
	return t.Touched[of.OID]
}

func (t *Transition) refresh(derived *plan.Derived) {
	stale := t.ChangedIn(derived.Row)
	for _, input := range derived.Inputs {
		stale = Union(stale, t.Reach(input, input.Rows))
	}
	if stale.IsEmpty() {
		return
	}
	was, live := t.Before.derived[derived], t.After.Table(derived.Row.Table).Rows()
	edit := was.Edit()
	for row := range roaring.Values(Subtract(stale, live)) {
		edit.Remove(row)
	}
	rows := Intersect(stale, live).ToArray()
	classes := table.Classify(rows, t.After.Columns(derived.Row)...)
	executor := t.After.Executor(&derived.Plan)
	values := executor.valuesAt(classes.First)
	for i, row := range rows {
		edit.Put(row, values[classes.Of[i]])
	}
	if is := edit.Commit(); is != was {
		t.After.derived[derived] = is
		t.touch(derived.Row.Table).fields[plan.Field{Derived: derived}] = was.Changed(is)
	}
}

// Changed returns the rows of a table that came, went, or changed in one of the fields.
func (t *Transition) Changed(of *schema.Table, fields ...plan.Field) *roaring.Bitmap {
	touched := t.Touched[of.OID]
	if touched == nil {
		return None
	}
	sets := []*roaring.Bitmap{touched.lifecycle}
	for _, field := range fields {
		if rows := touched.fields[field]; rows != nil {
			sets = append(sets, rows)
		}
	}
	return Union(sets...)
}

// ChangedIn is Changed for what a plan reads of one of its slots.
func (t *Transition) ChangedIn(slot *plan.Slot) *roaring.Bitmap {
	if t.Touched[slot.Table.OID] == nil {
		return None
	}
	return t.Changed(slot.Table, slot.Fields()...)
}

// Reach returns the rows, of either snapshot, that an input's changes lead to by one of its two plans.
func (t *Transition) Reach(input *plan.Input, by *plan.Plan) *roaring.Bitmap {
	changed := t.Changed(input.Table, input.Fields...)
	if changed.IsEmpty() {
		return None
	}
	// When most of a table has changed, following each row costs more than it can save.
	count := int(changed.GetCardinality())
	wholesale := count > 256 && 2*count > t.After.Table(input.Table).Len()
	reached := None
	for _, s := range [...]*Snapshot{t.Before, t.After} {
		targets := s.Table(by.Row.Table).Rows()
		if !wholesale {
			x := s.Executor(by)
			x.changed, x.axis, x.sharing = Intersect(changed, s.Table(input.Table).Rows()), by.Row, true
			targets = x.filter(by.Root, targets).Possible()
		}
		reached = Union(reached, targets)
	}
	return reached
}

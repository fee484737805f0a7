package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// Transition is two snapshots and what differs between them. Once made, any goroutine may read it.
type Transition struct {
	Before, After *Snapshot
	// Stored lists the tables whose stored rows changed, the clock among them, and Rows counts those rows.
	Stored []schema.OID
	Rows   int
	// touched also has the tables in which only a derived column changed.
	touched map[schema.OID]*touched
	globals map[*plan.Derived]bool
}

// touched is what changed in one table.
type touched struct {
	stored bool
	// lifecycle holds the rows that came or went.
	lifecycle *roaring.Bitmap
	fields    map[plan.Field]*roaring.Bitmap
}

// Advance moves to a later version of the tables, and derives again what the difference can reach.
// begin, which may be nil, hears of each table that it works on.
func (s *Snapshot) Advance(next *table.Tables, meter *work.Meter, begin func(of *schema.Table, done, total int)) *Transition {
	after := &Snapshot{Tables: next, contents: s.contents, entries: slices.Clone(s.entries)}
	t := &Transition{Before: s, After: after, touched: map[schema.OID]*touched{}, globals: map[*plan.Derived]bool{}}
	for place, was := range s.Tables.All() {
		if is := next.All()[place]; is != was {
			t.compare(was, is)
		}
	}
	if next.Clock() != s.Tables.Clock() {
		t.touched[plan.ClockOID], t.Stored = &touched{stored: true}, append(t.Stored, plan.ClockOID)
	}
	for place, derived := range s.order {
		if !t.Concerns(derived.Identity) {
			continue
		}
		if begin != nil && derived.Row != nil {
			begin(derived.Row.Table, place, len(s.order))
		}
		after.entries[place] = t.refresh(derived, s.entries[place], meter)
	}
	return t
}

func (t *Transition) compare(was, is *table.Table) {
	changes := t.touch(was.Table)
	changes.stored, changes.lifecycle = true, was.Lifecycle(is)
	most := changes.lifecycle.GetCardinality()
	for _, column := range was.Columns {
		rows := was.Column(column).Changed(is.Column(column))
		changes.fields[plan.Field{Column: column}], most = rows, max(most, rows.GetCardinality())
	}
	t.Stored, t.Rows = append(t.Stored, was.Table.OID), t.Rows+int(most)
}

func (t *Transition) touch(of *schema.Table) *touched {
	if t.touched[of.OID] == nil {
		t.touched[of.OID] = &touched{lifecycle: table.None, fields: map[plan.Field]*roaring.Bitmap{}}
	}
	return t.touched[of.OID]
}

// Concerns reports whether a table that something depends on has changed.
func (t *Transition) Concerns(of plan.Identity) bool {
	return slices.ContainsFunc(of.Tables, func(oid schema.OID) bool { return t.touched[oid] != nil && t.touched[oid].stored })
}

// refresh returns was itself when nothing changes.
func (t *Transition) refresh(derived *plan.Derived, was *entry, meter *work.Meter) *entry {
	switch derived.Kind {
	case plan.GlobalValue:
		changes := func(input *plan.Input) bool { return !t.Changed(input.Table, input.Fields...).IsEmpty() }
		if derived.Root.Op != plan.Clock && !t.ChangesGlobals(derived.Plan) && !slices.ContainsFunc(derived.Inputs(), changes) {
			return was
		}
		is := t.After.compute(derived, meter)
		t.globals[derived] = is.global != was.global
		return is
	case plan.OrderedIndex, plan.ElementIndex:
		column, all := t.After.ColumnsOf(derived.Row)[0], t.After.Table(derived.Row.Table).Rows()
		if was.ordered != nil && was.ordered.Column() != column {
			return &entry{ordered: was.ordered.Advance(column, t.ChangedIn(derived.Row), all)}
		}
		if was.elements != nil && was.elements.Column() != column {
			return &entry{elements: was.elements.Advance(column, t.ChangedIn(derived.Row), all)}
		}
		return was
	case plan.DerivedColumn:
	}
	stale := t.staleRows(derived, meter)
	if stale.IsEmpty() {
		return was
	}
	is, changed := t.rederive(derived, was.column, stale, meter)
	if is.Count(table.Failed) > 0 {
		// A column does not keep an error's message, so a row that still fails may now do so for another cause.
		changed = table.Union(changed, table.Intersect(stale, is.Rows(table.Failed)))
	}
	if changed.IsEmpty() {
		return was
	}
	t.touch(derived.Row.Table).fields[plan.Field{Derived: derived}] = changed
	return &entry{column: is}
}

// staleRows returns the rows, of either snapshot, in which a derived value may have changed.
func (t *Transition) staleRows(derived *plan.Derived, meter *work.Meter) *roaring.Bitmap {
	stale := t.ChangedIn(derived.Row)
	if t.ChangesGlobals(derived.Plan) {
		return table.Union(stale, t.flipped(derived))
	}
	for _, input := range derived.Inputs() {
		stale = table.Union(stale, t.Reach(input, input.Rows, meter))
	}
	return stale
}

// flipped returns the rows that a changed global can affect. For a threshold they lie between its old and new values.
func (t *Transition) flipped(derived *plan.Derived) *roaring.Bitmap {
	if threshold, ok := derived.Threshold(); ok {
		was, is := t.Before.entry(threshold.Bound).global, t.After.entry(threshold.Bound).global
		if isKnown(was) && isKnown(is) {
			index := t.Before.index(keyOfIndex(threshold.Field, nil, 0)).ordered
			return index.Rows(index.Span(threshold.Comparison, was).Unshared(index.Span(threshold.Comparison, is)))
		}
	}
	return t.After.Table(derived.Row.Table).Rows()
}

func isKnown(v value.Value) bool { return !v.IsNull() && !v.IsError() }

// rederive evaluates a column's stale rows, and returns the new column with the rows in which it differs.
func (t *Transition) rederive(derived *plan.Derived, was *table.Column, stale *roaring.Bitmap, meter *work.Meter) (is *table.Column, changed *roaring.Bitmap) {
	// Editing a row costs several times as much as loading one.
	const fewestToReload, rowsLoadedPerEdit = 1024, 4
	all := t.After.Table(derived.Row.Table).Rows()
	if stale.GetCardinality() > max(fewestToReload, all.GetCardinality()/rowsLoadedPerEdit) {
		is = t.After.compute(derived, meter).column
		return is, was.Differs(is)
	}
	edit := was.Edit()
	for row := range roaring.Values(table.Subtract(stale, all)) {
		edit.Remove(row)
	}
	live := table.Intersect(stale, all)
	rows := live.ToArray()
	values, which := t.After.valuesOver(derived, live, rows, meter)
	for i, row := range rows {
		edit.Put(row, values[which[i]])
	}
	is = edit.Commit()
	return is, was.Changed(is)
}

// ChangesGlobals reports whether a global that the plan reads has changed.
func (t *Transition) ChangesGlobals(p *plan.Plan) bool {
	return len(t.globals) > 0 && slices.ContainsFunc(p.Derived, t.ChangesGlobal)
}

// ChangesGlobal reports whether something is a global that has changed.
func (t *Transition) ChangesGlobal(derived *plan.Derived) bool { return t.globals[derived] }

// Changed returns the rows of a table that came, went, or changed in one of the fields.
func (t *Transition) Changed(of *schema.Table, fields ...plan.Field) *roaring.Bitmap {
	changes := t.touched[of.OID]
	if changes == nil {
		return table.None
	}
	sets := []*roaring.Bitmap{changes.lifecycle}
	for _, field := range fields {
		if rows := changes.fields[field]; rows != nil {
			sets = append(sets, rows)
		}
	}
	return table.Union(sets...)
}

// ChangedIn is Changed for what a plan reads of one of its slots.
func (t *Transition) ChangedIn(slot *plan.Slot) *roaring.Bitmap {
	if t.touched[slot.Table.OID] == nil {
		return table.None
	}
	return t.Changed(slot.Table, slot.Fields()...)
}

// WithKeys returns the transition in which the plans of a family can be evaluated. The keys are the same on both sides.
func (t *Transition) WithKeys(of *schema.Table, keys *table.Table) *Transition {
	with := *t
	with.Before, with.After = t.Before.WithKeys(of, keys), t.After.WithKeys(of, keys)
	return &with
}

// Reach returns the rows, of either snapshot, that an input's changes lead to by one of its two plans.
func (t *Transition) Reach(input *plan.Input, by *plan.Plan, meter *work.Meter) *roaring.Bitmap {
	changed := t.Changed(input.Table, input.Fields...)
	if changed.IsEmpty() {
		return table.None
	}
	// When most of a table has changed, following each row costs more than it can save.
	count := int(changed.GetCardinality())
	wholesale := count > 256 && 2*count > t.After.Table(input.Table).Len()
	reached := table.None
	for _, s := range [...]*Snapshot{t.Before, t.After} {
		targets := s.Table(by.Row.Table).Rows()
		if !wholesale {
			x := s.Executor(by, meter)
			x.changed = table.Intersect(changed, s.Table(input.Table).Rows())
			targets = x.Over(targets).Possible()
		}
		reached = table.Union(reached, targets)
	}
	return reached
}

package exec

import (
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// World is one version of the tables together with derived columns that agree with it. It is immutable.
type World struct {
	Tables  *table.Tables
	derived map[*plan.Derived]*table.Column
	// order lists each derived column after those that it reads.
	order []*plan.Derived
	shelf *shelf
}

// NewWorld starts with no derived columns.
func NewWorld(tables *table.Tables) *World {
	return &World{Tables: tables, derived: map[*plan.Derived]*table.Column{}, shelf: &shelf{}}
}

// Table returns a table that must be kept.
func (w *World) Table(of *schema.Table) *table.Table { return w.Tables.Table(of.OID) }

// Column returns a field of a table, or nil if the world lacks it.
func (w *World) Column(of *schema.Table, field plan.Field) *table.Column {
	if field.Derived != nil {
		return w.derived[field.Derived]
	}
	return w.Table(of).Column(field.Column)
}

// Columns returns the fields that a plan reads of one of its slots.
func (w *World) Columns(slot *plan.Slot) []*table.Column {
	columns := make([]*table.Column, len(slot.Vars))
	for i, v := range slot.Vars {
		columns[i] = w.Column(slot.Table, v.Field)
	}
	return columns
}

// Compute evaluates a derived column afresh for one row. Unlike the kept value, an error then has its message.
func (w *World) Compute(derived *plan.Derived, row uint32) value.Value {
	return w.Machine(&derived.Plan).valueAt(row)
}

// With returns a world that also has these derived columns.
func (w *World) With(wanted ...*plan.Derived) *World {
	if !slices.ContainsFunc(wanted, func(derived *plan.Derived) bool { return w.derived[derived] == nil }) {
		return w
	}
	larger := &World{Tables: w.Tables, derived: maps.Clone(w.derived), order: slices.Clip(w.order), shelf: w.shelf}
	larger.add(wanted)
	return larger
}

// add is only for a world that nobody else has yet.
func (w *World) add(wanted []*plan.Derived) {
	for _, derived := range wanted {
		if w.derived[derived] == nil {
			w.add(derived.Derived)
			w.derived[derived], w.order = w.derive(derived), append(w.order, derived)
		}
	}
}

// Only returns a world with no derived columns but these and those that they read.
func (w *World) Only(wanted ...*plan.Derived) *World {
	only := NewWorld(w.Tables)
	var keep func(wanted []*plan.Derived)
	keep = func(wanted []*plan.Derived) {
		for _, derived := range wanted {
			if only.derived[derived] == nil {
				keep(derived.Derived)
				only.derived[derived], only.order = w.derived[derived], append(only.order, derived)
			}
		}
	}
	keep(wanted)
	return only
}

func (w *World) derive(derived *plan.Derived) *table.Column {
	rows := w.Table(derived.Row.Table).Rows().ToArray()
	classes := table.Classify(rows, w.Columns(derived.Row)...)
	values := w.Machine(&derived.Plan).valuesAt(classes.First)
	integers := slices.ContainsFunc(values, func(v value.Value) bool { return v.Kind == value.KindInt })
	load := table.LoadColumn(int64(len(rows)), integers)
	codes := make([]table.Code, len(values))
	for class, v := range values {
		codes[class] = load.Intern(v)
	}
	for i, row := range rows {
		load.Set(row, codes[classes.Of[i]])
	}
	return load.Finish(rows)
}

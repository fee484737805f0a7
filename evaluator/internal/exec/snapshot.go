package exec

import (
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Snapshot is one version of the tables together with derived columns that agree with it. It is immutable.
type Snapshot struct {
	Tables  *table.Tables
	derived map[*plan.Derived]*table.Column
	// order lists each derived column after those that it reads.
	order []*plan.Derived
	shelf *shelf
}

// NewSnapshot starts with no derived columns.
func NewSnapshot(tables *table.Tables) *Snapshot {
	return &Snapshot{Tables: tables, derived: map[*plan.Derived]*table.Column{}, shelf: &shelf{}}
}

// Table returns a table that must be kept.
func (s *Snapshot) Table(of *schema.Table) *table.Table { return s.Tables.Table(of.OID) }

// Column returns a field of a table, or nil if the snapshot lacks it.
func (s *Snapshot) Column(of *schema.Table, field plan.Field) *table.Column {
	if field.Derived != nil {
		return s.derived[field.Derived]
	}
	return s.Table(of).Column(field.Column)
}

// Columns returns the fields that a plan reads of one of its slots.
func (s *Snapshot) Columns(slot *plan.Slot) []*table.Column {
	columns := make([]*table.Column, len(slot.Vars))
	for i, v := range slot.Vars {
		columns[i] = s.Column(slot.Table, v.Field)
	}
	return columns
}

// Compute evaluates a derived column afresh for one row. Unlike the kept value, an error then has its message.
func (s *Snapshot) Compute(derived *plan.Derived, row uint32) value.Value {
	return s.Executor(&derived.Plan).valueAt(row)
}

// With returns a snapshot that also has these derived columns.
func (s *Snapshot) With(wanted ...*plan.Derived) *Snapshot {
	if !slices.ContainsFunc(wanted, func(derived *plan.Derived) bool { return s.derived[derived] == nil }) {
		return s
	}
	larger := &Snapshot{Tables: s.Tables, derived: maps.Clone(s.derived), order: slices.Clip(s.order), shelf: s.shelf}
	larger.add(wanted)
	return larger
}

// add is only for a snapshot that nobody else has yet.
func (s *Snapshot) add(wanted []*plan.Derived) {
	for _, derived := range wanted {
		if s.derived[derived] == nil {
			s.add(derived.Derived)
			s.derived[derived], s.order = s.derive(derived), append(s.order, derived)
		}
	}
}

// Only returns a snapshot with no derived columns but these and those that they read.
func (s *Snapshot) Only(wanted ...*plan.Derived) *Snapshot {
	only := NewSnapshot(s.Tables)
	var keep func(wanted []*plan.Derived)
	keep = func(wanted []*plan.Derived) {
		for _, derived := range wanted {
			if only.derived[derived] == nil {
				keep(derived.Derived)
				only.derived[derived], only.order = s.derived[derived], append(only.order, derived)
			}
		}
	}
	keep(wanted)
	return only
}

func (s *Snapshot) derive(derived *plan.Derived) *table.Column {
	rows := s.Table(derived.Row.Table).Rows().ToArray()
	classes := table.Classify(rows, s.Columns(derived.Row)...)
	values := s.Executor(&derived.Plan).valuesAt(classes.First)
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

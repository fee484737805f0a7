package table

import (
	"fmt"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// FirstAssigned divides the ordinals of a Direct table: a row below it has its key for its ordinal.
const FirstAssigned = 1 << 31

// layout is what never changes about a table.
type layout struct {
	schema.Selection
	// UniqueKey is false where two rows may share a key, as inheritance allows. Direct tables have a unique key of one integer.
	UniqueKey, Direct bool
	// A row is stored as the selected columns and then, in a table of several members, its member.
	// types is by stored field, and fields gives the stored field of each schema column, or -1.
	types  []value.Type
	fields []int
	width  int
	// key and identity list stored fields. identity includes the member.
	key, identity []int
}

func newLayout(selection schema.Selection) *layout {
	of := selection.Table
	l := &layout{Selection: selection, fields: slices.Repeat([]int{-1}, len(of.Columns)), width: len(selection.Columns)}
	for field, column := range selection.Columns {
		l.fields[column] = field
		l.types = append(l.types, value.OfColumn(of, column))
	}
	l.key, l.identity = l.fieldsOf(of.Key), l.fieldsOf(of.Identity)
	if of.Identity == nil {
		l.identity = l.fieldsOf(selection.Columns)
	}
	if len(of.Members) > 1 {
		l.identity = append(l.identity, l.width)
		l.width++
	}
	l.UniqueKey = slices.ContainsFunc(of.Unique, func(columns []int) bool { return slices.Equal(columns, of.Key) })
	l.Direct = l.UniqueKey && len(l.key) == 1 && l.types[l.key[0]].IsInteger()
	return l
}

func (l *layout) fieldsOf(columns []int) (fields []int) {
	for _, column := range columns {
		fields = append(fields, l.fields[column])
	}
	return fields
}

// Type returns the type of a kept column, by its number in the schema.
func (l *layout) Type(column int) value.Type { return l.types[l.fields[column]] }

// parse reads the fields of a row that wanted accepts.
func (l *layout) parse(into []value.Value, member schema.OID, row [][]byte, wanted func(field int) bool) (err error) {
	if len(row) != len(l.types) {
		return fmt.Errorf("a row of %s has %d fields where %d are kept", l.Table, len(row), len(l.types))
	}
	for field, text := range row {
		into[field] = value.Value{}
		if text == nil || wanted != nil && !wanted(field) {
			continue
		}
		if into[field], err = l.types[field].Parse(text); err != nil {
			return fmt.Errorf("reading %s.%s: %w", l.Table, l.Table.Columns[l.Columns[field]].Name, err)
		}
	}
	if l.width > len(row) {
		into[len(row)] = value.Int(int64(member))
	}
	return nil
}

// directOrdinal returns the row's key, if that can be its ordinal without leaving the columns mostly empty.
func (l *layout) directOrdinal(row []value.Value, count int) (uint32, bool) {
	if !l.Direct {
		return 0, false
	}
	key := row[l.key[0]]
	reach := min(1<<22+16*max(int64(count), l.Table.EstimatedRows), FirstAssigned)
	return uint32(key.N), key.Kind == value.KindInt && key.N >= 0 && key.N < reach
}

// firstOrdinal is the lowest ordinal that the table assigns by itself.
func (l *layout) firstOrdinal() uint32 {
	if l.Direct {
		return FirstAssigned
	}
	return 0
}

// Table is one version of the kept columns of a table. Rows are known by ordinals, which a deleted row gives up
// to others only in a later version.
type Table struct {
	*layout
	columns []*Column
	rows    *roaring.Bitmap
	count   int
	// Ordinals from next upwards were never assigned. vacant holds the free ones below it.
	next   uint32
	vacant *roaring.Bitmap
}

// Rows returns the ordinals of all the rows, read-only.
func (t *Table) Rows() *roaring.Bitmap { return t.rows }

// Len counts the rows.
func (t *Table) Len() int { return t.count }

// Column returns a column by its number in the schema, or nil if it is not kept.
func (t *Table) Column(column int) *Column {
	if column >= len(t.fields) || t.fields[column] < 0 {
		return nil
	}
	return t.columns[t.fields[column]]
}

// Find appends the rows whose columns equal the values in SQL.
func (t *Table) Find(rows []uint32, columns []int, values []value.Value) []uint32 {
	if slices.ContainsFunc(values, value.Value.IsNull) {
		return rows
	}
	return find(rows, len(columns), func(i int) (*Column, value.Value) { return t.Column(columns[i]), values[i] })
}

// find appends the rows in which each of n columns holds its value, taking NULL for a value.
func find(rows []uint32, n int, wanted func(i int) (*Column, value.Value)) []uint32 {
	var (
		buffers  [2][4]Code
		best     *Column
		narrow   = buffers[0][:0]
		codes    = buffers[1][:0]
		smallest = math.MaxInt
	)
	for i := 0; i < n && smallest > 1; i++ {
		column, v := wanted(i)
		if codes = column.AppendEqual(codes[:0], v); v.IsNull() {
			codes = append(codes, Null)
		}
		if count := column.Count(codes...); count < smallest {
			best, smallest, narrow, codes = column, count, codes, narrow
		}
	}
	if best == nil {
		return rows
	}
	start := len(rows)
	rows = best.AppendRows(rows, narrow...)
	kept := rows[start:]
	for i := range n {
		if column, v := wanted(i); column != best {
			key := v.Key()
			kept = slices.DeleteFunc(kept, func(row uint32) bool { return column.Value(row).Key() != key })
		}
	}
	return rows[:start+len(kept)]
}

// Lifecycle returns the rows that only one of t and later has.
func (t *Table) Lifecycle(later *Table) *roaring.Bitmap {
	if t.rows == later.rows {
		return roaring.New()
	}
	if len(t.columns) == 0 {
		return roaring.Xor(t.rows, later.rows)
	}
	rows := roaring.New()
	unsharedPages(&t.columns[0].codes, &later.columns[0].codes, func(first uint32, before, after *[pageSize]Code) {
		for i := range before {
			if (before[i] == Absent) != (after[i] == Absent) {
				rows.Add(first + uint32(i))
			}
		}
	})
	return rows
}

// Changed returns the rows that differ in any way in later, a descendant of t.
func (t *Table) Changed(later *Table) *roaring.Bitmap {
	rows := t.Lifecycle(later)
	for field, column := range t.columns {
		rows = Union(rows, column.Changed(later.columns[field]))
	}
	return rows
}

// Tables is one version of all the kept tables.
type Tables struct {
	// places is shared by every version.
	places map[schema.OID]int
	tables []*Table
	// clock is PostgreSQL's time, or NULL while that is not known.
	clock value.Value
}

// Clock returns the time that the version stands at, as a timestamptz. It is an error until At has set it.
func (t *Tables) Clock() value.Value {
	if t.clock.IsNull() {
		return value.Error("the restriction reads the clock, and PostgreSQL's time is not known yet")
	}
	return t.clock
}

// At returns the same rows at another time.
func (t Tables) At(clock value.Value) *Tables {
	t.clock = clock
	return &t
}

// Table returns a table by its OID, or nil if it is not kept.
func (t *Tables) Table(oid schema.OID) *Table {
	if place, kept := t.places[oid]; kept {
		return t.tables[place]
	}
	return nil
}

// Same reports whether some tables are the very same version in t and in other.
func (t *Tables) Same(other *Tables, oids []schema.OID) bool {
	return !slices.ContainsFunc(oids, func(oid schema.OID) bool { return !t.Table(oid).readsLike(other.Table(oid)) })
}

// All lists the tables, in the same order in every version.
func (t *Tables) All() []*Table { return t.tables }

func errNotKept(oid schema.OID) error { return fmt.Errorf("table %d is not kept", oid) }

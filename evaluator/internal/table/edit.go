package table

import (
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Edit is the next version of Tables in the making.
type Edit struct {
	base   *Tables
	tables map[schema.OID]*RowEdit
}

// Edit starts a new version. Any number may start from the same one.
func (t *Tables) Edit() *Edit { return &Edit{base: t, tables: map[schema.OID]*RowEdit{}} }

// Table returns the part of the edit that changes one table.
func (e *Edit) Table(oid schema.OID) (*RowEdit, error) {
	if edit := e.tables[oid]; edit != nil {
		return edit, nil
	}
	base := e.base.Table(oid)
	if base == nil {
		return nil, errNotKept(oid)
	}
	e.tables[oid] = base.Edit()
	return e.tables[oid], nil
}

// Edit starts a new version of one table.
func (t *Table) Edit() *RowEdit {
	edit := &RowEdit{base: t, draft: *t, freed: roaring.New(), scratch: make([]value.Value, t.width)}
	for _, column := range t.columns {
		edit.columns = append(edit.columns, column.Edit())
	}
	return edit
}

// Commit ends the edit. Tables and columns in which nothing changed stay the same pointers.
func (e *Edit) Commit() *Tables {
	next := e.base
	for oid, edit := range e.tables {
		if table := edit.Commit(); table != edit.base {
			if next == e.base {
				next = &Tables{places: e.base.places, tables: slices.Clone(e.base.tables), clock: e.base.clock}
			}
			next.tables[next.places[oid]] = table
		}
	}
	return next
}

// RowEdit changes one table. Rows of text have one field for each selected column, nil for NULL.
type RowEdit struct {
	base    *Table
	draft   Table
	columns []*ColumnEdit
	// freed holds the ordinals that were deleted in this edit.
	freed   *roaring.Bitmap
	scratch []value.Value
	found   []uint32
}

// Insert adds a row.
func (e *RowEdit) Insert(member schema.OID, row [][]byte) error {
	if err := e.base.parse(e.scratch, member, row, nil); err != nil {
		return err
	}
	if ordinal, direct := e.base.directOrdinal(e.scratch, e.draft.count); direct && e.draft.rows.Contains(ordinal) {
		return fmt.Errorf("an inserted row of %s is already in the local copy", e.base.Table)
	}
	e.insert(e.scratch)
	return nil
}

// Update replaces the row that old names, or that row itself names when old is nil. It keeps the unchanged fields.
func (e *RowEdit) Update(member schema.OID, old, row [][]byte, unchanged []bool) error {
	if old == nil {
		old = row
	}
	ordinal, err := e.locate(member, old)
	if err != nil {
		return err
	}
	if err := e.base.parse(e.scratch, member, row, nil); err != nil {
		return err
	}
	for field, kept := range unchanged {
		if kept {
			e.scratch[field] = e.columns[field].draft.Value(ordinal)
		}
	}
	if slices.ContainsFunc(e.base.key, func(field int) bool { return e.columns[field].draft.Value(ordinal) != e.scratch[field] }) {
		e.Remove(ordinal)
		e.insert(e.scratch)
	} else {
		e.put(ordinal, e.scratch)
	}
	return nil
}

// Delete removes the row that old names.
func (e *RowEdit) Delete(member schema.OID, old [][]byte) error {
	ordinal, err := e.locate(member, old)
	if err == nil {
		e.Remove(ordinal)
	}
	return err
}

// Truncate removes the rows of one member.
func (e *RowEdit) Truncate(member schema.OID) {
	if e.base.width > len(e.base.Columns) {
		members := e.columns[e.base.width-1].draft
		for _, ordinal := range members.AppendRows(nil, members.AppendEqual(nil, value.Int(int64(member)))...) {
			e.Remove(ordinal)
		}
		return
	}
	e.freed.Or(e.draft.rows)
	e.draft.rows, e.draft.count = roaring.New(), 0
	for _, column := range e.columns {
		column.clear()
	}
}

// Add inserts a row of values, given by schema column, and returns its ordinal.
func (e *RowEdit) Add(valueOf func(column int) value.Value) uint32 {
	clear(e.scratch)
	for field, column := range e.base.Columns {
		e.scratch[field] = valueOf(column)
	}
	return e.insert(e.scratch)
}

// Remove deletes a row by its ordinal.
func (e *RowEdit) Remove(ordinal uint32) {
	if !e.writableRows().CheckedRemove(ordinal) {
		return
	}
	e.draft.count--
	e.freed.Add(ordinal)
	for _, column := range e.columns {
		column.Remove(ordinal)
	}
}

// locate finds a row by its identity. Rows that agree in every kept column are interchangeable.
func (e *RowEdit) locate(member schema.OID, row [][]byte) (uint32, error) {
	identity := e.base.identity
	if len(identity) == 0 && e.draft.count > 0 {
		return e.draft.rows.Minimum(), nil
	}
	if err := e.base.parse(e.scratch, member, row, func(field int) bool { return slices.Contains(identity, field) }); err != nil {
		return 0, err
	}
	e.found = find(e.found[:0], len(identity), func(i int) (*Column, value.Value) {
		return e.columns[identity[i]].draft, e.scratch[identity[i]]
	})
	if len(e.found) > 1 {
		// Only a relation that sends whole old rows can repeat an identity.
		if err := e.base.parse(e.scratch, member, row, nil); err != nil {
			return 0, err
		}
		e.found = slices.DeleteFunc(e.found, func(ordinal uint32) bool { return !e.holds(ordinal, e.scratch) })
	}
	if len(e.found) == 0 {
		return 0, fmt.Errorf("a changed row of %s is not in the local copy", e.base.Table)
	}
	return e.found[0], nil
}

func (e *RowEdit) holds(ordinal uint32, row []value.Value) bool {
	for field, column := range e.columns {
		if column.draft.Value(ordinal) != row[field] {
			return false
		}
	}
	return true
}

func (e *RowEdit) insert(row []value.Value) uint32 {
	ordinal, found := e.formerOrdinal(row)
	if !found {
		ordinal, found = e.base.directOrdinal(row, e.draft.count)
	}
	if !found {
		if ordinal = e.draft.next; !e.draft.vacant.IsEmpty() {
			ordinal = e.draft.vacant.Minimum()
		}
	}
	e.put(ordinal, row)
	return ordinal
}

// formerOrdinal gives a key that was deleted in this edit its ordinal back, so that it shows as no change.
func (e *RowEdit) formerOrdinal(row []value.Value) (uint32, bool) {
	key := e.base.key
	if len(key) == 0 || e.freed.IsEmpty() {
		return 0, false
	}
	e.found = find(e.found[:0], len(key), func(i int) (*Column, value.Value) { return e.base.columns[key[i]], row[key[i]] })
	for _, ordinal := range e.found {
		sameText := !slices.ContainsFunc(key, func(field int) bool { return e.base.columns[field].Value(ordinal) != row[field] })
		if sameText && !e.draft.rows.Contains(ordinal) {
			return ordinal, true
		}
	}
	return 0, false
}

func (e *RowEdit) put(ordinal uint32, row []value.Value) {
	if !e.draft.rows.Contains(ordinal) {
		e.writableRows().Add(ordinal)
		e.draft.count++
		e.occupy(ordinal)
	}
	for field, column := range e.columns {
		column.Put(ordinal, row[field])
	}
}

func (e *RowEdit) occupy(ordinal uint32) {
	switch {
	case ordinal < e.base.firstOrdinal():
	case ordinal < e.draft.next:
		e.writableVacant().Remove(ordinal)
	case ordinal > e.draft.next:
		e.writableVacant().AddRange(uint64(e.draft.next), uint64(ordinal))
		fallthrough
	default:
		e.draft.next = ordinal + 1
	}
}

func (e *RowEdit) writableRows() *roaring.Bitmap {
	if e.draft.rows == e.base.rows {
		e.draft.rows = fork(e.base.rows)
	}
	return e.draft.rows
}

func (e *RowEdit) writableVacant() *roaring.Bitmap {
	if e.draft.vacant == e.base.vacant {
		e.draft.vacant = fork(e.base.vacant)
	}
	return e.draft.vacant
}

// Commit ends the edit. It returns the table that it began with when nothing changed.
func (e *RowEdit) Commit() *Table {
	table := e.draft
	table.columns = make([]*Column, len(e.columns))
	for field, column := range e.columns {
		table.columns[field] = column.Commit()
	}
	if table.rows == e.base.rows && slices.Equal(table.columns, e.base.columns) {
		return e.base
	}
	e.freed.RemoveRange(0, uint64(e.base.firstOrdinal()))
	if e.freed.AndNot(table.rows); !e.freed.IsEmpty() {
		table.vacant = e.writableVacant()
		table.vacant.Or(e.freed)
	}
	if table.rows != e.base.rows {
		seal(table.rows)
	}
	if table.vacant != e.base.vacant {
		seal(table.vacant)
	}
	return &table
}

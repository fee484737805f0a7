package table

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// NewDerived returns an empty table whose rows the engine computes. All of its columns are kept.
func NewDerived(of *schema.Table) *Table {
	selection := schema.Selection{Table: of}
	t := &Table{rows: roaring.New(), vacant: roaring.New()}
	for column := range of.Columns {
		selection.Columns, t.columns = append(selection.Columns, column), append(t.columns, &Column{})
	}
	t.layout = newLayout(selection)
	return t
}

// FindExactly returns the row of a derived table that holds a tuple. Unlike in SQL, NULL matches NULL, and 1.0 does not match 1.00.
func (t *Table) FindExactly(tuple []value.Value) (row uint32, found bool) {
	return findExactly(t.columns, tuple)
}

func findExactly(columns []*Column, tuple []value.Value) (row uint32, found bool) {
	var buffer [8]uint32
	for _, row := range find(buffer[:0], len(tuple), func(i int) (*Column, value.Value) { return columns[i], tuple[i] }) {
		if slices.EqualFunc(columns, tuple, func(column *Column, v value.Value) bool { return column.Value(row) == v }) {
			return row, true
		}
	}
	return 0, false
}

// Holds reports whether some row has exactly a tuple in the columns.
func Holds(columns []*Column, tuple []value.Value) bool {
	if len(columns) == 1 && !tuple[0].IsNull() {
		return slices.ContainsFunc(columns[0].AppendEqual(nil, tuple[0]), func(code Code) bool {
			return columns[0].Count(code) > 0 && columns[0].Decode(code) == tuple[0]
		})
	}
	_, found := findExactly(columns, tuple)
	return found
}

// Tuple returns a row's values in some columns.
func Tuple(columns []*Column, row uint32) []value.Value {
	tuple := make([]value.Value, len(columns))
	for i, column := range columns {
		tuple[i] = column.Value(row)
	}
	return tuple
}

// Tuple returns the values of a derived table's row.
func (t *Table) Tuple(row uint32) []value.Value { return Tuple(t.columns, row) }

// CutValue reads what AppendValue wrote, and returns the data after it.
func CutValue(data []byte) (v value.Value, rest []byte, err error) {
	r := reader{data: data}
	v = r.value()
	return v, r.data, r.err
}

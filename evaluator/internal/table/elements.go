package table

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// Elements is an immutable inverted index, like PostgreSQL's GIN. It leads from an element to the rows whose array or
// document holds it.
type Elements struct {
	source *Column
	split  func(container value.Value) []value.Value
	// byElement uses a column's dictionary and postings. It maps no row to a code, since a row has several.
	byElement *Column
}

// NewElements indexes a column, whose rows are given. split lists the elements of a value that is not NULL,
// each as its Key.
func NewElements(source *Column, all *roaring.Bitmap, split func(container value.Value) []value.Value) *Elements {
	e := &Elements{source: source, split: split}
	var (
		load  *ColumnLoad
		rows  []uint32
		codes []Code
	)
	for row := range roaring.Values(all) {
		start := len(codes)
		for _, element := range e.of(source, row) {
			if load == nil {
				load = LoadColumn(int64(all.GetCardinality()), element.Kind == value.KindInt)
			}
			codes = append(codes, load.Intern(element))
		}
		slices.Sort(codes[start:])
		for codes = codes[:start+len(slices.Compact(codes[start:]))]; len(rows) < len(codes); {
			rows = append(rows, row)
		}
	}
	if e.byElement = (&Column{}); load != nil {
		e.byElement = load.index(rows, func(i int) Code { return codes[i] })
	}
	return e
}

// of returns the elements of a row, some perhaps twice.
func (e *Elements) of(column *Column, row uint32) []value.Value {
	if column.Code(row) < firstCode {
		return nil
	}
	return e.split(column.Value(row))
}

// Column returns the version of the column that the index is of.
func (e *Elements) Column() *Column { return e.source }

// Index returns the postings. Only the methods that lead from values and codes to rows apply to it.
func (e *Elements) Index() *Column { return e.byElement }

// Advance returns the index of a later version of the column, which differs in the changed rows and has the rows all.
func (e *Elements) Advance(later *Column, changed, all *roaring.Bitmap) *Elements {
	const rowsIndexedPerChange = 8
	if changed.GetCardinality() > max(leafSize, all.GetCardinality()/rowsIndexedPerChange) {
		return NewElements(later, all, e.split)
	}
	edit := e.byElement.Edit()
	for row := range roaring.Values(changed) {
		// Bit 1 says that the row had the element, and bit 2 that it has it.
		sides := map[value.Value]uint8{}
		for bit, column := range [...]*Column{e.source, later} {
			for _, element := range e.of(column, row) {
				sides[element] |= 1 << bit
			}
		}
		for element, side := range sides {
			switch side {
			case 1:
				edit.unlink(row, edit.intern(element))
			case 2:
				edit.link(row, edit.intern(element))
			}
		}
	}
	return &Elements{source: later, split: e.split, byElement: edit.Commit()}
}

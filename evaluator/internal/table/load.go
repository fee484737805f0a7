package table

import (
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/schema"
)

// Load fills a first version of Tables. Different tables may be filled concurrently.
type Load struct {
	places map[schema.OID]int
	tables []*RowLoad
}

// NewLoad starts with the selected tables empty.
func NewLoad(selections []schema.Selection) *Load {
	l := &Load{places: make(map[schema.OID]int, len(selections))}
	for place, selection := range selections {
		layout := newLayout(selection)
		load := &RowLoad{layout: layout, next: layout.firstOrdinal(), scratch: make([]value.Value, layout.width)}
		for field := range layout.width {
			integers := field < len(layout.types) && layout.types[field].IsInteger()
			load.columns = append(load.columns, LoadColumn(selection.Table.EstimatedRows, integers))
		}
		l.places[selection.Table.OID] = place
		l.tables = append(l.tables, load)
	}
	return l
}

// Table returns the part of the load that fills one table.
func (l *Load) Table(oid schema.OID) (*RowLoad, error) {
	if place, kept := l.places[oid]; kept {
		return l.tables[place], nil
	}
	return nil, errNotKept(oid)
}

// Finish indexes the columns, on every core.
func (l *Load) Finish() (*Tables, error) {
	tables := &Tables{places: l.places}
	var group errgroup.Group
	group.SetLimit(cores.Count())
	for _, load := range l.tables {
		table := load.rowsOnly()
		tables.tables = append(tables.tables, table)
		group.Go(func() error {
			if table.count != len(load.ordinals) {
				return fmt.Errorf("the copy of %s holds a row twice", table.Table)
			}
			return nil
		})
		for field, column := range load.columns {
			group.Go(func() error {
				table.columns[field] = column.Finish(load.ordinals)
				return nil
			})
		}
	}
	return tables, group.Wait()
}

// RowLoad fills one table.
type RowLoad struct {
	*layout
	columns  []*ColumnLoad
	ordinals []uint32
	next     uint32
	scratch  []value.Value
}

// Add takes a row of text, one field for each selected column, nil for NULL.
func (l *RowLoad) Add(member schema.OID, row [][]byte) error {
	if err := l.parse(l.scratch, member, row, nil); err != nil {
		return err
	}
	ordinal, direct := l.directOrdinal(l.scratch, len(l.ordinals))
	if !direct {
		ordinal = l.next
		l.next++
	}
	l.ordinals = append(l.ordinals, ordinal)
	for field, column := range l.columns {
		column.Set(ordinal, column.Intern(l.scratch[field]))
	}
	return nil
}

// rowsOnly returns the table with its columns still to be filled in.
func (l *RowLoad) rowsOnly() *Table {
	slices.Sort(l.ordinals)
	rows := roaring.BitmapOf(l.ordinals...)
	if len(l.ordinals) > SegmentSize {
		// Runs make a large table's rows small, but slow down the many subtractions from a small one's.
		rows.RunOptimize()
	}
	next := l.firstOrdinal()
	if !rows.IsEmpty() {
		next = max(next, rows.Maximum()+1)
	}
	vacant := roaring.New()
	vacant.AddRange(uint64(l.firstOrdinal()), uint64(next))
	vacant.AndNot(rows)
	return &Table{
		layout: l.layout, columns: make([]*Column, l.width),
		rows: seal(rows), count: int(rows.GetCardinality()), next: next, vacant: seal(vacant),
	}
}

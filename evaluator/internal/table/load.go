package table

import (
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/radix"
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
		load := &RowLoad{layout: layout, owner: new(owner)}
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
	tables := &Tables{places: l.places, tables: make([]*Table, len(l.tables))}
	orders := make([][]uint32, len(l.tables))
	var group errgroup.Group
	group.SetLimit(cores.Count())
	for place, load := range l.tables {
		group.Go(func() error {
			load.flush()
			orders[place], tables.tables[place] = load.keyOrder(), load.rowsOnly()
			if tables.tables[place].count != len(load.ordinals) {
				return fmt.Errorf("the copy of %s holds a row twice", load.Table)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for place, load := range l.tables {
		for field := range load.columns {
			group.Go(func() error {
				tables.tables[place].columns[field] = load.finishColumn(field, orders[place])
				return nil
			})
		}
	}
	return tables, group.Wait()
}

// RowLoad fills one table, either by Add or by Restore.
//
// The rows that Add assigns an ordinal end up in the order of their key, if that is one column. Then the keys of a set are read
// from ascending addresses and need no sorting. Until Finish such a row has an ordinal by arrival, and its key waits in keys.
type RowLoad struct {
	*layout
	columns  []*ColumnLoad
	ordinals []uint32
	assigned uint32
	keys     store
	owner    *owner
	// pending holds the values of the last rows, one row after another, until they make a batch.
	pending []value.Value
}

// Add takes a row of text, one field for each selected column, nil for NULL.
func (l *RowLoad) Add(member schema.OID, row [][]byte) error {
	pending := slices.Grow(l.pending, l.width)[:len(l.pending)+l.width]
	values := pending[len(l.pending):]
	if err := l.parse(values, member, row, nil); err != nil {
		return err
	}
	ordinal, direct := l.directOrdinal(values, len(l.ordinals))
	if !direct {
		ordinal = l.firstOrdinal() + l.assigned
		if l.assigned++; len(l.key) == 1 {
			l.keys.add(l.owner, values[l.key[0]])
			values[l.key[0]] = value.Value{}
		}
	}
	l.addOrdinals(ordinal)
	if l.pending = pending; len(pending) == internBatch*l.width {
		l.flush()
	}
	return nil
}

// foresee returns the size to give something that must hold at least size items, and will probably get one for each row.
// Growing in long steps spares copies. The steps have a limit, since the number of rows is only PostgreSQL's estimate.
func (l *RowLoad) foresee(size int) int {
	const longestStep = 16
	return int(min(max(l.Table.EstimatedRows, int64(size+size/2)), longestStep*int64(size)))
}

func (l *RowLoad) addOrdinals(rows ...uint32) {
	if size := len(l.ordinals) + len(rows); size > cap(l.ordinals) {
		l.ordinals = slices.Grow(l.ordinals, l.foresee(size)-len(l.ordinals))
	}
	l.ordinals = append(l.ordinals, rows...)
}

// flush gives the pending values to their columns.
func (l *RowLoad) flush() {
	var (
		values [internBatch]value.Value
		codes  [internBatch]Code
	)
	for field, column := range l.columns {
		rows := l.ordinals[len(l.ordinals)-len(l.pending)/l.width:]
		for i := range rows {
			values[i] = l.pending[i*l.width+field]
		}
		l.internAll(column, values[:len(rows)], codes[:])
		for i, row := range rows {
			column.Set(row, codes[i])
		}
	}
	l.pending = l.pending[:0]
}

// internAll finds the codes of some values of the last rows. Where all values have been distinct so far, it expects the rest to be.
func (l *RowLoad) internAll(column *ColumnLoad, values []value.Value, codes []Code) {
	const fewestSampled = 1 << 12
	d := &column.column.dictionary
	if size := int(d.size) + len(values); d.size >= fewestSampled && size >= len(l.ordinals) && d.isTooSmall(uint32(size)) {
		d.resize(column.owner, uint32(l.foresee(size)))
	}
	d.internAll(column.owner, values, codes)
}

// keyOrder lists the slots of the waiting keys in the order that a set has them in: integers by value, and any others by their bytes.
func (l *RowLoad) keyOrder() []uint32 {
	if l.keys.count == 0 {
		return nil
	}
	order, sorted, last := make([]uint32, l.keys.count), true, l.keys.get(0)
	for slot := range l.keys.count {
		if order[slot] = slot; sorted {
			key := l.keys.get(slot)
			sorted, last = last.N <= key.N && last.S <= key.S, key
		}
	}
	if sorted {
		return order
	}
	if !l.types[l.key[0]].IsInteger() {
		return radix.Order(int(l.keys.count), func(slot uint32) string { return l.keys.get(slot).S })
	}
	items := make([]radix.Item, l.keys.count)
	for slot := range l.keys.count {
		items[slot] = radix.Item{Key: radix.Signed(l.keys.get(slot).N), Index: slot}
	}
	radix.Sort(items)
	for i, item := range items {
		order[i] = item.Index
	}
	return order
}

// finishColumn moves a column's rows into the order of their keys, and indexes it.
func (l *RowLoad) finishColumn(field int, order []uint32) *Column {
	column, first := l.columns[field], l.firstOrdinal()
	switch {
	case order == nil:
	case field == l.key[0]:
		l.internKeys(column, order)
	case !slices.IsSorted(order):
		arrived, reader := make([]Code, len(order)), column.column.cursor()
		for i := range arrived {
			arrived[i] = reader.at(first + uint32(i))
		}
		for i := 0; i < len(order); i += pageSize {
			page := column.column.codes.writablePage(column.owner, first+uint32(i))
			for at, from := range order[i:min(i+pageSize, len(order))] {
				page[at] = arrived[from]
			}
		}
	}
	return column.Finish(l.ordinals)
}

// internKeys gives the waiting keys to their column.
func (l *RowLoad) internKeys(column *ColumnLoad, order []uint32) {
	var (
		keys  [internBatch]value.Value
		codes [internBatch]Code
	)
	d, row := &column.column.dictionary, l.firstOrdinal()
	d.resize(column.owner, d.size+l.keys.count)
	for batch := range slices.Chunk(order, internBatch) {
		for i, slot := range batch {
			keys[i] = l.keys.get(slot)
		}
		d.internAll(column.owner, keys[:len(batch)], codes[:])
		for _, code := range codes[:len(batch)] {
			column.Set(row, code)
			row++
		}
	}
	l.keys = store{}
}

// rowsOnly returns the table with its columns still to be filled in.
func (l *RowLoad) rowsOnly() *Table {
	rows := roaring.BitmapOf(l.ordinals...)
	if !slices.IsSorted(l.ordinals) {
		rows.ToExistingArray(&l.ordinals)
	}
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

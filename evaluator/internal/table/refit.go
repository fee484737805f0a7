package table

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Holding returns a version with other tables, in the order given, at the same time of the clock.
func (t Tables) Holding(tables []*Table) *Tables {
	t.places, t.tables = make(map[schema.OID]int, len(tables)), tables
	for place, table := range tables {
		t.places[table.Table.OID] = place
	}
	return &t
}

// Refit returns the table's rows under a later description of it, without those of the members that keep refuses.
// Columns are matched by name, and shared where their values are stored as before. So after a new partition or a wider
// varchar it takes no time in step with the rows, and after an enum label in the middle it remakes one column.
// sameStorage says that no stored field was added, dropped or remade.
func (t *Table) Refit(to schema.Selection, keep func(member schema.OID) bool) (_ *Table, sameStorage bool, _ error) {
	edit := Tables{}.Holding([]*Table{t}).Edit()
	for _, member := range t.Table.Members {
		if !keep(member) {
			rows, _ := edit.Table(t.Table.OID) // It fails only for a table that is not kept.
			rows.Truncate(member)
		}
	}
	from := edit.Commit().tables[0]
	next := *from
	next.layout, next.columns = newLayout(to), nil
	if next.Direct != from.Direct {
		return nil, false, fmt.Errorf("the key of %s has become unique, or stopped being so", to.Table)
	}
	for field, position := range to.Columns {
		name := to.Table.Columns[position].Name
		was := slices.IndexFunc(from.Columns, func(i int) bool { return from.Table.Columns[i].Name == name })
		if was < 0 {
			return nil, false, fmt.Errorf("column %s of %s is not kept", name, to.Table)
		}
		column := from.columns[was]
		if !reflect.DeepEqual(from.Table.Columns[from.Columns[was]].Type, to.Table.Columns[position].Type) {
			var err error
			if column, err = from.retyped(was, next.types[field]); err != nil {
				return nil, false, fmt.Errorf("column %s of %s: %w", name, to.Table, err)
			}
		}
		next.columns = append(next.columns, column)
	}
	switch {
	case next.width == len(next.columns):
	case from.width > len(from.Columns):
		next.columns = append(next.columns, from.columns[from.width-1])
	default:
		next.columns = append(next.columns, from.newColumn(false, func(uint32) value.Value { return value.Int(int64(from.Table.Members[0])) }))
	}
	return &next, slices.Equal(next.columns, from.columns), nil
}

// retyped reads each of a field's values again as another type. It returns the column itself if they all stay the same.
func (t *Table) retyped(field int, to value.Type) (*Column, error) {
	column, changed := t.columns[field], map[Code]value.Value{}
	for code := range column.Codes() {
		if old := column.Decode(code); !old.IsNull() {
			reread, err := to.Parse([]byte(t.types[field].Format(old)))
			if err != nil {
				return nil, err
			}
			if reread != old {
				changed[code] = reread
			}
		}
	}
	if len(changed) == 0 {
		return column, nil
	}
	return t.newColumn(to.IsInteger(), func(row uint32) value.Value {
		if reread, ok := changed[column.Code(row)]; ok {
			return reread
		}
		return column.Value(row)
	}), nil
}

func (t *Table) newColumn(integers bool, valueOf func(row uint32) value.Value) *Column {
	load, rows := LoadColumn(int64(t.count), integers), t.rows.ToArray()
	for _, row := range rows {
		load.Set(row, load.Intern(valueOf(row)))
	}
	return load.Finish(rows)
}

// readsLike reports whether any plan gives the same on both tables, either of which may be nil. Their members may differ.
func (t *Table) readsLike(other *Table) bool {
	if t == other || t == nil || other == nil {
		return t == other
	}
	return t.rows == other.rows && slices.Equal(t.Columns, other.Columns) && !slices.ContainsFunc(t.Columns, func(i int) bool {
		return t.Column(i) != other.Column(i) || !reflect.DeepEqual(t.Table.Columns[i].Type, other.Table.Columns[i].Type)
	})
}

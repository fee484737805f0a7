package evaluator

import (
	"reflect"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/schema"
)

// Tables is an immutable copy of the selected columns at one position.
type Tables struct{ kept *table.Tables }

// Selections lists what is kept.
func (t *Tables) Selections() []schema.Selection {
	var selections []schema.Selection
	for _, kept := range t.kept.All() {
		selections = append(selections, kept.Selection)
	}
	return selections
}

// Rows counts the rows of a table that is kept.
func (t *Tables) Rows(oid schema.OID) int { return t.kept.Table(oid).Len() }

// Covers reports whether a Program with these needs can start on the tables.
func (t *Tables) Covers(needs []schema.Selection) bool {
	return !slices.ContainsFunc(needs, func(need schema.Selection) bool { return !covers(t.kept, need) })
}

func covers(tables *table.Tables, need schema.Selection) bool {
	kept := tables.Table(need.Table.OID)
	if kept == nil {
		return false
	}
	has, wants := kept.Table, need.Table
	sameRows := slices.Equal(has.Key, wants.Key) && slices.Equal(has.Identity, wants.Identity) && slices.Equal(has.Members, wants.Members)
	return sameRows && !slices.ContainsFunc(need.Columns, func(i int) bool {
		return kept.Column(i) == nil || has.Columns[i].Name != wants.Columns[i].Name || has != wants && !reflect.DeepEqual(&has.Columns[i].Type, &wants.Columns[i].Type)
	})
}

// Segment is a range of 65,536 ordinals of a table: the unit of saving.
type Segment struct {
	Table schema.OID
	Index uint16
}

// Segments lists those that differ from since, an earlier version. Of a table that since lacks, or if it is nil,
// they are all that hold rows.
func (t *Tables) Segments(since *Tables) (segments []Segment) {
	for _, kept := range t.kept.All() {
		rows := kept.Rows()
		if since != nil && since.Has(kept.Table.OID) {
			rows = since.kept.Table(kept.Table.OID).Changed(kept)
		}
		for cursor := rows.Iterator(); cursor.HasNext(); {
			index := cursor.Next() / table.SegmentSize
			segments = append(segments, Segment{Table: kept.Table.OID, Index: uint16(index)})
			last := index*table.SegmentSize + (table.SegmentSize - 1)
			if cursor.AdvanceIfNeeded(last); cursor.HasNext() && cursor.PeekNext() == last {
				cursor.Next()
			}
		}
	}
	return segments
}

// Encode returns a segment's rows for [Loader.Restore], or nil if it has none.
func (t *Tables) Encode(segment Segment) []byte {
	return t.kept.Table(segment.Table).EncodeSegment(segment.Index)
}

// Journal encodes, for [Edit.Replay], the rows that differ from since, an earlier version. It is nil when none does.
// It reports false when more than limit rows do.
func (t *Tables) Journal(since *Tables, limit int) (journal []byte, ok bool) {
	return t.kept.Journal(since.kept, limit)
}

// Loader fills Tables in bulk, from a copy or from saved segments. Different tables may be loaded concurrently.
type Loader struct{ load *table.Load }

// NewLoader starts with the selected tables empty.
func NewLoader(selections []schema.Selection) *Loader { return &Loader{table.NewLoad(selections)} }

// Add takes a row as PostgreSQL's text, one field for each selected column, nil for NULL. It keeps no reference to row.
func (l *Loader) Add(oid, member schema.OID, row [][]byte) error {
	load, err := l.load.Table(oid)
	if err != nil {
		return err
	}
	return load.Add(member, row)
}

// Restore takes what [Tables.Encode] gave. The selections must name the same columns as they did then.
func (l *Loader) Restore(segment Segment, data []byte) error {
	load, err := l.load.Table(segment.Table)
	if err != nil {
		return err
	}
	return load.Restore(data)
}

// Finish indexes the rows.
func (l *Loader) Finish() (*Tables, error) {
	kept, err := l.load.Finish()
	if err != nil {
		return nil, err
	}
	return &Tables{kept}, nil
}

// Edit is the next version of Tables in the making. Its rows are as for [Loader.Add].
// An error means that the tables and the changes disagree, and only a new copy can settle it.
type Edit struct {
	base *Tables
	edit *table.Edit
}

// Edit starts a new version. Any number may start from the same one.
func (t *Tables) Edit() *Edit { return &Edit{base: t, edit: t.kept.Edit()} }

// Insert adds a row.
func (e *Edit) Insert(oid, member schema.OID, row [][]byte) error {
	edit, err := e.edit.Table(oid)
	if err != nil {
		return err
	}
	return edit.Insert(member, row)
}

// Update finds the row by old, or by row's own identity when old is nil. unchanged, which may be nil, marks the fields
// that PostgreSQL left out of row.
func (e *Edit) Update(oid, member schema.OID, old, row [][]byte, unchanged []bool) error {
	edit, err := e.edit.Table(oid)
	if err != nil {
		return err
	}
	return edit.Update(member, old, row, unchanged)
}

// Delete removes the row that old identifies.
func (e *Edit) Delete(oid, member schema.OID, old [][]byte) error {
	edit, err := e.edit.Table(oid)
	if err != nil {
		return err
	}
	return edit.Delete(member, old)
}

// Truncate removes the rows of one member of a table.
func (e *Edit) Truncate(oid, member schema.OID) error {
	edit, err := e.edit.Table(oid)
	if err == nil {
		edit.Truncate(member)
	}
	return err
}

// Replay applies what [Tables.Journal] gave.
func (e *Edit) Replay(journal []byte) error { return e.edit.Replay(journal) }

// Commit ends the edit. It returns the Tables that it began with when nothing changed.
func (e *Edit) Commit() *Tables {
	if kept := e.edit.Commit(); kept != e.base.kept {
		return &Tables{kept}
	}
	return e.base
}

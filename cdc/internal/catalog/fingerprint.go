package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
)

// Fingerprint records, table by table, what must stay as it is for a copy plus the stream to equal PostgreSQL.
// It holds the OIDs and xmins of catalog rows as well as their content, so that a change which was undone still shows.
// It is immutable, and so is all that it points to.
type Fingerprint struct {
	// Tables ascend by OID.
	Tables []*tablePrint
}

type tablePrint struct {
	Shape shape
	// Stopped names the change after which the table cannot be followed as it is. The rest of the print is then from before that change.
	Stopped string `json:",omitempty"`
	// Meaning is the relation that the table's unqualified name stands for, or zero.
	Meaning schema.OID
	// Publication is zero for a copy that is not followed.
	Publication rowVersion
	// Labels has, for each column of an enum type, the xmins of its labels.
	Labels  [][]xid.ID
	Members []memberPrint
	// Oldest is the earliest transaction that the print may not have seen.
	Oldest xid.Full
}

// rowVersion changes whenever a catalog row is written.
type rowVersion struct {
	OID  schema.OID
	Xmin xid.ID
}

type memberPrint struct {
	OID schema.OID
	// Spoiled says why the member's rows must be copied again, or is empty.
	Spoiled string `json:",omitempty"`
	// Links are the xmins of the pg_inherits rows that lead from the table to the member.
	Links []xid.ID `json:",omitempty"`
	// File is the relfilenode, and Toast the OID of the TOAST table or zero.
	File, Toast schema.OID
	Routes      []route
	Uniques     []uniquePrint `json:",omitempty"`
	// Columns are in the order of the shape's.
	Columns []columnPrint
}

// uniquePrint is a set of selected columns that is unique in a member.
type uniquePrint struct {
	// Columns are attribute numbers, ascending.
	Columns []int16
	// Key says that rows are found by these columns.
	Key bool `json:",omitempty"`
	// Enforcers are the OIDs of its indexes, of their files and of their constraints. While one
	// of them stays, there was no moment with duplicates. REINDEX and ALTER TYPE each replace only some.
	Enforcers []schema.OID
}

type columnPrint struct {
	Number  int16
	Xmin    xid.ID
	Default schema.OID `json:",omitempty"`
	// Field is the column's place in the stream's tuples, from 1. Zero means unknown.
	Field int
	// Dropped counts the dropped columns before it.
	Dropped int         `json:",omitempty"`
	Pending *fieldCheck `json:",omitempty"`
}

// Take fingerprints selections that came from s.Reselect, in the transaction that read s. publication may be nil.
func Take(ctx context.Context, conn *pgx.Conn, s *State, publication *Publication, selections []schema.Selection) (*Fingerprint, error) {
	shapes := shapesOf(selections, s.table)
	var types []schema.OID
	for _, shape := range shapes {
		for _, column := range shape.Columns {
			types = append(types, scalar(column.Type).OID)
		}
	}
	var (
		labels = map[schema.OID][]xid.ID{}
		enum   schema.OID
		xmin   xid.ID
	)
	err := each(ctx, conn, `SELECT enumtypid, xmin FROM pg_enum WHERE enumtypid = ANY($1) ORDER BY oid`,
		[]any{types}, []any{&enum, &xmin}, func() { labels[enum] = append(labels[enum], xmin) })
	if err != nil {
		return nil, err
	}
	var tables []*tablePrint
	for _, shape := range shapes {
		tables = append(tables, s.printTable(shape, publication, labels))
	}
	return newFingerprint(tables), nil
}

func newFingerprint(tables []*tablePrint) *Fingerprint {
	slices.SortFunc(tables, func(a, b *tablePrint) int { return cmp.Compare(a.Shape.OID, b.Shape.OID) })
	return &Fingerprint{tables}
}

func (s *State) printTable(shape shape, publication *Publication, labels map[schema.OID][]xid.ID) *tablePrint {
	t := &tablePrint{Shape: shape, Meaning: s.relations[shape.OID].meaning, Oldest: s.Snapshot.Oldest}
	if publication != nil {
		t.Publication = rowVersion{publication.oid, publication.xmin}
	}
	for _, column := range shape.Columns {
		t.Labels = append(t.Labels, labels[scalar(column.Type).OID])
	}
	for _, m := range s.Members(shape.OID) {
		member := memberPrint{OID: m.OID, Links: s.linksBetween(shape.OID, m.OID), File: m.file, Toast: m.toast, Uniques: m.printUniques(shape)}
		if publication != nil {
			member.Routes = publication.routes(s, m)
		}
		for _, column := range shape.Columns {
			member.Columns = append(member.Columns, m.printColumn(column.Name, publication))
		}
		t.Members = append(t.Members, member)
	}
	return t
}

func (r *Relation) printColumn(name string, publication *Publication) columnPrint {
	field := 0
	for i, a := range r.attributes {
		if publication != nil && publication.streams(r, a) {
			field++
		}
		if a.name == name {
			return columnPrint{Number: a.number, Xmin: a.xmin, Default: a.defaultOID, Field: field, Dropped: int(a.number) - 1 - i}
		}
	}
	return columnPrint{}
}

func (r *Relation) printUniques(shape shape) (uniques []uniquePrint) {
	for _, index := range r.indexes {
		var columns []string
		for _, position := range r.positions(index.columns) {
			columns = append(columns, r.attributes[position].name)
		}
		if slices.ContainsFunc(columns, func(name string) bool { return shape.column(name) < 0 }) {
			continue
		}
		numbers := slices.Sorted(slices.Values(index.columns))
		i := slices.IndexFunc(uniques, func(u uniquePrint) bool { return slices.Equal(u.Columns, numbers) })
		if i < 0 {
			i = len(uniques)
			uniques = append(uniques, uniquePrint{Columns: numbers, Key: sameSet(columns)(shape.Key) || sameSet(columns)(shape.Identity)})
		}
		uniques[i].Enforcers = append(uniques[i].Enforcers, index.enforcers...)
	}
	return uniques
}

// table returns nil if the fingerprint is nil or lacks the table.
func (f *Fingerprint) table(oid schema.OID) *tablePrint {
	if f == nil {
		return nil
	}
	i, found := slices.BinarySearchFunc(f.Tables, oid, func(t *tablePrint, oid schema.OID) int { return cmp.Compare(t.Shape.OID, oid) })
	if !found {
		return nil
	}
	return f.Tables[i]
}

// member returns nil if the table lacks it.
func (t *tablePrint) member(oid schema.OID) *memberPrint {
	i, found := slices.BinarySearchFunc(t.Members, oid, func(m memberPrint, oid schema.OID) int { return cmp.Compare(m.OID, oid) })
	if !found {
		return nil
	}
	return &t.Members[i]
}

// clone returns a print whose members and columns may be changed.
func (t *tablePrint) clone() *tablePrint {
	c := *t
	c.Members = slices.Clone(t.Members)
	for i := range c.Members {
		c.Members[i].Columns = slices.Clone(c.Members[i].Columns)
	}
	return &c
}

// update replaces each table by what change returns for it. It returns f itself if they all stay.
func (f *Fingerprint) update(change func(*tablePrint) *tablePrint) *Fingerprint {
	next := f
	for i, table := range f.Tables {
		if changed := change(table); changed != table {
			if next == f {
				next = &Fingerprint{slices.Clone(f.Tables)}
			}
			next.Tables[i] = changed
		}
	}
	return next
}

// Roots lists the tables. The fingerprint may be nil.
func (f *Fingerprint) Roots() (tables []schema.OID) {
	if f != nil {
		for _, table := range f.Tables {
			tables = append(tables, table.Shape.OID)
		}
	}
	return tables
}

// Change is a reason why a table can no longer be followed as it is.
type Change struct {
	Table schema.OID
	What  string
}

// Changes lists the stopped tables.
func (f *Fingerprint) Changes() (changes []Change) {
	for _, table := range f.Tables {
		if table.Stopped != "" {
			changes = append(changes, Change{table.Shape.OID, table.Stopped})
		}
	}
	return changes
}

// Spoil stops tables, and marks all their rows as needing a new copy.
func (f *Fingerprint) Spoil(tables []schema.OID, why string) *Fingerprint {
	return f.update(func(t *tablePrint) *tablePrint {
		if !slices.Contains(tables, t.Shape.OID) {
			return t
		}
		t = t.clone()
		t.Stopped = cmp.Or(t.Stopped, why)
		for i := range t.Members {
			t.Members[i].Spoiled = why
		}
		return t
	})
}

// With returns f with newer's tables added, or in place of its own.
func (f *Fingerprint) With(newer *Fingerprint) *Fingerprint {
	kept := slices.DeleteFunc(slices.Clone(f.Tables), func(t *tablePrint) bool { return newer.table(t.Shape.OID) != nil })
	return newFingerprint(append(kept, newer.Tables...))
}

// Only returns f without the tables that are not listed.
func (f *Fingerprint) Only(tables []schema.OID) *Fingerprint {
	return &Fingerprint{slices.DeleteFunc(slices.Clone(f.Tables), func(t *tablePrint) bool { return !slices.Contains(tables, t.Shape.OID) })}
}

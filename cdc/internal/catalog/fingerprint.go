package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

const fingerprintVersion = 1

// Fingerprint records what must stay as it is for a copy of some selections, plus the stream, to equal PostgreSQL.
// It holds the OIDs and xmins of catalog rows as well as their content, so that a change which was undone still shows.
type Fingerprint struct {
	Version         int
	Shapes          []shape
	Tables          []tablePrint
	PublicationOID  schema.OID
	PublicationXmin uint32
	// Labels holds, for each enum, the xmins of its labels.
	Labels map[schema.OID][]uint32
	Watch  watch
	// Digest changes whenever any of the above may have.
	Digest string
}

type tablePrint struct {
	Bare bool
	// Links are the xmins of the pg_inherits rows below the table.
	Links   []uint32
	Members []memberPrint
}

type memberPrint struct {
	File    uint32
	Grounds []schema.OID
	Columns []columnPrint
}

type columnPrint struct {
	Number  int16
	Xmin    uint32
	Default schema.OID `json:",omitempty"`
}

// Take fingerprints selections that came from s.Reselect, in the transaction that read s. publication may be nil.
func Take(ctx context.Context, conn *pgx.Conn, s *State, publication *Publication, selections []schema.Selection) (*Fingerprint, error) {
	f := &Fingerprint{Version: fingerprintVersion, Shapes: shapesOf(selections), Labels: map[schema.OID][]uint32{}}
	if publication != nil {
		f.PublicationOID, f.PublicationXmin = publication.oid, publication.xmin
	}
	for _, shape := range f.Shapes {
		f.Tables = append(f.Tables, s.print(shape, publication))
	}
	f.Watch = watchOf(s, f)
	var enum schema.OID
	var xmin uint32
	err := each(ctx, conn, `SELECT enumtypid, xmin FROM pg_enum WHERE enumtypid = ANY($1) ORDER BY oid`,
		[]any{f.Watch.Types}, []any{&enum, &xmin}, func() { f.Labels[enum] = append(f.Labels[enum], xmin) })
	if err != nil {
		return nil, err
	}
	glance, err := f.Glance(ctx, conn)
	f.Digest = glance.digest
	return f, err
}

func (s *State) print(shape shape, publication *Publication) tablePrint {
	t := tablePrint{Bare: s.relations[shape.OID].bare}
	s.walk(shape.OID, func(l link) { t.Links = append(t.Links, l.xmin) })
	for _, m := range s.Members(shape.OID) {
		member := memberPrint{File: m.file}
		if publication != nil {
			member.Grounds = publication.grounds(s, m)
		}
		for _, column := range shape.Columns {
			a := m.attribute(column.Name)
			member.Columns = append(member.Columns, columnPrint{a.number, a.xmin, a.defaultOID})
		}
		t.Members = append(t.Members, member)
	}
	return t
}

// Compare reads the catalog again, in a repeatable-read transaction. It returns the change that spoils the copy, or else a new fingerprint.
// An empty publication name leaves the publication out.
func (f *Fingerprint) Compare(ctx context.Context, conn *pgx.Conn, publicationName string) (next *Fingerprint, change string, err error) {
	if f.Version != fingerprintVersion {
		return nil, "its fingerprint was taken by another version of allowset", nil
	}
	roots := []schema.OID{}
	for _, shape := range f.Shapes {
		roots = append(roots, shape.OID)
	}
	s, err := Read(ctx, conn, roots)
	if err != nil {
		return nil, "", err
	}
	selections, change := s.reselect(f.Shapes)
	if change != "" {
		return nil, change, nil
	}
	for _, shape := range f.Shapes {
		if s.relations[shape.OID].Hidden {
			return nil, fmt.Sprintf("row security now hides rows of %s", shape), nil
		}
	}
	var publication *Publication
	if publicationName != "" {
		if publication, err = ReadPublication(ctx, conn, publicationName); err != nil {
			return nil, "", err
		}
		if change := s.StreamingChange(publicationName, publication, selections); change != "" {
			return nil, change, nil
		}
	}
	if next, err = Take(ctx, conn, s, publication, selections); err != nil {
		return nil, "", err
	}
	if change := f.spoiledBy(next); change != "" {
		return nil, change, nil
	}
	return next, "", nil
}

// StreamingChange says why selections that were once published in full no longer are, or is empty.
func (s *State) StreamingChange(name string, publication *Publication, selections []schema.Selection) string {
	if publication == nil {
		return fmt.Sprintf("publication %s was dropped", name)
	}
	if lacking := publication.Shortfalls(name, s, selections); len(lacking) > 0 {
		return fmt.Sprintf("publication %s %s", name, lacking[0].Problem)
	}
	for _, selection := range selections {
		if faults := s.IdentityFaults(selection.Table.OID); len(faults) > 0 {
			return fmt.Sprintf("the replica identity of %s changed", faults[0].Member)
		}
	}
	return ""
}

// spoiledBy looks for changes that leave the shapes as they were.
func (f *Fingerprint) spoiledBy(now *Fingerprint) string {
	if f.PublicationOID != now.PublicationOID || f.PublicationXmin != now.PublicationXmin {
		return "the publication was altered or made anew"
	}
	if !maps.EqualFunc(f.Labels, now.Labels, slices.Equal) {
		return "an enum's labels were renamed"
	}
	for i, old := range f.Tables {
		shape, table := f.Shapes[i], now.Tables[i]
		if old.Bare && !table.Bare {
			return fmt.Sprintf("the name %s no longer means %s", shape.Name, shape)
		}
		if !slices.Equal(old.Links, table.Links) {
			return fmt.Sprintf("a partition or child of %s was detached or attached", shape)
		}
		for j, member := range old.Members {
			if change := member.spoiledBy(table.Members[j], shape); change != "" {
				return change
			}
		}
	}
	return ""
}

func (m memberPrint) spoiledBy(now memberPrint, table shape) string {
	if len(m.Grounds) > 0 && !slices.ContainsFunc(m.Grounds, func(row schema.OID) bool { return slices.Contains(now.Grounds, row) }) {
		return fmt.Sprintf("%s was taken out of the publication and put back", table)
	}
	for i, old := range m.Columns {
		column := now.Columns[i]
		if old.Number != column.Number {
			return fmt.Sprintf("column %s of %s was replaced by another of that name", table.Columns[i].Name, table)
		}
		// TRUNCATE, VACUUM FULL and CLUSTER give a new file too. ALTER TYPE … USING also writes the column's own row, and makes
		// its default anew. That last tells it from a VACUUM FULL which clears the stored default of a column added later.
		sameDefault := old.Default != 0 && old.Default == column.Default
		if m.File != now.File && old.Xmin != column.Xmin && !sameDefault {
			return fmt.Sprintf("column %s of %s was rewritten", table.Columns[i].Name, table)
		}
	}
	return ""
}

// Rewritten names a table whose file differs in a later fingerprint of the same selections, or is empty.
func (f *Fingerprint) Rewritten(now *Fingerprint) string {
	for i, table := range f.Tables {
		if !slices.EqualFunc(table.Members, now.Tables[i].Members, func(a, b memberPrint) bool { return a.File == b.File }) {
			return f.Shapes[i].String()
		}
	}
	return ""
}

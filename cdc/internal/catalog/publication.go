package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
)

// Publication is a row of pg_publication with its tables and schemas.
type Publication struct {
	Comment string
	Owned   bool
	// AllActions says that it carries inserts, updates, deletes and truncates.
	AllActions bool
	ViaRoot    bool
	// Generated says that it carries stored generated columns.
	Generated bool
	Entries   map[schema.OID]Entry

	oid       schema.OID
	xmin      xid.ID
	allTables bool
	// schemas maps a namespace to the OID of its row in pg_publication_namespace.
	schemas map[schema.OID]schema.OID
}

// Entry is a table that a publication names.
type Entry struct {
	// SQL is the table's qualified name, quoted as needed.
	SQL      string
	oid      schema.OID
	filtered bool
	// columns is nil when all are published.
	columns []int16
}

// Whole reports whether the entry has neither a row filter nor a column list.
func (e Entry) Whole() bool { return !e.filtered && e.columns == nil }

// ReadPublication returns nil if there is none of that name.
func ReadPublication(ctx context.Context, conn *pgx.Conn, name string) (*Publication, error) {
	p := &Publication{Entries: map[schema.OID]Entry{}, schemas: map[schema.OID]schema.OID{}}
	err := conn.QueryRow(ctx, `
		SELECT oid, xmin, puballtables, pubinsert AND pubupdate AND pubdelete AND pubtruncate, pubviaroot,
			coalesce(to_jsonb(p)->>'pubgencols' = 's', false), coalesce(obj_description(oid, 'pg_publication'), ''), pg_has_role(pubowner, 'USAGE')
		FROM pg_publication p WHERE pubname = $1`, name).
		Scan(&p.oid, &p.xmin, &p.allTables, &p.AllActions, &p.ViaRoot, &p.Generated, &p.Comment, &p.Owned)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var member, row schema.OID
	var entry Entry
	err = each(ctx, conn, `
		SELECT r.prrelid, r.oid, format('%I.%I', n.nspname, c.relname), r.prqual IS NOT NULL, string_to_array(r.prattrs::text, ' ')::int2[]
		FROM pg_publication_rel r JOIN pg_class c ON c.oid = r.prrelid JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE r.prpubid = $1`,
		[]any{p.oid}, []any{&member, &entry.oid, &entry.SQL, &entry.filtered, &entry.columns}, func() {
			p.Entries[member], entry = entry, Entry{}
		})
	if err != nil {
		return nil, err
	}
	return p, each(ctx, conn, `SELECT pnnspid, oid FROM pg_publication_namespace WHERE pnpubid = $1`,
		[]any{p.oid}, []any{&member, &row}, func() { p.schemas[member] = row })
}

// route is one way in which a member is published. While one route stays the same, the member has been in the publication throughout.
type route struct {
	// Row is the catalog row that names the member, an ancestor or a schema, or the publication itself if that is for all tables.
	Row schema.OID
	// Via holds the xmins of the rows that tie the member to what Row names.
	Via []xid.ID `json:",omitempty"`
	// Named says that Row names the member itself.
	Named bool `json:",omitempty"`
}

// continues reports whether r is the same as an earlier route. A fingerprint of version 1 has no Via.
func (r route) continues(earlier route) bool {
	return r.Row == earlier.Row && (earlier.Via == nil || slices.Equal(r.Via, earlier.Via))
}

func (p *Publication) routes(s *State, member *Relation) (routes []route) {
	if p.allTables {
		return []route{{Row: p.oid}}
	}
	lineage := []schema.OID{member.OID}
	if member.Partition {
		lineage = append(lineage, s.ancestors(member.OID)...)
	}
	for _, oid := range lineage {
		links := s.linksBetween(oid, member.OID)
		if entry, ok := p.Entries[oid]; ok {
			routes = append(routes, route{Row: entry.oid, Via: links, Named: oid == member.OID})
		}
		if r := s.relations[oid]; r != nil && p.schemas[r.namespace] != 0 {
			routes = append(routes, route{Row: p.schemas[r.namespace], Via: append(slices.Clone(links), r.placement)})
		}
	}
	return routes
}

// streams reports whether the tuples of a published member have a field for a column.
func (p *Publication) streams(member *Relation, a attribute) bool {
	if columns := p.Entries[member.OID].columns; columns != nil {
		return slices.Contains(columns, a.number)
	}
	return a.generated == 0 || a.generated == 's' && p.Generated
}

// Shortfall is something that a publication lacks, with the statement that supplies it.
type Shortfall struct{ Problem, Remedy string }

// Shortfalls lists why the publication does not carry every change to the selections. name is its name in SQL.
func (p *Publication) Shortfalls(name string, s *State, selections []schema.Selection) (found []Shortfall) {
	add := func(problem, remedy string) {
		if next := (Shortfall{problem, "ALTER PUBLICATION " + name + " " + remedy + ";"}); !slices.Contains(found, next) {
			found = append(found, next)
		}
	}
	if !p.AllActions {
		add("does not carry all four actions", "SET (publish = 'insert, update, delete, truncate')")
	}
	for _, selection := range selections {
		for _, m := range s.Members(selection.Table.OID) {
			if m.Partition && p.ViaRoot {
				add("publishes through partition roots, which hides TRUNCATE of a partition", "SET (publish_via_partition_root = false)")
			}
			if len(p.routes(s, m)) == 0 {
				add("lacks "+m.SQL, "ADD TABLE ONLY "+m.SQL)
			}
			entry := p.Entries[m.OID]
			relist := fmt.Sprintf("DROP TABLE ONLY %s; ALTER PUBLICATION %s ADD TABLE ONLY %[1]s", m, name)
			if entry.filtered {
				add("filters the rows of "+m.SQL, relist)
			}
			for _, column := range selection.Columns {
				switch a := m.attribute(selection.Table.Columns[column].Name); {
				case entry.columns != nil && !slices.Contains(entry.columns, a.number):
					add("leaves out columns of "+m.SQL, relist)
				case entry.columns == nil && a.generated != 0 && !p.Generated:
					add("leaves out generated columns", "SET (publish_generated_columns = stored)")
				}
			}
		}
	}
	return found
}

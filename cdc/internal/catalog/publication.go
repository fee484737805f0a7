package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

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
	xmin      uint32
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

// grounds lists the catalog rows through which a member is published. While one of them stays, it has been published throughout.
func (p *Publication) grounds(s *State, member *Relation) (rows []schema.OID) {
	if p.allTables {
		return []schema.OID{p.oid}
	}
	lineage := []schema.OID{member.OID}
	if member.Partition {
		lineage = append(lineage, s.ancestors(member.OID)...)
	}
	for _, oid := range lineage {
		if entry, ok := p.Entries[oid]; ok {
			rows = append(rows, entry.oid)
		}
		if r := s.relations[oid]; r != nil && p.schemas[r.namespace] != 0 {
			rows = append(rows, p.schemas[r.namespace])
		}
	}
	return rows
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
			if len(p.grounds(s, m)) == 0 {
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

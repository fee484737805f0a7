package catalog

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// watch names the catalog rows that a fingerprint rests on.
type watch struct {
	Relations, Namespaces, Types []schema.OID
	// Names are watched because a new table can take one over.
	Names []string
}

func watchOf(s *State, f *Fingerprint) (w watch) {
	for _, r := range s.ordered {
		w.Relations = append(w.Relations, r.OID)
		w.Namespaces = append(w.Namespaces, r.namespace)
	}
	for _, shape := range f.Shapes {
		w.Names = append(w.Names, shape.Name)
		for _, column := range shape.Columns {
			w.Types = append(w.Types, scalar(column.Type).OID)
		}
	}
	slices.Sort(w.Namespaces)
	slices.Sort(w.Types)
	w.Namespaces, w.Types = slices.Compact(w.Namespaces), slices.Compact(w.Types)
	return w
}

// Glance is a quick look at the catalog rows that a fingerprint rests on.
type Glance struct {
	digest string
	// Writers are the transactions that are replacing or deleting some of those rows, unseen so far.
	Writers []uint32
}

// Glance hashes where each watched row lies and who wrote it. Every DDL statement writes new row versions, while VACUUM
// and ANALYZE update theirs in place. It is one query, each of whose branches is an index look-up.
// Writers to pg_class are left out, because a TRUNCATE is one.
func (f *Fingerprint) Glance(ctx context.Context, conn *pgx.Conn) (g Glance, err error) {
	err = conn.QueryRow(ctx, `
		SELECT count(*) || ':' || coalesce(sum(hashtidextended(place, hashint8(writer::text::int8))), 0),
			array_agg(ender) FILTER (WHERE CASE WHEN ender <> '0' AND age(ender) BETWEEN 1 AND age(oldest::xid)
				THEN pg_xact_status((oldest::text::int8 + age(oldest::xid) - age(ender))::text::xid8) <> 'aborted' END)
		FROM pg_snapshot_xmin(pg_current_snapshot()) AS oldest, (
			SELECT ctid AS place, xmin AS writer, '0'::xid AS ender FROM pg_class WHERE oid = ANY($1)
			UNION ALL SELECT ctid, xmin, '0' FROM pg_class WHERE oid = ANY($1) AND relrowsecurity AND row_security_active(oid)
			UNION ALL SELECT ctid, xmin, '0' FROM pg_class WHERE relname = ANY($4::name[]) AND relpersistence <> 't'
			UNION ALL SELECT ctid, xmin, xmax FROM pg_attribute WHERE attrelid = ANY($1) AND attnum > 0
			UNION ALL SELECT ctid, xmin, xmax FROM pg_index WHERE indrelid = ANY($1)
			UNION ALL SELECT ctid, xmin, xmax FROM pg_constraint WHERE conrelid = ANY($1)
			UNION ALL SELECT ctid, xmin, xmax FROM pg_inherits WHERE inhparent = ANY($1)
			UNION ALL SELECT ctid, xmin, xmax FROM pg_namespace WHERE oid = ANY($2)
			UNION ALL SELECT ctid, xmin, xmax FROM pg_type WHERE oid = ANY($3)
			UNION ALL SELECT ctid, xmin, xmax FROM pg_enum WHERE enumtypid = ANY($3)
			UNION ALL SELECT ctid, xmin, xmax FROM pg_publication WHERE oid = $5
			UNION ALL SELECT ctid, xmin, xmax FROM pg_publication_rel WHERE prrelid = ANY($1) AND prpubid = $5
			UNION ALL SELECT ctid, xmin, xmax FROM pg_publication_namespace WHERE pnnspid = ANY($2) AND pnpubid = $5
		) AS watched`,
		f.Watch.Relations, f.Watch.Namespaces, f.Watch.Types, f.Watch.Names, f.PublicationOID).Scan(&g.digest, &g.Writers)
	return g, err
}

// Unchanged is the quick test. When it fails, Compare tells whether that matters.
func (f *Fingerprint) Unchanged(g Glance) bool {
	return g.digest == f.Digest && f.Version == fingerprintVersion
}

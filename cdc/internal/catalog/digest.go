package catalog

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/schema"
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

// currentDigest hashes where each watched row lies and who wrote it. Every DDL statement writes new row versions,
// while VACUUM and ANALYZE update theirs in place. Each branch is an index look-up.
func (f *Fingerprint) currentDigest(ctx context.Context, conn *pgx.Conn) (digest string, err error) {
	err = conn.QueryRow(ctx, `
		SELECT count(*) || ':' || coalesce(sum(hashtidextended(place, hashint8(writer::text::int8))), 0) FROM (
			SELECT ctid AS place, xmin AS writer FROM pg_class WHERE oid = ANY($1)
			UNION ALL SELECT ctid, xmin FROM pg_class WHERE oid = ANY($1) AND relrowsecurity AND row_security_active(oid)
			UNION ALL SELECT ctid, xmin FROM pg_class WHERE relname = ANY($4::name[]) AND relpersistence <> 't'
			UNION ALL SELECT ctid, xmin FROM pg_attribute WHERE attrelid = ANY($1) AND attnum > 0
			UNION ALL SELECT ctid, xmin FROM pg_index WHERE indrelid = ANY($1)
			UNION ALL SELECT ctid, xmin FROM pg_constraint WHERE conrelid = ANY($1)
			UNION ALL SELECT ctid, xmin FROM pg_inherits WHERE inhparent = ANY($1)
			UNION ALL SELECT ctid, xmin FROM pg_namespace WHERE oid = ANY($2)
			UNION ALL SELECT ctid, xmin FROM pg_type WHERE oid = ANY($3)
			UNION ALL SELECT ctid, xmin FROM pg_enum WHERE enumtypid = ANY($3)
			UNION ALL SELECT ctid, xmin FROM pg_publication WHERE oid = $5
			UNION ALL SELECT ctid, xmin FROM pg_publication_rel WHERE prrelid = ANY($1) AND prpubid = $5
			UNION ALL SELECT ctid, xmin FROM pg_publication_namespace WHERE pnnspid = ANY($2) AND pnpubid = $5
		) AS watched`,
		f.Watch.Relations, f.Watch.Namespaces, f.Watch.Types, f.Watch.Names, f.PublicationOID).Scan(&digest)
	return digest, err
}

package catalog

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// Watch names the catalog rows that a fingerprint rests on, with a digest of them as they were when it was last compared.
// While a Glance finds the same digest, there is no need to compare it again.
type Watch struct {
	relations, namespaces, types []schema.OID
	// names are watched because another table can take one over.
	names       []string
	publication schema.OID
	// definitions are the names of the views, functions and types that rules rely on, and query is digestQuery with their rows too.
	definitions   []string
	query, digest string
}

func newWatch(ctx context.Context, conn *pgx.Conn, s *State, f *Fingerprint, publication *Publication) (*Watch, error) {
	w := &Watch{}
	if publication != nil {
		w.publication = publication.oid
	}
	for _, r := range s.ordered {
		w.relations = append(w.relations, r.OID)
		w.namespaces = append(w.namespaces, r.namespace)
	}
	for _, table := range f.Tables {
		w.names = append(w.names, table.Shape.Name)
		for _, column := range table.Shape.Columns {
			w.types = append(w.types, scalar(column.Type).OID)
		}
	}
	slices.Sort(w.namespaces)
	slices.Sort(w.types)
	w.namespaces, w.types = slices.Compact(w.namespaces), slices.Compact(w.types)
	definitions, branches := watchDefinitions(f)
	w.definitions, w.query = definitions, digestQuery+branches+") AS watched"
	return w, conn.QueryRow(ctx, w.query, w.arguments()...).Scan(&w.digest, nil, nil)
}

func (w *Watch) arguments() []any {
	arguments := []any{w.relations, w.namespaces, w.types, w.names, w.publication}
	if w.definitions != nil {
		return append(arguments, w.definitions)
	}
	return arguments
}

// PathSettingsQuery gives the search_path settings of the database and the role. A session reads them only as it starts.
const PathSettingsQuery = `
	SELECT coalesce(string_agg(setdatabase || ' ' || setrole || ' ' || setting, ' ' ORDER BY setdatabase, setrole), '')
	FROM pg_db_role_setting, unnest(setconfig) AS setting
	WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
		AND setrole IN (0, to_regrole(quote_ident(session_user))::oid) AND starts_with(setting, 'search_path=')`

// digestQuery hashes where each watched row lies and which transaction wrote it. Every DDL statement writes new row versions,
// while VACUUM and ANALYZE update theirs in place. Each branch is an index look-up.
// Its second column lists the transactions that are replacing or deleting such a row and are not visible yet.
// newWatch may add branches, and closes the last parenthesis.
const digestQuery = `
	SELECT concat_ws(' ', count(*), sum(hashtidextended(place, hashint8(writer::text::int8))), pg_conf_load_time(), current_user),
		array_agg(ender) FILTER (WHERE CASE WHEN ender <> '0' AND age(ender) BETWEEN 1 AND age(oldest::xid)
			THEN pg_xact_status((oldest::text::int8 + age(oldest::xid) - age(ender))::text::xid8) <> 'aborted' END),
		(` + PathSettingsQuery + `)
	FROM pg_snapshot_xmin(pg_current_snapshot()) AS oldest, (
		SELECT ctid AS place, xmin AS writer, '0'::xid AS ender FROM pg_class WHERE oid = ANY($1)
		UNION ALL SELECT ctid, xmin, '0' FROM pg_class WHERE oid = ANY($1) AND relrowsecurity AND row_security_active(oid)
		UNION ALL SELECT c.ctid, (SELECT xmin FROM pg_namespace WHERE oid = c.relnamespace), '0' FROM pg_class c
			WHERE relname = ANY($4::name[]) AND relpersistence <> 't' AND has_schema_privilege(relnamespace, 'USAGE')
		UNION ALL SELECT ctid, xmin, xmax FROM pg_attribute WHERE attrelid = ANY($1) AND attnum > 0
		UNION ALL SELECT ctid, xmin, xmax FROM pg_index WHERE indrelid = ANY($1)
		UNION ALL SELECT ctid, xmin, xmax FROM pg_constraint WHERE conrelid = ANY($1)
		UNION ALL SELECT ctid, xmin, xmax FROM pg_inherits WHERE inhparent = ANY($1)
		UNION ALL SELECT ctid, xmin, xmax FROM pg_namespace WHERE oid = ANY($2)
		UNION ALL SELECT ctid, xmin, xmax FROM pg_type WHERE oid = ANY($3)
		UNION ALL SELECT ctid, xmin, xmax FROM pg_enum WHERE enumtypid = ANY($3)
		UNION ALL SELECT ctid, xmin, xmax FROM pg_publication WHERE oid = $5
		UNION ALL SELECT ctid, xmin, xmax FROM pg_publication_rel WHERE prrelid = ANY($1) AND prpubid = $5
		UNION ALL SELECT ctid, xmin, xmax FROM pg_publication_namespace WHERE pnnspid = ANY($2) AND pnpubid = $5`

// runningQuery finds the transactions that hold the locks of DDL. pg_locks is costly on a busy
// server, so it is read only when $2 asks for it, or when no WAL has been flushed after $1.
const runningQuery = `
	WITH log AS MATERIALIZED (SELECT pg_current_wal_flush_lsn() - '0/0' > $1::int8 AS ahead),
	locks AS MATERIALIZED (SELECT * FROM pg_locks WHERE granted AND (SELECT $2 OR NOT ahead FROM log)),
	ddl AS (
		SELECT own.transactionid AS id, held.locktype = 'object' OR held.relation = ANY($3) AS watched
		FROM locks held, locks own
		WHERE own.virtualtransaction = held.virtualtransaction AND own.locktype = 'transactionid' AND own.mode = 'ExclusiveLock'
			AND held.database IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
			AND (held.locktype = 'object' OR held.locktype = 'relation' AND held.mode NOT IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')))
	SELECT pg_current_snapshot()::text, ahead, ARRAY(SELECT id FROM ddl), ARRAY(SELECT id FROM ddl WHERE watched) FROM log`

// Glance is a quick look at the watched rows, and at the schema changes that are under way.
type Glance struct {
	// Changed says that the fingerprint must be compared again.
	Changed bool
	// PathSettings is the result of PathSettingsQuery.
	PathSettings string

	// Snapshot and LogAhead were taken before the watched rows were read.
	Snapshot xid.Snapshot
	// LogAhead says that WAL had been flushed after the position asked about.
	LogAhead bool
	// DDL lists the running transactions that change some schema, and WatchedDDL those that may change a watched row.
	// They are complete only if locks were asked for, or LogAhead is false.
	DDL, WatchedDDL []xid.ID
}

// Glance takes one round trip.
func (w *Watch) Glance(ctx context.Context, conn *pgx.Conn, position wal.Position, locks bool) (g Glance, err error) {
	var (
		batch            pgx.Batch
		snapshot, digest string
		writers          []xid.ID
	)
	batch.Queue(runningQuery, int64(position), locks, w.relations).QueryRow(func(row pgx.Row) error {
		return row.Scan(&snapshot, &g.LogAhead, &g.DDL, &g.WatchedDDL)
	})
	batch.Queue(w.query, w.arguments()...).QueryRow(func(row pgx.Row) error {
		return row.Scan(&digest, &writers, &g.PathSettings)
	})
	if err := conn.SendBatch(ctx, &batch).Close(); err != nil {
		return Glance{}, err
	}
	g.Changed, g.DDL, g.WatchedDDL = digest != w.digest, append(g.DDL, writers...), append(g.WatchedDDL, writers...)
	g.Snapshot, err = xid.Parse(snapshot)
	return g, err
}

// Package catalog reads PostgreSQL's system catalogs, and tells which changes to them spoil a local copy.
//
// It reads the catalog tables themselves, not the functions and views over them, so that inside a snapshot it sees that snapshot.
package catalog

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// Values of pg_class.relkind, relpersistence and relreplident.
const (
	ordinary     = 'r'
	partitioned  = 'p'
	view         = 'v'
	materialized = 'm'
	foreign      = 'f'

	unlogged = 'u'

	identityDefault = 'd'
	identityFull    = 'f'
	identityIndex   = 'i'
)

// State is some relations, and all that descend from them, at one moment.
type State struct {
	// Version is server_version_num.
	Version    int
	SearchPath []string
	// Role is the connection's role, quoted as needed.
	Role string
	// Snapshot is the transaction's snapshot. Every commit that it sees ends at or before Position.
	Snapshot xid.Snapshot
	Position wal.Position

	relations map[schema.OID]*Relation
	ordered   []*Relation
	children  map[schema.OID][]link
	parents   map[schema.OID][]link
	tables    map[schema.OID]*schema.Table
}

// Relation is a row of pg_class with what hangs on it.
type Relation struct {
	OID          schema.OID
	Schema, Name string
	// SQL is the qualified name and SchemaSQL the schema's, quoted as needed.
	SQL, SchemaSQL string
	// Hidden says that row security filters what this role reads.
	Hidden bool
	// Secured says that row security is enabled.
	Secured         bool
	Readable, Owned bool
	Partition       bool

	namespace                   schema.OID
	kind, persistence, identity byte
	file, toast                 schema.OID
	rows                        int64
	// placement is the xmin of the pg_depend row that ties the relation to its schema. SET SCHEMA writes that row.
	placement xid.ID
	// meaning is the relation that this one's unqualified name stands for on the search path, or zero.
	meaning     schema.OID
	attributes  []attribute
	indexes     []uniqueIndex
	foreignKeys []foreignKey
}

// link is a row of pg_inherits. Its xmin changes when a table is detached and attached again.
type link struct {
	parent, child schema.OID
	xmin          xid.ID
}

type attribute struct {
	number    int16
	name, sql string
	typ       schema.Type
	notNull   bool
	// generated is 's' for stored, 'v' for virtual, or zero.
	generated  byte
	xmin       xid.ID
	defaultOID schema.OID
}

type uniqueIndex struct {
	// sql is its name, quoted as needed.
	sql                          string
	columns                      []int16
	primary, immediate, identity bool
	// ordinary says that the index compares as its columns do.
	ordinary bool
	// enforcers are the OIDs of the index, of its file, and of its constraint if it has one.
	enforcers []schema.OID
}

type foreignKey struct {
	columns, targetColumns []int16
	target                 schema.OID
}

// Read loads the given relations, or all of the user's when roots is nil. It must run in a repeatable-read transaction.
func Read(ctx context.Context, conn *pgx.Conn, roots []schema.OID) (*State, error) {
	s := &State{
		relations: map[schema.OID]*Relation{},
		children:  map[schema.OID][]link{},
		parents:   map[schema.OID][]link{},
		tables:    map[schema.OID]*schema.Table{},
	}
	if err := s.read(ctx, conn, roots); err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", err)
	}
	return s, nil
}

func (s *State) read(ctx context.Context, conn *pgx.Conn, roots []schema.OID) error {
	if err := s.readSession(ctx, conn); err != nil {
		return err
	}
	if err := s.readInheritance(ctx, conn); err != nil {
		return err
	}
	var wanted []schema.OID
	if roots != nil {
		wanted = []schema.OID{}
		for _, root := range roots {
			wanted = append(wanted, s.ancestors(root)...)
			s.walk(root, func(oid schema.OID) { wanted = append(wanted, oid) })
		}
	}
	if err := s.readRelations(ctx, conn, wanted); err != nil {
		return err
	}
	oids := make([]schema.OID, len(s.ordered))
	for i, r := range s.ordered {
		oids[i] = r.OID
	}
	if err := s.readAttributes(ctx, conn, oids); err != nil {
		return err
	}
	return s.readConstraints(ctx, conn, oids)
}

// each runs a query and calls visit after each row is scanned into targets.
func each(ctx context.Context, conn *pgx.Conn, sql string, args, targets []any, visit func()) error {
	rows, err := conn.Query(ctx, sql, args...)
	if err != nil {
		return err
	}
	_, err = pgx.ForEachRow(rows, targets, func() error { visit(); return nil })
	return err
}

// readSession learns the role's own search path, which our connections replace with pg_catalog.
func (s *State) readSession(ctx context.Context, conn *pgx.Conn) error {
	if _, err := conn.Exec(ctx, `SET LOCAL search_path TO DEFAULT`); err != nil {
		return err
	}
	if err := conn.QueryRow(ctx, `SELECT pg_catalog.current_schemas(false)`).Scan(&s.SearchPath); err != nil {
		return err
	}
	if _, err := conn.Exec(ctx, `SET LOCAL search_path = pg_catalog`); err != nil {
		return err
	}
	var snapshot string
	err := conn.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int, quote_ident(current_user), pg_current_snapshot()::text,
			CASE WHEN pg_is_in_recovery() THEN 0 ELSE pg_current_wal_insert_lsn() - '0/0' END::int8`).Scan(&s.Version, &s.Role, &snapshot, &s.Position)
	if err == nil {
		s.Snapshot, err = xid.Parse(snapshot)
	}
	return err
}

func (s *State) readInheritance(ctx context.Context, conn *pgx.Conn) error {
	var l link
	return each(ctx, conn, `
		SELECT i.inhparent, i.inhrelid, i.xmin
		FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
		WHERE c.relkind IN ('r', 'p', 'f') AND c.relpersistence <> 't' AND NOT i.inhdetachpending
		ORDER BY i.inhrelid, i.inhparent`,
		nil, []any{&l.parent, &l.child, &l.xmin}, func() {
			s.children[l.parent] = append(s.children[l.parent], l)
			s.parents[l.child] = append(s.parents[l.child], l)
		})
}

func (s *State) readRelations(ctx context.Context, conn *pgx.Conn, wanted []schema.OID) error {
	filter, args := `n.nspname <> 'information_schema' AND n.nspname NOT LIKE 'pg\_%'`, []any{s.SearchPath}
	if wanted != nil {
		filter, args = `c.oid = ANY($2)`, append(args, wanted)
	}
	var r Relation
	return each(ctx, conn, `
		SELECT c.oid, n.nspname, c.relname, format('%I.%I', n.nspname, c.relname), quote_ident(n.nspname), n.oid,
			c.relkind, c.relpersistence, c.relreplident, c.relispartition, c.relfilenode, c.reltoastrelid, greatest(c.reltuples, 0)::int8,
			coalesce((SELECT d.xmin FROM pg_depend d WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid
				AND d.refclassid = 'pg_namespace'::regclass LIMIT 1), '0'),
			c.relrowsecurity, c.relrowsecurity AND row_security_active(c.oid),
			coalesce(has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE'), false),
			coalesce(pg_has_role(c.relowner, 'USAGE'), false),
			coalesce((
				SELECT o.oid FROM pg_class o JOIN pg_namespace p ON p.oid = o.relnamespace
				WHERE o.relname = c.relname AND p.nspname = ANY($1::name[]) AND o.relkind IN ('r', 'p', 'v', 'm', 'f')
				ORDER BY array_position($1::name[], p.nspname) LIMIT 1), 0)
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND `+filter+`
		ORDER BY n.nspname, c.relname`,
		args, []any{&r.OID, &r.Schema, &r.Name, &r.SQL, &r.SchemaSQL, &r.namespace, &r.kind, &r.persistence, &r.identity,
			&r.Partition, &r.file, &r.toast, &r.rows, &r.placement, &r.Secured, &r.Hidden, &r.Readable, &r.Owned, &r.meaning}, func() {
			read := r
			s.relations[r.OID] = &read
			s.ordered = append(s.ordered, &read)
		})
}

func (s *State) readAttributes(ctx context.Context, conn *pgx.Conn, oids []schema.OID) error {
	type use struct {
		relation *Relation
		index    int
		declared declaredType
	}
	var (
		uses     []use
		relation schema.OID
		width    int
		a        attribute
		declared declaredType
		typeOIDs = map[schema.OID]bool{}
	)
	// From 18 on, a NOT NULL constraint can be NOT VALID.
	err := each(ctx, conn, `
		SELECT a.attrelid, count(*) OVER (PARTITION BY a.attrelid), a.attnum, a.attname, quote_ident(a.attname), a.atttypid, a.atttypmod, a.attcollation,
			a.attgenerated, a.xmin,
			a.attnotnull AND (a.attrelid, a.attnum) NOT IN (
				SELECT conrelid, conkey[1] FROM pg_constraint WHERE conrelid = ANY($1) AND contype = 'n' AND NOT convalidated),
			CASE WHEN a.atthasdef THEN (SELECT d.oid FROM pg_attrdef d WHERE d.adrelid = a.attrelid AND d.adnum = a.attnum) ELSE 0::oid END
		FROM pg_attribute a
		WHERE a.attrelid = ANY($1) AND a.attnum > 0 AND NOT a.attisdropped
		ORDER BY a.attrelid, a.attnum`,
		[]any{oids}, []any{&relation, &width, &a.number, &a.name, &a.sql, &declared.oid, &declared.modifier, &declared.collation,
			&a.generated, &a.xmin, &a.notNull, &a.defaultOID}, func() {
			r := s.relations[relation]
			uses = append(uses, use{r, len(r.attributes), declared})
			r.attributes = append(slices.Grow(r.attributes, width-len(r.attributes)), a)
			typeOIDs[declared.oid] = true
		})
	if err != nil {
		return err
	}
	types, err := readTypes(ctx, conn, typeOIDs)
	if err != nil {
		return err
	}
	for _, u := range uses {
		u.relation.attributes[u.index].typ = types.resolve(u.declared)
	}
	return nil
}

func (s *State) readConstraints(ctx context.Context, conn *pgx.Conn, oids []schema.OID) error {
	var relation schema.OID
	var index uniqueIndex
	err := each(ctx, conn, `
		SELECT i.indrelid, ARRAY(SELECT i.indkey[k] FROM generate_series(0, i.indnkeyatts - 1) k ORDER BY k),
			i.indisprimary, i.indimmediate, i.indisreplident,
			NOT EXISTS (SELECT FROM generate_series(0, i.indnkeyatts - 1) k
				WHERE NOT (SELECT opcdefault FROM pg_opclass WHERE oid = i.indclass[k])
				OR i.indcollation[k] <> (SELECT attcollation FROM pg_attribute WHERE attrelid = i.indrelid AND attnum = i.indkey[k])),
			ARRAY(SELECT i.indexrelid UNION SELECT relfilenode FROM pg_class WHERE oid = i.indexrelid AND relfilenode <> 0
				UNION SELECT oid FROM pg_constraint WHERE conrelid = i.indrelid AND conindid = i.indexrelid AND contype IN ('p', 'u') ORDER BY 1),
			(SELECT quote_ident(relname) FROM pg_class WHERE oid = i.indexrelid)
		FROM pg_index i
		WHERE i.indrelid = ANY($1) AND i.indisunique AND i.indisvalid AND i.indpred IS NULL AND i.indexprs IS NULL
		ORDER BY i.indisprimary DESC, i.indexrelid`,
		[]any{oids}, []any{&relation, &index.columns, &index.primary, &index.immediate, &index.identity, &index.ordinary, &index.enforcers, &index.sql}, func() {
			s.relations[relation].indexes = append(s.relations[relation].indexes, index)
			index = uniqueIndex{}
		})
	if err != nil {
		return err
	}
	// A key that points at a partitioned table has a further row for each partition, which we leave out.
	var key foreignKey
	return each(ctx, conn, `
		SELECT c.conrelid, c.conkey, c.confrelid, c.confkey
		FROM pg_constraint c
		WHERE c.conrelid = ANY($1) AND c.contype = 'f'
			AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = c.conparentid AND p.conrelid = c.conrelid)
		ORDER BY c.oid`,
		[]any{oids}, []any{&relation, &key.columns, &key.target, &key.targetColumns}, func() {
			s.relations[relation].foreignKeys = append(s.relations[relation].foreignKeys, key)
			key = foreignKey{}
		})
}

// Relation returns nil for one that does not exist.
func (s *State) Relation(oid schema.OID) *Relation { return s.relations[oid] }

// walk visits a relation and all that descend from it.
func (s *State) walk(root schema.OID, visit func(schema.OID)) {
	visit(root)
	for _, l := range s.children[root] {
		s.walk(l.child, visit)
	}
}

func (s *State) ancestors(oid schema.OID) (found []schema.OID) {
	for _, l := range s.parents[oid] {
		found = append(append(found, l.parent), s.ancestors(l.parent)...)
	}
	return found
}

// linksBetween returns the xmins of the pg_inherits rows on the ways from an ancestor down to a relation.
func (s *State) linksBetween(ancestor, oid schema.OID) (xmins []xid.ID) {
	for _, l := range s.parents[oid] {
		if above := s.linksBetween(ancestor, l.parent); l.parent == ancestor || above != nil {
			xmins = append(append(xmins, above...), l.xmin)
		}
	}
	return xmins
}

// Members returns the relations that hold a table's rows, by ascending OID.
func (s *State) Members(root schema.OID) []*Relation {
	var oids []schema.OID
	s.walk(root, func(oid schema.OID) { oids = append(oids, oid) })
	slices.Sort(oids)
	var members []*Relation
	for _, oid := range slices.Compact(oids) {
		if r := s.relations[oid]; r != nil && r.kind != partitioned {
			members = append(members, r)
		}
	}
	return members
}

func (r *Relation) attribute(name string) *attribute {
	for i := range r.attributes {
		if r.attributes[i].name == name {
			return &r.attributes[i]
		}
	}
	return nil
}

func (r *Relation) String() string { return r.SQL }

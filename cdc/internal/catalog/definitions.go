package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/internal/core/schema"
)

// userSchema is the condition that the namespace n is not PostgreSQL's own.
const userSchema = `n.nspname <> 'information_schema' AND n.nspname NOT LIKE 'pg\_%'`

// ReadDefinitions reads the database's functions, views and types, in the transaction that read the tables.
// It sets Unfollowable on a view whose query cannot be read now.
func ReadDefinitions(ctx context.Context, conn *pgx.Conn, tables []*schema.Table) (schema.Definitions, error) {
	r := &definitionReader{conn: conn, tables: tables, typeOIDs: map[schema.OID]bool{}}
	for _, read := range []func(context.Context) error{r.functions, r.namedTypes, r.resolveTypes, r.views, r.security, r.printAll, r.stamps} {
		if err := read(ctx); err != nil {
			return schema.Definitions{}, fmt.Errorf("reading the database's functions and views: %w", err)
		}
	}
	return r.found, nil
}

type definitionReader struct {
	conn   *pgx.Conn
	tables []*schema.Table
	found  schema.Definitions
	// typeOIDs are the types that are needed, and typeUses where each one goes.
	typeOIDs map[schema.OID]bool
	typeUses []typeUse
	printed  []printedText
}

type typeUse struct {
	oid  schema.OID
	into *schema.Type
}

func (r *definitionReader) needType(oid schema.OID, into *schema.Type) {
	r.typeOIDs[oid], r.typeUses = true, append(r.typeUses, typeUse{oid, into})
}

func (r *definitionReader) resolveTypes(ctx context.Context) error {
	types, err := readTypes(ctx, r.conn, r.typeOIDs)
	if err != nil {
		return err
	}
	for _, use := range r.typeUses {
		*use.into = types.resolve(declaredType{oid: use.oid, modifier: -1})
	}
	r.found.Collation = types.collations[0]
	if encoding := r.conn.PgConn().ParameterStatus("server_encoding"); encoding != "UTF8" {
		r.found.Collation.Encoding = encoding
	}
	return nil
}

func (r *definitionReader) functions(ctx context.Context) error {
	var (
		f                      schema.Function
		oid, result            schema.OID
		types                  []schema.OID
		modes, names, defaults []string
	)
	return each(ctx, r.conn, `
		SELECT p.oid, n.nspname, p.proname, l.lanname, CASE WHEN l.lanname IN ('sql', 'plpgsql') THEN p.prosrc ELSE '' END,
			p.prosqlbody IS NOT NULL, p.prorettype, t.typrelid, p.proretset, p.proisstrict, p.provariadic <> 0, p.prosecdef,
			`+roleName("p.proowner")+`, `+grantees("p.proacl", "f", "p.proowner", "EXECUTE")+`, p.proconfig,
			EXISTS (SELECT FROM pg_proc o WHERE o.proname = p.proname AND o.pronamespace = 'pg_catalog'::regnamespace),
			a.types, p.proargmodes::text[], p.proargnames,
			CASE WHEN p.pronargdefaults > 0 THEN ARRAY(
				SELECT coalesce(pg_get_function_arg_default(p.oid, i), '') FROM generate_series(1, cardinality(a.types)) i ORDER BY i) END
		FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace JOIN pg_language l ON l.oid = p.prolang JOIN pg_type t ON t.oid = p.prorettype,
			LATERAL (SELECT coalesce(p.proallargtypes, ARRAY(SELECT unnest(p.proargtypes))) AS types) a
		WHERE p.prokind = 'f' AND t.typname NOT IN ('trigger', 'event_trigger', 'internal') AND `+userSchema+`
		ORDER BY n.nspname, p.proname, p.oid`,
		nil, []any{&oid, &f.Schema, &f.Name, &f.Language, &f.Body, &f.Standard, &result, &f.ResultOf, &f.Set, &f.Strict, &f.Variadic, &f.Definer,
			&f.Owner, &f.Callers, &f.Settings, &f.Namesake, &types, &modes, &names, &defaults}, func() {
			function := new(f)
			function.Parameters = make([]schema.Parameter, len(types))
			for i := range types {
				mode := at(modes, i)
				function.Parameters[i] = schema.Parameter{
					Name: at(names, i), Default: at(defaults, i), In: mode != "o" && mode != "t", Out: mode == "o" || mode == "t" || mode == "b",
				}
				r.needType(types[i], &function.Parameters[i].Type)
			}
			r.needType(result, &function.Result)
			if function.Standard {
				r.printed = append(r.printed, printedText{oid: oid, kind: "function", take: func(text string) { function.Body = text }, lack: func(why string) { function.Unreadable = why }})
			}
			r.found.Functions, f = append(r.found.Functions, function), schema.Function{}
		})
}

// at returns "" past the end of a list, which PostgreSQL leaves NULL when it has nothing to say.
func at(list []string, i int) string {
	if i < len(list) {
		return list[i]
	}
	return ""
}

func (r *definitionReader) namedTypes(ctx context.Context) error {
	var (
		named schema.NamedType
		oid   schema.OID
		oids  []schema.OID
	)
	err := each(ctx, r.conn, `
		SELECT t.oid, n.nspname, t.typname,
			t.typnotnull OR EXISTS (SELECT FROM pg_constraint WHERE contypid = t.oid) OR EXISTS (SELECT FROM pg_type b WHERE b.oid = t.typbasetype AND b.typtype = 'd')
		FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace
		WHERE (t.typtype IN ('e', 'd') OR t.typtype = 'b' AND t.typelem = 0) AND `+userSchema+`
		ORDER BY n.nspname, t.typname`,
		nil, []any{&oid, &named.Schema, &named.Name, &named.Checked}, func() {
			r.found.Types, oids = append(r.found.Types, named), append(oids, oid)
		})
	for i, oid := range oids {
		r.needType(oid, &r.found.Types[i].Type)
	}
	return err
}

func (r *definitionReader) views(ctx context.Context) error {
	tables := map[schema.OID]*schema.Table{}
	for _, table := range r.tables {
		tables[table.OID] = table
	}
	var oid schema.OID
	r.found.Views = map[schema.OID]string{}
	return each(ctx, r.conn, `SELECT oid FROM pg_class WHERE relkind = 'v' AND oid = ANY($1)`, []any{slices.Collect(maps.Keys(tables))}, []any{&oid}, func() {
		view := tables[oid]
		r.printed = append(r.printed, printedText{oid: oid, kind: "view",
			take: func(text string) { r.found.Views[view.OID] = text }, lack: func(why string) { view.Unfollowable = why }})
	})
}

// printedText is a view's query, a function's body or a policy's condition, which PostgreSQL keeps as a tree and prints on request.
//
// Printing shows the newest version, and not the snapshot's. If the two differ, the stamps, which are the snapshot's,
// are out of date from the start, so the first check has the catalog read again.
type printedText struct {
	oid schema.OID
	// kind is view, function, using or check.
	kind       string
	take, lack func(string)
}

// printedAtOnce bounds the locks that are held together.
const printedAtOnce = 50

// printAll passes over a text whose tables are locked, since a long ALTER TABLE must not hold up rules that do not use it.
func (r *definitionReader) printAll(ctx context.Context) error {
	for batch := range slices.Chunk(r.printed, printedAtOnce) {
		locked, err := r.print(ctx, batch, "1s")
		for i := 0; locked && err == nil && i < len(batch); i++ {
			var own bool
			if own, err = r.print(ctx, batch[i:i+1], "50ms"); own {
				batch[i].lack("its text could not be read, since another session had locked a table that it uses; try again")
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// print takes a lock on every table that the texts use. Rolling back releases those locks, and undoes the settings.
func (r *definitionReader) print(ctx context.Context, texts []printedText, patience string) (locked bool, err error) {
	_, err = r.conn.Exec(ctx, `SAVEPOINT printing; SET LOCAL lock_timeout = '`+patience+`'; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres;
		SET LOCAL standard_conforming_strings = on; SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex`)
	if err != nil {
		return false, err
	}
	oids, kinds := make([]schema.OID, len(texts)), make([]string, len(texts))
	for i, text := range texts {
		oids[i], kinds[i] = text.oid, text.kind
	}
	var (
		place int
		text  string
	)
	err = each(ctx, r.conn, `
		SELECT place, coalesce(CASE kind WHEN 'view' THEN pg_get_viewdef(id) WHEN 'function' THEN pg_get_function_sqlbody(id)
			ELSE (SELECT pg_get_expr(CASE kind WHEN 'using' THEN polqual ELSE polwithcheck END, polrelid) FROM pg_policy WHERE oid = id) END, '')
		FROM unnest($1::oid[], $2::text[]) WITH ORDINALITY AS t (id, kind, place)`,
		[]any{oids, kinds}, []any{&place, &text}, func() {
			if text == "" {
				texts[place-1].lack("it was dropped while it was being read; try again")
			} else {
				texts[place-1].take(text)
			}
		})
	const lockNotAvailable = "55P03"
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.Code == lockNotAvailable {
		locked = true
	} else if err != nil {
		return false, err
	}
	_, err = r.conn.Exec(ctx, `ROLLBACK TO printing; RELEASE printing`)
	return locked, err
}

func (r *definitionReader) stamps(ctx context.Context) (err error) {
	names := []string{schema.ZoneStamp}
	if len(r.found.Functions)+len(r.found.Views) > 0 || r.found.Security != nil {
		names = nil
	}
	r.found.Stamps, err = readStamps(ctx, r.conn, names)
	return err
}

// readStamps hashes all that each name can mean, in any schema; see schema.Definitions. With nil it does so for every name.
// A name that nothing has is left out. It hashes content and not row versions, so that a migration which replaces a
// function by itself changes nothing.
func readStamps(ctx context.Context, conn *pgx.Conn, names []string) (map[string]string, error) {
	filter, args := "", []any(nil)
	if names != nil {
		filter, args = " AND name = ANY($1::text[]::name[])", []any{names}
	}
	var name, stamp string
	stamps := map[string]string{}
	err := each(ctx, conn, `
		SELECT name::text, `+hashOf("n.nspname || ' ' || meaning")+`
		FROM (
			SELECT proname AS name, pronamespace AS namespace, ROW(proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults, prorettype, proretset,
				proisstrict, prosecdef, proowner, proacl, prolang, proconfig, prosrc, prosqlbody)::text AS meaning FROM pg_proc
			UNION ALL SELECT relname, relnamespace, ROW(oid, relkind, (SELECT ev_action::text FROM pg_rewrite WHERE ev_class = c.oid AND rulename = '_RETURN'))::text
				FROM pg_class c WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
			UNION ALL SELECT typname, typnamespace, ROW(oid, typnotnull, ARRAY(SELECT oid FROM pg_constraint WHERE contypid = t.oid ORDER BY oid),
				ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder))::text FROM pg_type t WHERE typrelid = 0 AND typelem = 0
		) AS objects JOIN pg_namespace n ON n.oid = namespace
		WHERE `+userSchema+filter+` GROUP BY name`,
		args, []any{&name, &stamp}, func() { stamps[name] = stamp })
	if err == nil && (names == nil || slices.Contains(names, schema.ZoneStamp)) {
		stamps[schema.ZoneStamp], err = readZone(ctx, conn)
	}
	if err != nil {
		return nil, err
	}
	return stamps, readSecurityStamps(ctx, conn, names, stamps)
}

// hashOf is SQL for an aggregate that hashes some texts, whatever their order.
func hashOf(text string) string {
	return `left(encode(sha256(convert_to(string_agg(` + text + `, ' ' ORDER BY (` + text + `) COLLATE "C"), 'UTF8')), 'hex'), 32)`
}

// readZone returns "UTC" if every role's sessions in this database start in that time zone, and otherwise "".
func readZone(ctx context.Context, conn *pgx.Conn) (zone string, err error) {
	err = conn.QueryRow(ctx, `
		SELECT CASE WHEN bool_and(lower(zone) IN ('utc', 'etc/utc', 'gmt', 'etc/gmt', 'uct', 'universal', 'zulu')) THEN 'UTC' ELSE '' END
		FROM (
			SELECT reset_val AS zone FROM pg_settings WHERE name = 'TimeZone'
			UNION ALL SELECT split_part(setting, '=', 2) FROM pg_db_role_setting, unnest(setconfig) AS setting
			WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database())) AND setting ILIKE 'timezone=%'
		) AS zones`).Scan(&zone)
	return zone, err
}

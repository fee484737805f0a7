package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// Redefined lists the tables whose rules rely on a view, a function, a type, a policy or a privilege that has changed.
// Their rows are still right, but their rules must be compiled again.
func Redefined(ctx context.Context, conn *pgx.Conn, selections []schema.Selection) (changes []Change, err error) {
	var names []string
	for _, selection := range selections {
		names = slices.AppendSeq(names, maps.Keys(selection.Definitions))
	}
	if names == nil {
		return nil, nil
	}
	stamps, err := readStamps(ctx, conn, slices.Compact(slices.Sorted(slices.Values(names))))
	if err != nil {
		return nil, fmt.Errorf("reading the database's functions and views: %w", err)
	}
	for _, selection := range selections {
		for _, name := range slices.Sorted(maps.Keys(selection.Definitions)) {
			if stamps[name] != selection.Definitions[name] {
				changes = append(changes, Change{selection.Table.OID, "there was a change to " + describeStamp(name)})
				break
			}
		}
	}
	return changes, nil
}

// describeStamp puts a key of schema.Definitions.Stamps into words. The keys that are no names have those in parentheses.
func describeStamp(key string) string {
	if words, isPhrase := strings.CutPrefix(key, "("); isPhrase {
		return strings.Replace(words, ")", "", 1)
	}
	return "the function, view or type " + key
}

// definitionRows are the branches of the digest query for the catalog rows that stamps are made from. $6 has the names.
const definitionRows = `
	UNION ALL SELECT ctid, xmin, xmax FROM pg_proc WHERE proname = ANY($6::text[]::name[])
	UNION ALL SELECT ctid, xmin, '0' FROM pg_class WHERE relname = ANY($6::text[]::name[]) AND relpersistence <> 't'
	UNION ALL SELECT r.ctid, r.xmin, r.xmax FROM pg_class c JOIN pg_rewrite r ON r.ev_class = c.oid WHERE c.relname = ANY($6::text[]::name[])
	UNION ALL SELECT ctid, xmin, xmax FROM pg_type WHERE typname = ANY($6::text[]::name[])
	UNION ALL SELECT e.ctid, e.xmin, e.xmax FROM pg_type t JOIN pg_enum e ON e.enumtypid = t.oid WHERE t.typname = ANY($6::text[]::name[])
	UNION ALL SELECT k.ctid, k.xmin, k.xmax FROM pg_type t JOIN pg_constraint k ON k.contypid = t.oid WHERE t.typname = ANY($6::text[]::name[])
	UNION ALL SELECT ctid, xmin, xmax FROM pg_namespace WHERE nspname NOT LIKE 'pg\_%'
	UNION ALL SELECT ctid, xmin, xmax FROM pg_db_role_setting`

// securityRows are the further branches for row security. pg_roles is a view, so a hash of each role stands for its row's place.
const securityRows = `
	UNION ALL SELECT ctid, xmin, xmax FROM pg_policy
	UNION ALL SELECT ctid, xmin, '0' FROM pg_class WHERE oid = ANY(ARRAY(SELECT DISTINCT polrelid FROM pg_policy))
	UNION ALL SELECT a.ctid, a.xmin, a.xmax FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
		WHERE c.relname = ANY($6::text[]::name[]) AND c.relkind = 'v' AND a.attnum > 0
	UNION ALL SELECT ctid, xmin, xmax FROM pg_auth_members
	UNION ALL SELECT ctid, xmin, '0' FROM pg_database WHERE datname = current_database()
	UNION ALL SELECT '(0,0)', (hashtext(ROW(oid, rolname, rolsuper, rolbypassrls, rolinherit)::text) & 2147483647)::text::xid, '0' FROM pg_roles`

// watchDefinitions returns the names to watch for a fingerprint's stamps, and the branches of the digest query that do so.
func watchDefinitions(f *Fingerprint) (names []string, branches string) {
	for _, table := range f.Tables {
		for key := range table.Shape.Definitions {
			names = append(names, strings.TrimPrefix(key, schema.AccessStamp))
		}
	}
	switch names = slices.Compact(slices.Sorted(slices.Values(names))); {
	case len(names) == 0:
		return nil, ""
	case slices.Contains(names, schema.SchemasStamp):
		return names, definitionRows + securityRows
	default:
		return names, definitionRows
	}
}

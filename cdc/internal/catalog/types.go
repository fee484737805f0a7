package catalog

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// declaredType is a type as pg_attribute gives it, domains and all.
type declaredType struct {
	oid, collation schema.OID
	modifier       int32
}

type typeRow struct {
	name, sql     string
	base, element schema.OID
	modifier      int32
	enum          bool
	labels        []string
}

type types struct {
	rows       map[schema.OID]typeRow
	collations map[schema.OID]schema.Collation
}

// readTypes loads the wanted types and those that they are built on.
func readTypes(ctx context.Context, conn *pgx.Conn, wanted map[schema.OID]bool) (*types, error) {
	t := &types{rows: map[schema.OID]typeRow{}, collations: map[schema.OID]schema.Collation{}}
	for next := slices.Collect(maps.Keys(wanted)); len(next) > 0; {
		var oid schema.OID
		var row typeRow
		asked := next
		next = nil
		// name, point and int2vector have an element too, but are not written as arrays.
		err := each(ctx, conn, `
			SELECT t.oid, t.typname, format_type(t.oid, -1), t.typbasetype, t.typtypmod, t.typtype = 'e',
				CASE WHEN t.typinput = 'array_in'::regproc THEN t.typelem ELSE 0::oid END,
				ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
			FROM pg_type t WHERE t.oid = ANY($1)`,
			[]any{asked}, []any{&oid, &row.name, &row.sql, &row.base, &row.modifier, &row.enum, &row.element, &row.labels}, func() {
				t.rows[oid] = row
				for _, inner := range []schema.OID{row.base, row.element} {
					if inner != 0 && !wanted[inner] {
						wanted[inner] = true
						next = append(next, inner)
					}
				}
				row.labels = nil
			})
		if err != nil {
			return nil, err
		}
	}
	return t, t.readCollations(ctx, conn)
}

func (t *types) readCollations(ctx context.Context, conn *pgx.Conn) error {
	var (
		oid                    schema.OID
		c                      schema.Collation
		provider               byte
		libc, locale, encoding string
	)
	// The column that holds an ICU or built-in locale has had two names.
	return each(ctx, conn, `
		WITH db AS MATERIALIZED (
			SELECT datlocprovider, datcollate, datctype, coalesce(to_jsonb(d)->>'datlocale', to_jsonb(d)->>'daticulocale', '') AS locale
			FROM pg_database d WHERE datname = current_database())
		SELECT c.oid, CASE c.collprovider WHEN 'd' THEN '' ELSE c.collname::text END, NOT c.collisdeterministic,
			CASE c.collprovider WHEN 'd' THEN db.datlocprovider ELSE c.collprovider END,
			CASE c.collprovider WHEN 'd' THEN db.datcollate::text ELSE coalesce(c.collcollate::text, '') END,
			db.locale, CASE db.datlocprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN db.locale ELSE db.datctype::text END, current_setting('server_encoding')
		FROM pg_collation c, db`,
		nil, []any{&oid, &c.Name, &c.Nondeterministic, &provider, &libc, &locale, &c.CType, &encoding}, func() {
			if c.Default = c.Name == ""; c.Default {
				if c.Name = locale; provider == 'c' {
					c.Name = libc
				}
			}
			c.Bytewise = bytewise(provider, libc, encoding)
			t.collations[oid] = c
			if c.Default {
				// Text that is made from a type with no collation, by a cast or by ->>, gets the default.
				t.collations[0] = c
			}
		})
}

// bytewise reports whether a collation orders by code point. In most encodings but UTF-8, the order of bytes is another.
func bytewise(provider byte, libc, encoding string) bool {
	if encoding != "UTF8" && encoding != "LATIN1" && encoding != "SQL_ASCII" {
		return false
	}
	return provider == 'b' || provider == 'c' && slices.Contains([]string{"c", "posix", "c.utf8", "c.utf-8"}, strings.ToLower(libc))
}

func (t *types) resolve(d declaredType) schema.Type {
	row := t.rows[d.oid]
	for row.base != 0 {
		if d.modifier < 0 {
			d.modifier = row.modifier
		}
		d.oid, row = row.base, t.rows[row.base]
	}
	resolved := schema.Type{OID: d.oid, Name: row.name, SQL: row.sql, Modifier: d.modifier, Collation: t.collations[d.collation]}
	if row.enum {
		resolved.Labels = append([]string{}, row.labels...)
	}
	if row.element != 0 {
		element := t.resolve(declaredType{oid: row.element, collation: d.collation, modifier: d.modifier})
		resolved.Element = &element
	}
	return resolved
}

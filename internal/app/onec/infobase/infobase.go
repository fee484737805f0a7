// Package infobase reads how a 1C:Enterprise infobase has laid out its data in PostgreSQL.
//
// The platform names tables and columns by number, and keeps the numbers in a file called DBNames. For example, a dump
// gives the catalog Stores the UUID 5c88…, and its attribute Keeper the UUID 15ba…. If DBNames has
//
//	{5c88…,"Reference",12},{15ba…,"Fld",34}
//
// then the table is _reference12, and the attribute's columns start with _fld34. Which columns those are depends on the
// attribute's types and on the platform's version, so they are looked up in PostgreSQL's catalog and never predicted.
//
// The package reads only the catalog and the tables params, schemastorage and _yearoffset. It writes nothing.
package infobase

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/schema"
)

// Infobase is the layout of one infobase.
type Infobase struct {
	Names   Names
	Catalog *schema.Catalog
	// tables are those in the same schema as params, by name.
	tables map[string]*schema.Table
}

// Table returns nil if the infobase has no table of that name.
func (b *Infobase) Table(name string) *schema.Table { return b.tables[name] }

// HasColumn reports whether a table, which may be nil, has a column.
func HasColumn(table *schema.Table, name string) bool {
	return table != nil && slices.ContainsFunc(table.Columns, func(c schema.Column) bool { return c.Name == name })
}

// Read reads the layout of the infobase at a PostgreSQL URL.
func Read(ctx context.Context, url string) (*Infobase, error) {
	source, err := cdc.New(cdc.Config{URL: url})
	if err != nil {
		return nil, err
	}
	b := &Infobase{tables: map[string]*schema.Table{}}
	if b.Catalog, err = source.Catalog(ctx); err != nil {
		return nil, err
	}
	if err := b.findTables(); err != nil {
		return nil, err
	}
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	if err := b.checkState(ctx, conn); err != nil {
		return nil, err
	}
	stored, err := b.readNamesFile(ctx, conn)
	if err != nil {
		return nil, err
	}
	if b.Names, err = ParseNames(stored); err != nil {
		return nil, fmt.Errorf("DBNames in the table params is damaged, or has a format that is not known: %w", err)
	}
	return b, nil
}

func (b *Infobase) findTables() error {
	for _, name := range append(slices.Clone(b.Catalog.SearchPath), "public") {
		clear(b.tables)
		for _, table := range b.Catalog.Tables {
			if table.Schema == name {
				b.tables[table.Name] = table
			}
		}
		if params := b.tables["params"]; HasColumn(params, "filename") && HasColumn(params, "binarydata") {
			return nil
		}
	}
	return errors.New("this database is not a 1C infobase: it has no table params with the columns filename and binarydata; check the database name in the URL")
}

// checkState refuses an infobase whose layout is about to change, or whose dates would be misread.
func (b *Infobase) checkState(ctx context.Context, conn *pgconn.PgConn) error {
	for _, check := range []struct{ table, column, normal, problem string }{
		{"schemastorage", "status", "100", "the infobase is being restructured, or that was interrupted (schemastorage.status is %s); import when it is done"},
		{"_yearoffset", "ofset", "0", "the infobase adds %s years to every date (_yearoffset), so restrictions would compare dates wrongly; only an offset of 0 is supported"},
	} {
		if !HasColumn(b.tables[check.table], check.column) {
			continue
		}
		found, err := b.query(ctx, conn, check.column, check.table, "WHERE "+check.column+" <> "+check.normal)
		if err != nil {
			return err
		}
		if len(found) > 0 {
			return fmt.Errorf(check.problem, found[0])
		}
	}
	return nil
}

// readNamesFile joins the parts of DBNames. Old platforms keep a file in one row, and have no column partno.
func (b *Infobase) readNamesFile(ctx context.Context, conn *pgconn.PgConn) (stored []byte, err error) {
	clauses := "WHERE lower(rtrim(filename::text)) = 'dbnames'"
	if HasColumn(b.tables["params"], "partno") {
		clauses += " ORDER BY partno"
	}
	// Hex reads the same under any setting of bytea_output.
	parts, err := b.query(ctx, conn, "encode(binarydata, 'hex')", "params", clauses)
	if err != nil {
		return nil, err
	}
	if len(parts) == 0 {
		return nil, errors.New("the table params has no file DBNames, so the infobase has no configuration yet; load one and update the database configuration")
	}
	for _, part := range parts {
		if stored, err = hex.AppendDecode(stored, part); err != nil {
			return nil, fmt.Errorf("reading DBNames: %w", err)
		}
	}
	return stored, nil
}

// query returns one column as text. It prepares no statement and changes no setting, so it is safe through a pooler.
func (b *Infobase) query(ctx context.Context, conn *pgconn.PgConn, column, table, clauses string) (values [][]byte, err error) {
	name := pgx.Identifier{b.tables[table].Schema, table}.Sanitize()
	results, err := conn.Exec(ctx, "SELECT "+column+" FROM "+name+" "+clauses).ReadAll()
	if err != nil {
		return nil, fmt.Errorf("reading the infobase's table %s: %w", table, err)
	}
	for _, row := range results[0].Rows {
		values = append(values, row[0])
	}
	return values, nil
}

// Package pgquery joins allowed sets to a service's own PostgreSQL queries, through pgx or database/sql.
//
// Page reads one page of the rows that a set allows, under the caller's WHERE and ORDER BY.
// AfterCommit makes the answers that follow a commit include it.
package pgquery

import (
	"context"
	"database/sql"

	"github.com/jackc/pgx/v5"
)

// DB is where queries run. Pgx and SQL make one, at no cost.
type DB struct {
	// each calls visit for every row of a statement.
	each func(ctx context.Context, statement string, args []any, visit func(scanner) error) error
	// discard is a destination that ignores its column.
	discard any
}

type scanner interface{ Scan(dest ...any) error }

// Pgx adapts a *pgxpool.Pool, a *pgx.Conn or a pgx.Tx.
func Pgx(db interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}) DB {
	return DB{each: func(ctx context.Context, statement string, args []any, visit func(scanner) error) error {
		rows, err := db.Query(ctx, statement, args...)
		if err != nil {
			return err
		}
		defer rows.Close()
		return drain(rows, visit)
	}}
}

// SQL adapts a *sql.DB, a *sql.Conn or a *sql.Tx.
func SQL(db interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}) DB {
	return DB{discard: ignored{}, each: func(ctx context.Context, statement string, args []any, visit func(scanner) error) error {
		rows, err := db.QueryContext(ctx, statement, args...)
		if err != nil {
			return err
		}
		defer rows.Close()
		return drain(rows, visit)
	}}
}

type ignored struct{}

func (ignored) Scan(any) error { return nil }

func drain(rows interface {
	scanner
	Next() bool
	Err() error
}, visit func(scanner) error) error {
	for rows.Next() {
		if err := visit(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

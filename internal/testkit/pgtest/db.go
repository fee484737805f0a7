package pgtest

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/app/pgserver"
	"github.com/allowset/allowset/internal/core/wal"
)

// patience ends a test that would otherwise hang.
const patience = 2 * time.Minute

// DB is a test's database, with one superuser connection that comes back after a restart. Its methods fail the test on an error.
type DB struct {
	Server *pgserver.Server
	// Name is unique on the server, and valid as the name of a slot, publication or role.
	Name string
	URL  string

	t    testing.TB
	mu   sync.Mutex
	conn *pgx.Conn
}

// Open returns a database that exists already.
func Open(t testing.TB, server *pgserver.Server, name string) *DB {
	db := &DB{Server: server, Name: name, URL: server.URL(name), t: t}
	t.Cleanup(db.disconnect)
	return db
}

// URLAs connects as another role.
func (db *DB) URLAs(role string) string {
	return strings.Replace(db.URL, "//postgres@", "//"+role+"@", 1)
}

// Connect opens another connection, which is closed when the test ends.
func (db *DB) Connect() *pgx.Conn {
	db.t.Helper()
	conn, err := pgx.Connect(context.Background(), db.URL)
	if err != nil {
		db.t.Fatal(err)
	}
	db.t.Cleanup(func() { conn.Close(context.Background()) })
	return conn
}

func (db *DB) disconnect() {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.conn != nil {
		db.conn.Close(context.Background())
		db.conn = nil
	}
}

// Query runs one or more statements and returns the first one's rows in PostgreSQL's text, with NULL as "NULL".
// It returns an error instead of failing the test, and so suits any goroutine.
func (db *DB) Query(sql string, args ...any) ([][]string, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if db.conn != nil && db.conn.PgConn().TxStatus() == 'I' && db.conn.Ping(ctx) != nil {
		db.conn.Close(ctx)
		db.conn = nil
	}
	if db.conn == nil {
		conn, err := pgx.Connect(ctx, db.URL)
		if err != nil {
			return nil, err
		}
		db.conn = conn
	}
	rows, err := db.conn.Query(ctx, sql, append([]any{pgx.QueryExecModeSimpleProtocol}, args...)...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) ([]string, error) {
		fields := make([]string, len(row.RawValues()))
		for i, raw := range row.RawValues() {
			if fields[i] = string(raw); raw == nil {
				fields[i] = "NULL"
			}
		}
		return fields, nil
	})
}

// Rows is Query that fails the test on an error.
func (db *DB) Rows(sql string, args ...any) [][]string {
	db.t.Helper()
	rows, err := db.Query(sql, args...)
	if err != nil {
		db.t.Fatalf("%v\nin: %s", err, sql)
	}
	return rows
}

// Exec runs one or more statements, as one transaction unless they say otherwise.
func (db *DB) Exec(sql string, args ...any) {
	db.t.Helper()
	db.Rows(sql, args...)
}

// Strings returns the first column of a query.
func (db *DB) Strings(sql string, args ...any) []string {
	db.t.Helper()
	var column []string
	for _, row := range db.Rows(sql, args...) {
		column = append(column, row[0])
	}
	return column
}

// Value returns the only value of a query.
func (db *DB) Value(sql string, args ...any) string {
	db.t.Helper()
	column := db.Strings(sql, args...)
	if len(column) != 1 {
		db.t.Fatalf("%d rows from: %s", len(column), sql)
	}
	return column[0]
}

// Position includes every synchronous commit so far.
func (db *DB) Position() wal.Position {
	db.t.Helper()
	position, err := wal.Parse(db.Value("SELECT pg_current_wal_flush_lsn()"))
	if err != nil {
		db.t.Fatal(err)
	}
	return position
}

// Await polls until a query gives true, for states that PostgreSQL announces in no other way.
func (db *DB) Await(sql string, args ...any) {
	db.t.Helper()
	for deadline := time.Now().Add(patience); db.Value(sql, args...) != "t"; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			db.t.Fatalf("never true: %s", sql)
		}
	}
}

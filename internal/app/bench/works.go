package bench

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
	"github.com/allowset/allowset/query/pgquery"
)

const (
	pageSize = 50
	wholeSet = "a whole set"
)

// work is one thing that a read service does, in both ways.
type work struct {
	name string
	// sql returns PostgreSQL's way. key lists the quoted columns of the table's key.
	sql func(index *indexer.Snapshot, target access.Target, key string) (statements, error)
	// ours does the work with a user's set. Printing the answer is left for later, since that is not timed.
	ours func(ctx context.Context, conn *pgx.Conn, set *query.Set, table *Table) (answer func() []string, err error)
}

// statements are the same query twice: checked gives one column of text, and timed whatever is quickest.
type statements struct{ checked, timed string }

var works = []work{
	{
		name: wholeSet,
		sql: func(index *indexer.Snapshot, target access.Target, _ string) (s statements, err error) {
			if s.checked, err = index.SQL(target); err == nil {
				s.timed, err = index.KeyColumnsSQL(target, 0)
			}
			return s, err
		},
		ours: func(_ context.Context, _ *pgx.Conn, set *query.Set, _ *Table) (func() []string, error) {
			return func() []string { return slices.Collect(set.All()) }, nil
		},
	},
	{
		name: "a count",
		sql: func(index *indexer.Snapshot, target access.Target, _ string) (statements, error) {
			keys, err := index.KeyColumnsSQL(target, 0)
			sql := "SELECT count(*)::text FROM (" + keys + ") AS allowed"
			return statements{sql, sql}, err
		},
		ours: func(_ context.Context, _ *pgx.Conn, set *query.Set, _ *Table) (func() []string, error) {
			count := set.Len()
			return func() []string { return []string{strconv.Itoa(count)} }, nil
		},
	},
	{
		name: "a first page",
		sql: func(index *indexer.Snapshot, target access.Target, key string) (statements, error) {
			keys, err := index.KeyColumnsSQL(target, pageSize)
			sql := fmt.Sprintf("SELECT ROW(%s)::text FROM (%s) AS allowed ORDER BY %[1]s LIMIT %[3]d", key, keys, pageSize)
			return statements{sql, sql}, err
		},
		ours: func(ctx context.Context, conn *pgx.Conn, set *query.Set, table *Table) (func() []string, error) {
			page, err := pgquery.Page(ctx, pgquery.Pgx(conn), set, pgquery.Query[string]{
				Select: "ROW(" + table.key + ")::text", From: table.relation, Limit: pageSize, Into: func(key *string) []any { return []any{key} },
			})
			return func() []string { return page.Rows }, err
		},
	},
}

func quotedList(columns []string) string {
	quoted := make([]string, len(columns))
	for i, column := range columns {
		quoted[i] = pgx.Identifier{column}.Sanitize()
	}
	return strings.Join(quoted, ", ")
}

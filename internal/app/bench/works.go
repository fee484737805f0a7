package bench

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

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
	sql func(asked rule, key string) statements
	// ours does the work with a user's set. Printing the answer is left for later, since that is not timed.
	ours func(ctx context.Context, conn *pgx.Conn, set *query.Set, table *Table) (answer func() []string, err error)
}

// statements are the same query twice: checked gives one column of text, and timed whatever is quickest.
type statements struct{ checked, timed string }

var works = []work{
	{
		name: wholeSet,
		sql:  func(asked rule, _ string) statements { return statements{asked.keys, asked.keyColumns} },
		ours: func(_ context.Context, _ *pgx.Conn, set *query.Set, _ *Table) (func() []string, error) {
			return func() []string { return slices.Collect(set.All()) }, nil
		},
	},
	{
		name: "a count",
		sql: func(asked rule, _ string) statements {
			sql := "SELECT count(*)::text FROM (" + asked.keyColumns + ") AS allowed"
			return statements{sql, sql}
		},
		ours: func(_ context.Context, _ *pgx.Conn, set *query.Set, _ *Table) (func() []string, error) {
			count := set.Len()
			return func() []string { return []string{strconv.Itoa(count)} }, nil
		},
	},
	{
		name: "a first page",
		sql: func(asked rule, key string) statements {
			sql := fmt.Sprintf("SELECT ROW(%s)::text FROM (%s) AS allowed ORDER BY %[1]s LIMIT %[3]d", key, asked.page, pageSize)
			return statements{sql, sql}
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

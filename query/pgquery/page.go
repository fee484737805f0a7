package pgquery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
)

// Query is a SELECT in parts, and the page of it that is wanted. Select, From, Key, Where and OrderBy are SQL,
// which the program writes. Whatever comes from a user belongs in Args and Cursor.
type Query[T any] struct {
	// Select lists expressions over one row: no aggregates and no window functions.
	Select string
	// Into returns where to scan each column of Select.
	Into func(row *T) []any
	// From may join other tables. If that repeats a key, OrderBy must tell its rows apart.
	From string
	// Key has an expression, never NULL, for each column of the set's key, like "i.id".
	// When nil, it is the bare names of those columns.
	Key []string
	// Where may be empty.
	Where string
	// Args are $1, $2 and so on, in any of the parts.
	Args []any
	// OrderBy is followed by the key, in the direction of its last term. When empty, rows come in key order.
	OrderBy []Order
	// Descending reverses the whole order.
	Descending bool

	// Limit is the size of a page, from 1 to 1,000,000.
	Limit int
	// Cursor is Next or Previous of an earlier Result in the same order, or empty for the first page.
	Cursor string
}

// Order is one term of an ORDER BY.
type Order struct {
	// By is an expression over the tables of From.
	By         string
	Descending bool
	// NullsLow sorts NULL below every value: ASC NULLS FIRST, or DESC NULLS LAST. PostgreSQL's default is above.
	NullsLow bool
}

// Result is a page. It has fewer rows than the limit only when there are no more in the direction of travel.
//
// A cursor names a place in the order and not a row, so it stays right whatever is granted, revoked or deleted.
// It is safe in a URL, and gives no access: an altered one can at most start elsewhere among the allowed rows.
// It is not encrypted, and holds the key and the OrderBy values of one row of its page.
type Result[T any] struct {
	// Rows is never nil.
	Rows []T
	// Next is empty on the last page, and Previous on the first.
	Next, Previous string
}

const maxLimit = 1_000_000

// Page returns a page of the rows that both the query and the set allow, as one statement saw them.
// A malformed Query or cursor is an error with the code query.Invalid.
func Page[T any](ctx context.Context, db DB, allowed *query.Set, q Query[T]) (Result[T], error) {
	switch {
	case db.each == nil || allowed == nil:
		return Result[T]{}, access.Errorf(query.Invalid, "a page needs a set, and a DB from Pgx or SQL")
	case q.Select == "" || q.From == "" || q.Into == nil:
		return Result[T]{}, access.Errorf(query.Invalid, "a Query needs Select, From and Into")
	case q.Limit < 1 || q.Limit > maxLimit:
		return Result[T]{}, access.Errorf(query.Invalid, "a page's limit must be from 1 to %d, not %d", maxLimit, q.Limit)
	}
	key, err := keyOf(allowed, q.Key)
	if err != nil {
		return Result[T]{}, err
	}
	sorting := orderOf(q.OrderBy, key, q.Descending)
	start, err := parseCursor(q.Cursor, sorting)
	if err != nil {
		return Result[T]{}, err
	}
	r := reader[T]{
		db: db, allowed: allowed, into: q.Into, start: start.place, want: q.Limit + 1, // the extra row says that there are more
		source: source{columns: q.Select, from: q.From, where: q.Where, args: q.Args, key: key, order: sorting},
	}
	if start.backward {
		r.order = sorting.reversed()
	}
	rows, places, err := r.read(ctx)
	if err != nil {
		return Result[T]{}, blame(err, start)
	}
	return resultOf(rows, places, q.Limit, start, sorting), nil
}

// resultOf takes rows in the direction of travel.
func resultOf[T any](rows []T, places []place, limit int, start cursor, sorting order) Result[T] {
	var onward, back string
	if len(rows) > limit {
		rows, onward = rows[:limit], cursor{start.backward, places[limit-1]}.format(sorting)
	}
	switch {
	case start.place == nil:
	case len(rows) == 0: // All that was left is gone, so the way back starts at the far end.
		back = cursor{backward: !start.backward}.format(sorting)
	default:
		back = cursor{!start.backward, places[0]}.format(sorting)
	}
	if rows == nil {
		rows = []T{}
	}
	if start.backward {
		slices.Reverse(rows)
		return Result[T]{Rows: rows, Next: back, Previous: onward}
	}
	return Result[T]{Rows: rows, Next: onward, Previous: back}
}

// blame classes as Invalid a value that PostgreSQL could not read, which is what a forged cursor comes to.
func blame(err error, start cursor) error {
	const dataException, noSuchOperator = "22", "42883"
	var refusal interface{ SQLState() string }
	if start.place != nil && errors.As(err, &refusal) && (strings.HasPrefix(refusal.SQLState(), dataException) || refusal.SQLState() == noSuchOperator) {
		return fmt.Errorf("%w: %w", access.Errorf(query.Invalid, "the cursor or the query holds a value that PostgreSQL refuses"), err)
	}
	return fmt.Errorf("reading a page: %w", err)
}

package pgquery

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
)

// Tests change these.
var (
	// smallSet is the most keys that go to PostgreSQL with no attempt to narrow them.
	smallSet = 1000
	// keyCost is about how long PostgreSQL takes over each key of an array.
	keyCost = 2 * time.Microsecond
)

// reader finds the first want allowed rows past start.
//
// A restricted user's rows always come from one statement that PostgreSQL itself holds to an array of allowed
// keys. The ways below differ only in how they keep that array short.
type reader[T any] struct {
	source
	db      DB
	allowed *query.Set
	into    func(*T) []any
	start   place
	want    int
}

func (r reader[T]) read(ctx context.Context) ([]T, []place, error) {
	switch {
	case r.allowed.Unrestricted():
		return r.rows(ctx, nil)
	case r.allowed.Len() == 0:
		return nil, nil, nil
	}
	if len(r.order) == 1 && r.key.sortsAsSet() {
		keys, last, err := r.nextKeys()
		if err != nil {
			return nil, nil, err
		}
		if rows, places, err := r.rowsOf(ctx, slices.Values(keys)); err != nil || last || len(rows) == r.want {
			return rows, places, err
		}
	}
	// A second attempt is for a row that moved or went between the two statements.
	for attempt := 0; attempt < 2 && r.allowed.Len() > smallSet && r.key.spelled(); attempt++ {
		found, enough, err := r.candidates(ctx)
		if err != nil || enough && found == nil {
			return nil, nil, err
		} else if !enough {
			break
		}
		keys := make([]string, len(found))
		for i, p := range found {
			keys[i] = r.key.at(p)
		}
		rows, places, err := r.rowsOf(ctx, slices.Values(keys))
		// Beyond the last candidate lie rows that were not looked at, so the page must end where they did.
		if err != nil || len(found) < r.want || len(rows) == r.want && slices.Equal(places[r.want-1], found[r.want-1]) {
			return rows, places, err
		}
	}
	return r.rowsOf(ctx, r.allowed.All())
}

// nextKeys serves key order from the set itself. last says that no keys follow them.
func (r reader[T]) nextKeys() (keys []string, last bool, err error) {
	next := query.Range[string]{Limit: r.want, Descending: r.order[0].Descending}
	if r.start != nil {
		next.After = &r.start[0].String
	}
	if r.where != "" {
		next.Limit *= 4
	}
	keys, err = query.Page(r.allowed, next)
	return keys, len(keys) < next.Limit, err
}

func (r reader[T]) rowsOf(ctx context.Context, keys iter.Seq[string]) ([]T, []place, error) {
	arrays, err := r.key.arrays(keys)
	if err != nil {
		return nil, nil, err
	}
	return r.rows(ctx, arrays)
}

func (r reader[T]) rows(ctx context.Context, keys *keyArrays) (rows []T, places []place, err error) {
	statement, args := r.statement(window{after: r.start, keys: keys, limit: r.want})
	values := slices.Repeat([]any{r.db.discard}, len(r.order))
	err = r.db.each(ctx, statement, args, func(row scanner) error {
		var item T
		p, err := r.scan(row, slices.Concat(r.into(&item), values))
		if err != nil {
			return err
		}
		if len(places) > 0 && slices.Equal(p, places[len(places)-1]) {
			return access.Errorf(query.Invalid, "two rows have the same key and the same place in the order, so a cursor would skip one: add to OrderBy what tells them apart")
		}
		rows, places = append(rows, item), append(places, p)
		return nil
	})
	return rows, places, err
}

// scan reads a row's first columns into leading, and returns its place.
func (r reader[T]) scan(row scanner, leading []any) (place, error) {
	p := make(place, len(r.order))
	for i := range p {
		leading = append(leading, &p[i])
	}
	if err := row.Scan(leading...); err != nil {
		return nil, err
	}
	for i, t := range r.order {
		if t.key != nil && !p[i].Valid {
			return nil, access.Errorf(query.Invalid, "the key %s is NULL in some row: leave such rows out in Where", t.By)
		}
	}
	return p, nil
}

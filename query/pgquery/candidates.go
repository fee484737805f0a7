package pgquery

import (
	"context"
	"math/bits"
	"time"

	"github.com/allowset/allowset/query"
)

// candidates walks the query with no filter, in batches, and returns the places of the first want allowed rows,
// or of all that there are. It gives up, with enough false, once the whole array would cost less than going on:
// when it would read more candidates than the set has keys, or when batches are slow, as they are with no index.
func (r reader[T]) candidates(ctx context.Context) (found []place, enough bool, err error) {
	began, seen := time.Now(), 0
	w := window{after: r.start, limit: r.batch(r.want, r.guessShare()), placesOnly: true}
	for {
		before := seen
		statement, args := r.statement(w)
		err := r.db.each(ctx, statement, args, func(row scanner) error {
			if seen++; len(found) == r.want {
				return nil
			}
			p, err := r.scan(row, nil)
			if err != nil {
				return err
			}
			w.after = p
			allowed, err := query.Contains(r.allowed, r.key.at(p))
			if allowed {
				found = append(found, p)
			}
			return err
		})
		if err != nil || len(found) == r.want || seen-before < w.limit {
			return found, true, err
		}
		w.limit = max(2*w.limit, r.batch(r.want-len(found), float64(len(found)+1)/float64(seen)))
		if seen+w.limit > r.allowed.Len() || time.Since(began)/time.Duration(r.allowed.Len()) > keyCost {
			return nil, false, nil
		}
	}
}

// batch is how many candidates should hold the missing rows, when a share of them is allowed.
// It is a power of two, so that drivers have few statements to prepare.
func (r reader[T]) batch(missing int, share float64) int {
	const margin = 1.3
	return 1 << bits.Len(uint(min(margin*float64(missing)/share, float64(r.allowed.Len()))))
}

// guessShare guesses how much of the table the set allows. It takes integer keys to have few gaps,
// unless that would make the first batch a costly bet.
func (r reader[T]) guessShare() float64 {
	const unknown, least = 1.0 / 4, 1.0 / 64
	first, err := query.Page(r.allowed, query.Range[int64]{Limit: 1})
	if err != nil {
		return unknown
	}
	last, _ := query.Page(r.allowed, query.Range[int64]{Limit: 1, Descending: true})
	if share := float64(r.allowed.Len()) / (float64(last[0]) - float64(first[0]) + 1); share >= least {
		return min(share, 1)
	}
	return unknown
}

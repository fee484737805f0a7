package evaluator

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
)

// roster is the restricted users of a permission, by formula, by term and by plan. It lasts until someone changes cohort.
type roster struct {
	users    *roaring.Bitmap
	holdings []holding
	terms    []termHolding
	plans    []*plan.Plan
	holders  map[*plan.Plan]*roaring.Bitmap
}

// termHolding is the users who have a term in their formula.
type termHolding struct {
	*term
	users *roaring.Bitmap
}

func newRoster(holdings []holding, except *roaring.Bitmap) *roster {
	r := &roster{users: exec.None, holders: map[*plan.Plan]*roaring.Bitmap{}}
	for _, holding := range holdings {
		if holding.users = exec.Subtract(holding.users, except); holding.users.IsEmpty() || len(holding.terms) == 0 {
			continue
		}
		r.users, r.holdings = exec.Union(r.users, holding.users), append(r.holdings, holding)
		for _, p := range holding.plans {
			if r.holders[p] == nil {
				r.plans, r.holders[p] = append(r.plans, p), exec.None
			}
			r.holders[p] = exec.Union(r.holders[p], holding.users)
		}
		for _, term := range holding.terms {
			if at := slices.IndexFunc(r.terms, func(h termHolding) bool { return h.term == term }); at >= 0 {
				r.terms[at].users = exec.Union(r.terms[at].users, holding.users)
			} else {
				r.terms = append(r.terms, termHolding{term: term, users: holding.users})
			}
		}
	}
	return r
}

func (r *roster) termsWithin(users *roaring.Bitmap) (terms []termHolding) {
	if users == r.users {
		return r.terms
	}
	for _, term := range r.terms {
		if term.users = exec.Intersect(term.users, users); !term.users.IsEmpty() {
			terms = append(terms, term)
		}
	}
	return terms
}

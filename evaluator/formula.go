package evaluator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// formula is what decides some users' set for a permission: every row, or an error, or else the union of its terms.
// Equal formulas are one pointer.
type formula struct {
	unrestricted bool
	obstacle     *formulaError
	terms        []*term
	// plans are those of all the terms, each once.
	plans []*plan.Plan
	// key is equal for formulas that keep the same sets, across policies.
	key string
}

// term is one role's restrictions, which must all permit a row.
type term struct {
	restrictions []*tree.Restriction
	plans        []*plan.Plan
	key          string
}

// formulaError is why a formula has no value.
type formulaError struct {
	err error
	// refusal is set when a text does not compile, and missing when it reads what is not kept.
	refusal error
	missing []schema.Selection
}

var (
	noAccess   = &formula{}
	fullAccess = &formula{unrestricted: true}
)

// formulary makes the formulas of one Program on one line of Tables. It is safe for concurrent use.
type formulary struct {
	planner *plan.Planner

	mutex    sync.Mutex
	terms    map[string]*term
	formulas map[string]*formula
	// lacking caches the selections that a restriction needs and the tables lack.
	lacking map[*tree.Restriction][]schema.Selection
}

func newFormulary(planner *plan.Planner) *formulary {
	return &formulary{
		planner: planner,
		terms:   map[string]*term{}, formulas: map[string]*formula{}, lacking: map[*tree.Restriction][]schema.Selection{},
	}
}

// formula combines the entries of each of a user's roles. One unrestricted role outweighs the obstacles of the others.
func (f *formulary) formula(roles [][]*rules.Entry, valueOf func(*tree.Parameter) value.Value, tables *table.Tables) *formula {
	if len(roles) == 0 {
		return noAccess
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	var (
		terms   []*term
		blocked *formulaError
	)
	for _, entries := range roles {
		term, obstacle := f.term(entries, valueOf, tables)
		switch {
		case obstacle != nil && (blocked == nil || blocked.refusal == nil && obstacle.refusal != nil):
			blocked = obstacle
		case obstacle != nil:
		case len(term.plans) == 0:
			return fullAccess
		case !slices.Contains(terms, term):
			terms = append(terms, term)
		}
	}
	if blocked != nil {
		return f.intern("!"+blocked.err.Error(), &formula{obstacle: blocked})
	}
	slices.SortFunc(terms, func(a, b *term) int { return cmp.Compare(a.key, b.key) })
	made := &formula{terms: terms}
	for _, term := range terms {
		made.key += term.key + "|"
		for _, p := range term.plans {
			if !slices.Contains(made.plans, p) {
				made.plans = append(made.plans, p)
			}
		}
	}
	return f.intern(made.key, made)
}

func (f *formulary) intern(key string, made *formula) *formula {
	if f.formulas[key] == nil {
		f.formulas[key] = made
	}
	return f.formulas[key]
}

func (f *formulary) term(entries []*rules.Entry, valueOf func(*tree.Parameter) value.Value, tables *table.Tables) (*term, *formulaError) {
	made := &term{}
	var key strings.Builder
	for _, entry := range entries {
		restriction, err := entry.Resolve(valueOf)
		if err != nil {
			return nil, unresolved(err)
		}
		if restriction == nil {
			continue
		}
		planned, obstacle := f.plan(restriction, valueOf, tables)
		if obstacle != nil {
			return nil, obstacle
		}
		made.restrictions, made.plans = append(made.restrictions, restriction), append(made.plans, planned)
		fmt.Fprintf(&key, "%x&", planned.Key)
	}
	if made.key = key.String(); f.terms[made.key] == nil {
		f.terms[made.key] = made
	}
	return f.terms[made.key], nil
}

func unresolved(err error) *formulaError {
	if _, contained := errors.AsType[*access.Error](err); contained {
		return &formulaError{err: err}
	}
	return &formulaError{err: fmt.Errorf("the restriction does not compile for this user:\n%w", err), refusal: err}
}

func (f *formulary) plan(r *tree.Restriction, valueOf func(*tree.Parameter) value.Value, tables *table.Tables) (*plan.Plan, *formulaError) {
	for _, parameter := range r.Parameters {
		if v := valueOf(parameter); v.IsError() {
			return nil, &formulaError{err: fmt.Errorf("parameter &%s has no value: %s", parameter.Name, v.S)}
		}
	}
	lacking, known := f.lacking[r]
	if !known {
		lacking = slices.DeleteFunc(rules.Reads(r), func(need schema.Selection) bool { return covers(tables, need) })
		f.lacking[r] = lacking
	}
	if len(lacking) > 0 {
		return nil, &formulaError{err: fmt.Errorf("the restriction now reads more of %s, which is being copied", lacking[0].Table), missing: lacking}
	}
	planned, err := f.planner.Restriction(r)
	if err != nil {
		return nil, unresolved(fmt.Errorf("on %s: %w", r.Row.Table, err))
	}
	return planned, nil
}

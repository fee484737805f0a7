package evaluator

import (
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

// term is what one role says about one permission: the rules that must all allow a row, or else an error.
// With neither, it allows every row. Equal terms are one pointer.
type term struct {
	restrictions []*tree.Restriction
	rules        []*plan.Rule
	err          *formulaError
	// key is equal for terms that give the same sets, across policies.
	key string
}

func (t *term) isUnrestricted() bool { return t.err == nil && len(t.rules) == 0 }

func rulesOf(terms []*term) (all []*plan.Rule) {
	for _, term := range terms {
		for _, rule := range term.rules {
			if !slices.Contains(all, rule) {
				all = append(all, rule)
			}
		}
	}
	return all
}

// formula decides a user's set for a permission: every row, or an error, or else the union of its terms.
// It is put together from the user's roles when it is needed, so nothing is kept for a combination of roles.
type formula struct {
	unrestricted bool
	err          *formulaError
	terms        []*term
}

// with adds a role's term. One unrestricted role outweighs the errors of the others.
func (f formula) with(t *term) formula {
	switch {
	case f.unrestricted || t.isUnrestricted():
		return formula{unrestricted: true}
	case t.err != nil && (f.err == nil || f.err.refusal == nil && t.err.refusal != nil):
		return formula{err: t.err}
	case f.err == nil && !slices.Contains(f.terms, t):
		f.terms = append(f.terms, t)
	}
	return f
}

// key is equal for formulas that give the same answers, across policies.
func (f formula) key() string {
	if f.err != nil {
		return "!" + f.err.cause.Error()
	}
	keys := []string{fmt.Sprint(f.unrestricted)}
	for _, term := range f.terms {
		keys = append(keys, term.key)
	}
	slices.Sort(keys)
	return strings.Join(keys, "|")
}

// formulaError is why a formula has no value.
type formulaError struct {
	cause error
	// refusal is set when a text does not compile, and missing when it reads what is not kept.
	refusal error
	missing []schema.Selection
}

// termMaker makes the terms of one Program on one line of Tables. It is safe for concurrent use.
type termMaker struct {
	planner *plan.Planner

	mutex sync.Mutex
	terms map[string]*term
	// lacking caches the selections that a restriction needs and the tables lack.
	lacking map[*tree.Restriction][]schema.Selection
}

func newTermMaker(planner *plan.Planner) *termMaker {
	return &termMaker{planner: planner, terms: map[string]*term{}, lacking: map[*tree.Restriction][]schema.Selection{}}
}

// term expands and plans one role's entries, for the users who have some values of the parameters.
func (m *termMaker) term(entries []*rules.Entry, valueOf func(*tree.Parameter) value.Value, tables *table.Tables) *term {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	made := &term{}
	for _, entry := range entries {
		if err := m.add(made, entry, valueOf, tables); err != nil {
			made = &term{err: err, key: "!" + err.cause.Error()}
			break
		}
	}
	if m.terms[made.key] == nil {
		m.terms[made.key] = made
	}
	return m.terms[made.key]
}

func (m *termMaker) add(to *term, entry *rules.Entry, valueOf func(*tree.Parameter) value.Value, tables *table.Tables) *formulaError {
	r, err := entry.Resolve(valueOf)
	if err != nil {
		return unresolved(err)
	}
	if r == nil {
		return nil
	}
	for _, parameter := range r.Parameters {
		if v := valueOf(parameter); v.IsError() {
			return &formulaError{cause: fmt.Errorf("parameter &%s has no value: %s", parameter.Name, v.S)}
		}
	}
	lacking, known := m.lacking[r]
	if !known {
		lacking = slices.DeleteFunc(rules.Reads(r), func(need schema.Selection) bool { return covers(tables, need) })
		m.lacking[r] = lacking
	}
	if len(lacking) > 0 {
		return &formulaError{cause: fmt.Errorf("the restriction now reads more of %s, which is being copied", lacking[0].Table), missing: lacking}
	}
	rule, err := m.planner.Restriction(r)
	if err != nil {
		return unresolved(fmt.Errorf("on %s: %w", r.Row.Table, err))
	}
	to.restrictions, to.rules, to.key = append(to.restrictions, r), append(to.rules, rule), to.key+rule.Key+"&"
	return nil
}

func unresolved(err error) *formulaError {
	if _, contained := errors.AsType[*access.Error](err); contained {
		return &formulaError{cause: err}
	}
	return &formulaError{cause: fmt.Errorf("the restriction does not compile for this user:\n%w", err), refusal: err}
}

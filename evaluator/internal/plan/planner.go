package plan

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// ErrTooLarge reports a restriction that unfolds into too many cases.
var ErrTooLarge = errors.New("the restriction unfolds into too many cases: " +
	"join on whole keys, or replace some outer joins with EXISTS")

// Planner plans the restrictions of one policy. It is safe for concurrent use.
// Whatever two restrictions compute alike is one pointer, so it is computed and kept once.
type Planner struct {
	user *tree.Source

	mutex      sync.Mutex
	rules      map[*tree.Restriction]*Rule
	plain      map[*tree.Restriction]*Plan
	parameters map[*tree.Parameter]*Derived
	// These are by Key.
	derived  map[string]*Derived
	families map[string]*Family
	distinct map[string]*Rule
}

// NewPlanner takes the source that stands for the current user.
func NewPlanner(user *tree.Source) *Planner {
	return &Planner{
		user:  user,
		rules: map[*tree.Restriction]*Rule{}, plain: map[*tree.Restriction]*Plan{}, parameters: map[*tree.Parameter]*Derived{},
		derived: map[string]*Derived{}, families: map[string]*Family{}, distinct: map[string]*Rule{},
	}
}

// exclusively runs one planning job.
func exclusively[T any](p *Planner, job func() T) (T, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return bounded(job)
}

// bounded returns the cause if the job refuses, as it does when a node passes maxSize.
func bounded[T any](job func() T) (result T, err error) {
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case refusal:
			err = failure.cause
		default:
			panic(failure)
		}
	}()
	return job(), nil
}

// Restriction returns the rule of a restriction, the same one each time.
func (p *Planner) Restriction(r *tree.Restriction) (*Rule, error) {
	return exclusively(p, func() *Rule {
		if p.rules[r] == nil {
			translated := p.translate(r, false)
			key := identify(translated, "translation").Key
			if p.distinct[key] == nil {
				p.distinct[key] = p.rule(translated.rewritten(distribute), true)
			}
			p.rules[r] = p.distinct[key]
		}
		return p.rules[r]
	})
}

// Plain returns a restriction as it is translated. Beside the parameters it reads only stored columns, so it can judge
// a row of tables for which nothing has been derived.
func (p *Planner) Plain(r *tree.Restriction) (*Plan, error) {
	return exclusively(p, func() *Plan {
		if p.plain[r] == nil {
			p.plain[r] = p.translate(r, true)
		}
		return p.plain[r]
	})
}

func (p *Planner) translate(r *tree.Restriction, plain bool) *Plan {
	t := p.newTranslator()
	t.plain = plain
	row := t.slot(r.Row)
	root := dropNullTests(t.user, dropNullTests(row, t.is(r.Condition, true)))
	return standalone(skipEmptyInputs(root), row, t.user)
}

// rule arranges a formula for both directions. factored says whether to look for Parts in it.
func (p *Planner) rule(formula *Plan, factored bool) *Rule {
	r := &Rule{Audience: p.arranged(formula, formula.User)}
	r.Identity = identify(r.Audience, "rule")
	// Passes add variables to the slots of the plan that they work on, so they get a copy.
	allowed := standalone(r.Audience.Root, r.Audience.Row, r.Audience.User)
	if factored {
		allowed = allowed.rewritten(func(_ *scope, root *Node) *Node {
			return (&sharer{planner: p, rule: r, row: allowed.Row, user: allowed.User}).share(root)
		})
	}
	allowed = allowed.rewritten(func(s *scope, root *Node) *Node { return startFromGranted(s, root, allowed.Row) })
	r.Allowed = p.arranged(allowed, allowed.Row)
	r.Needs = p.needs(r.Audience, r.Allowed)
	return r
}

// arranged nests a plan's quantifiers for evaluation along one of its slots, and hoists what can be kept.
func (p *Planner) arranged(formula *Plan, axis *Slot) *Plan {
	return formula.rewritten(func(s *scope, root *Node) *Node {
		return p.newDeriver(s).derive(nest(root, []*Slot{axis}), nil)
	})
}

// Parameter returns a parameter as a column of the users table, or as a global if it is the same for all users.
// It holds an error for a user who has no one value.
func (p *Planner) Parameter(parameter *tree.Parameter) (*Derived, error) {
	return exclusively(p, func() *Derived { return p.parameter(parameter) })
}

func (p *Planner) parameter(parameter *tree.Parameter) *Derived {
	if p.parameters[parameter] == nil {
		t := p.newTranslator()
		rows := never
		if parameter.Query != nil {
			rows = t.rows(parameter.Query, true, emit)
		}
		p.parameters[parameter] = t.ofUser(scalar(parameter.Name, rows))
	}
	return p.parameters[parameter]
}

// Rows returns a global that holds the distinct rows of a query which reads no user, or NULL for none.
// It is an array, with each row as the one value that pack makes of its columns.
func (p *Planner) Rows(query *tree.Query, pack *value.Func) (*Derived, error) {
	return exclusively(p, func() *Derived {
		t := p.newTranslator()
		return t.ofUser(newNode(Collect, nil, t.rows(query, true, func(columns []*Node) *Node { return emit([]*Node{call(pack, columns...)}) })))
	})
}

// ClockOID stands for the clock among the Tables of an Identity. No table has it.
const ClockOID schema.OID = 1

// now reads the clock.
func (t *translator) now() *Node {
	return t.valueOf(t.planner.intern(&Derived{Plan: standalone(newNode(Clock, nil), nil, nil), Kind: GlobalValue}), nil)
}

// RoleSeparator parts the names in the value that Roles returns. PostgreSQL's text cannot hold it.
const RoleSeparator = "\x00"

// Roles returns, as Parameter does, the sorted names that the query gives, or NULL for none.
func (p *Planner) Roles(query *tree.Query) (*Derived, error) {
	collect := &value.Fold{Name: "roles", Step: func(names, name value.Value) value.Value {
		if names.IsNull() {
			return value.Text(name.S)
		}
		all := append(strings.Split(names.S, RoleSeparator), name.S)
		slices.Sort(all)
		return value.Text(strings.Join(slices.Compact(all), RoleSeparator))
	}}
	return exclusively(p, func() *Derived {
		t := p.newTranslator()
		return t.ofUser(scalar("", group(&Detail{Aggregates: []Aggregate{{Fold: collect}}}, t.rows(query, true, emit))))
	})
}

func (t *translator) ofUser(n *Node) *Derived {
	return t.planner.newDeriver(t.scope).hoist(n, onlySlot(n))
}

package plan

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// Plan is an expression over a row and, for a restriction, a user. No two of its quantifiers share a slot.
type Plan struct {
	Root *Node
	// User is nil unless the plan is a restriction's.
	Row, User *Slot
	// Slots and Vars are above every ID.
	Slots, Vars int
	// Key is equal for plans that compute the same thing, across policies.
	Key string
	// Derived lists the derived columns that Root reads.
	Derived []*Derived
	Inputs  []*Input
}

// Derived is a column that is computed from the row that it belongs to, and is kept and indexed like a stored one.
type Derived struct{ Plan }

// ErrTooLarge reports a restriction that unfolds into too many cases.
var ErrTooLarge = errors.New("the restriction unfolds into too many cases: " +
	"join on whole keys, or replace some outer joins with EXISTS")

// Planner plans the restrictions of one policy, which share their derived columns. It is safe for concurrent use.
type Planner struct {
	user *tree.Source

	mutex      sync.Mutex
	plans      map[*tree.Restriction]*Plan
	parameters map[*tree.Parameter]*Derived
	derived    map[string]*Derived
}

// NewPlanner takes the source that stands for the current user.
func NewPlanner(user *tree.Source) *Planner {
	return &Planner{
		user:  user,
		plans: map[*tree.Restriction]*Plan{}, parameters: map[*tree.Parameter]*Derived{}, derived: map[string]*Derived{},
	}
}

// exclusively runs one planning job.
func exclusively[T any](p *Planner, job func() T) (result T, err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	defer func() {
		if failure := recover(); failure == (tooLarge{}) {
			err = ErrTooLarge
		} else if failure != nil {
			panic(failure)
		}
	}()
	return job(), nil
}

// Restriction returns the plan of a restriction, the same one each time.
func (p *Planner) Restriction(r *tree.Restriction) (*Plan, error) {
	return exclusively(p, func() *Plan {
		if p.plans[r] == nil {
			t := p.newTranslator()
			row := t.slot(r.Row)
			root := dropNullTests(t.user, dropNullTests(row, t.is(r.Condition, true)))
			p.plans[r] = finish(t.deriveColumns(skipEmptyInputs(root)), row, t.user)
		}
		return p.plans[r]
	})
}

// Parameter returns a parameter as a column of the users table. It holds an error for a user who has no one value.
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
		p.parameters[parameter] = t.userColumn(scalar(parameter.Name, rows))
	}
	return p.parameters[parameter]
}

// RoleSeparator parts the names in the column that Roles returns. PostgreSQL's text cannot hold it.
const RoleSeparator = "\x00"

// Roles returns, as a column of the users table, the sorted names that the query gives, or NULL for none.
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
		return t.userColumn(scalar("", group(Detail{Aggregates: []Aggregate{{Fold: collect}}}, t.rows(query, true, emit))))
	})
}

func (t *translator) userColumn(n *Node) *Derived {
	return t.planner.intern(mapArgs(n, t.deriveColumns), t.user)
}

// deriveColumns replaces each look-up and subquery that reads just one table row with a column of that table.
func (t *translator) deriveColumns(root *Node) *Node {
	return rewrite(root, func(n *Node) bool { return n.stateful }, func(n *Node) *Node {
		slot := onlySlot(n)
		if n.Op != Lookup && n.Op != Scalar || slot == nil || slot.Table == nil {
			return n
		}
		return t.read(slot, Field{Derived: t.planner.intern(n, slot)}, false)
	})
}

func (p *Planner) intern(n *Node, row *Slot) *Derived {
	derived := &Derived{*finish(n, row, nil)}
	if p.derived[derived.Key] == nil {
		p.derived[derived.Key] = derived
	}
	return p.derived[derived.Key]
}

// skipEmptyInputs guards each aggregate or TOP that depends on both the user and a row with a test, which indexes can
// answer, that it has any input. Without one it would be computed for every pair of user and row.
func skipEmptyInputs(root *Node) *Node {
	return rewrite(root, func(n *Node) bool { return n.stateful && n.readsUser() }, func(n *Node) *Node {
		if n.Generates || n.Op != Compare && n.Op != IsNull && n.Op != Exists {
			return n
		}
		input := innermostInput(n)
		if input == nil || !input.readsUser() || onlySlot(input) != nil {
			return n
		}
		var withoutInput func(n *Node) *Node
		withoutInput = func(n *Node) *Node {
			if n == input {
				return never
			}
			return mapArgs(n, withoutInput)
		}
		return choose(inhabited(input), n, withoutInput(n))
	})
}

// innermostInput finds a generator that feeds n from outside all of n's quantifiers.
func innermostInput(n *Node) *Node {
	switch n.Op {
	case Scalar, Group, Top:
		if inner := innermostInput(n.Args[0]); inner != nil || !n.Args[0].Generates {
			return inner
		}
		return n.Args[0]
	case Exists:
		return innermostInput(n.Args[0])
	case Compare, IsNull, Call, Case:
		for _, arg := range n.Args {
			if input := innermostInput(arg); input != nil {
				return input
			}
		}
	}
	return nil
}

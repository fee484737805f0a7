package plan

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Input is one place where a plan reads a table.
//
// When rows of the table come, go or change in Fields, the plan's result can differ only for a row and a user of which
// Rows and Users are not false, in the state before or in the state after. Both range over the Changed rows.
//
// Why: a result that differs has a witness, a row for each quantifier on the way down to some changed row, which exists
// in one of the two states and meets there every condition beside the way. Below a negation the witness may lie in the
// other state, so from there on only the conditions that read no table are kept. Dropping a condition only widens the search.
type Input struct {
	Table  *schema.Table
	Fields []Field
	// The Row of Users is the user. It is nil in a plan that has none.
	Rows, Users *Plan
}

type tracer struct {
	*scope
	plan *Plan
}

// visit records the Inputs of n, which stands inside the quantifiers of path and matters only where guards hold.
func (t *tracer) visit(n *Node, path []*Slot, guards []*Node) {
	if !n.stateful {
		return
	}
	switch n.Op {
	case Or:
		for _, term := range n.Args {
			t.visit(term, path, guards)
		}
	case And:
		t.visitTogether(n.Args, path, guards)
	case Exists:
		if n.Slot.Table != nil {
			t.record(n.Slot, path, slices.Concat(guards, n.Conditions()))
		}
		t.visit(n.Args[0], path, stateless(guards))
		t.visitTogether(n.Conditions(), append(slices.Clip(path), n.Slot), guards)
	default:
		guards = stateless(guards)
		if n.Op == Lookup || n.Op == DescendsFrom {
			t.recordReference(n, path, guards)
		}
		for _, arg := range n.Args {
			t.visit(arg, path, guards)
		}
	}
}

func (t *tracer) visitTogether(terms []*Node, path []*Slot, guards []*Node) {
	for i, term := range terms {
		t.visit(term, path, slices.Concat(guards, terms[:i], terms[i+1:]))
	}
}

func stateless(guards []*Node) []*Node {
	return slices.DeleteFunc(slices.Clone(guards), func(n *Node) bool { return n.stateful })
}

// recordReference treats a Lookup as a quantifier over the row that it finds, and a DescendsFrom as one over the rows on the way up.
func (t *tracer) recordReference(n *Node, path []*Slot, guards []*Node) {
	slot := t.newSlot(n.Table)
	for i, column := range n.Keys {
		if key := t.read(slot, Field{Column: column}, false); n.Op == Lookup {
			guards = append(guards, compare(value.Eq, key, n.Args[i]))
		} else {
			guards = append(guards, newNode(DescendsFrom, n.Detail, n.Args[0], key))
		}
	}
	if n.Column != Present {
		t.read(slot, Field{Column: n.Column}, false)
	}
	t.record(slot, path, guards)
}

func (t *tracer) record(changed *Slot, path []*Slot, guards []*Node) {
	input := &Input{Table: changed.Table, Fields: changed.Fields(), Rows: reach(changed, path, guards, t.plan.Row)}
	if t.plan.User != nil {
		input.Users = reach(changed, path, guards, t.plan.User)
	}
	t.plan.Inputs = append(t.plan.Inputs, input)
}

// reach turns the path inside out, so that it starts from the changed rows and ends at target.
func reach(changed *Slot, path []*Slot, guards []*Node, target *Slot) *Plan {
	tables := slices.DeleteFunc(slices.Clone(path), func(slot *Slot) bool { return slot.Table == nil })
	known := append([]*Slot{changed, target}, tables...)
	body := always
	for _, guard := range guards {
		body = and(body, relax(guard, known))
	}
	for _, slot := range slices.Backward(joinOrder(tables, func(slot *Slot) []*Slot { return []*Slot{slot} }, body)) {
		body = quantify(slot, scanAll, body)
	}
	plan, _ := standalone(quantify(changed, newNode(Changed, Detail{}), body), target, nil)
	return plan
}

// relax returns a formula that reads only the known slots, and is at least as true as n whatever the others hold.
func relax(n *Node, known []*Slot) *Node {
	isKnown := func(n *Node) bool {
		return !slices.ContainsFunc(n.Free, func(v *Var) bool { return !slices.Contains(known, v.Slot) })
	}
	switch {
	case !n.Generates && isKnown(n):
		return n
	case n.Op == And || n.Op == Or:
		return mapArgs(n, func(term *Node) *Node { return relax(term, known) })
	case n.Op == Case && isKnown(n.Args[0]):
		return eachArm(n, func(arm *Node) *Node { return relax(arm, known) })
	case n.Op == Exists && isKnown(n.Args[0]):
		return quantify(n.Slot, n.Args[0], relax(and(n.Conditions()...), append(slices.Clip(known), n.Slot)))
	default:
		return always
	}
}

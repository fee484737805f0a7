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
	// The Row of Users is the user. Each is nil in a plan that has no such slot.
	Rows, Users *Plan
}

// trace finds the Inputs of a plan.
func trace(p *Plan) (inputs []*Input) {
	t := &tracer{scope: &scope{slots: p.Slots, vars: p.Vars}, plan: p}
	t.visit(p.Root, nil, nil)
	return t.inputs
}

type tracer struct {
	*scope
	plan   *Plan
	inputs []*Input
}

// visit records the Inputs of n, which stands inside the quantifiers of path and matters only where guards hold.
func (t *tracer) visit(n *Node, path []*Slot, guards []*Node) {
	if !n.stateful {
		return
	}
	//exhaustive:enforce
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
	case Lookup, DescendsFrom, Endless:
		t.recordReference(n, path, stateless(guards))
		fallthrough
	case Const, Read, Global, Clock, Call, Case, Collect, Scalar, Not, IsNull, Compare, Overlaps, Part, Emit, Scan, Changed, Unnest, Recurse, Group, Top:
		for _, arg := range n.Args {
			t.visit(arg, path, stateless(guards))
		}
	default:
		panic(unknownOp(n))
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

// recordReference treats a Lookup as a quantifier over the row that it finds, and a walk along edges as one over the
// rows on its way.
func (t *tracer) recordReference(n *Node, path []*Slot, guards []*Node) {
	slot := t.newSlot(n.Table)
	if n.Op == Lookup {
		for i, column := range n.Keys {
			guards = append(guards, compare(value.Eq, t.read(slot, Field{Column: column}, false), n.Args[i]))
		}
		if n.Column != Present {
			t.read(slot, Field{Column: n.Column}, false)
		}
	} else {
		from, to := t.read(slot, n.Edge.From, false), t.read(slot, n.Edge.To, false)
		if guards = append(guards, newNode(DescendsFrom, n.Detail, n.Args[0], from)); n.Op == DescendsFrom {
			guards = append(guards, newNode(DescendsFrom, n.Detail, to, n.Args[1]))
		}
	}
	t.record(slot, path, guards)
}

func (t *tracer) record(changed *Slot, path []*Slot, guards []*Node) {
	input := &Input{Table: changed.Table, Fields: changed.Fields()}
	if t.plan.Row != nil {
		input.Rows = reach(changed, path, guards, t.plan.Row)
	}
	if t.plan.User != nil {
		input.Users = reach(changed, path, guards, t.plan.User)
	}
	t.inputs = append(t.inputs, input)
}

// reach turns the path inside out, so that it starts from the changed rows and ends at target.
func reach(changed *Slot, path []*Slot, guards []*Node, target *Slot) *Plan {
	narrow, err := bounded(func() *Plan { return invert(changed, path, guards, target) })
	if err != nil {
		return standalone(always, target, nil) // every row is a wide answer, but never a wrong one
	}
	return narrow
}

func invert(changed *Slot, path []*Slot, guards []*Node, target *Slot) *Plan {
	tables := slices.DeleteFunc(slices.Clone(path), func(slot *Slot) bool { return slot.Table == nil })
	known := append([]*Slot{changed, target}, tables...)
	body := always
	for _, guard := range guards {
		body = and(body, relax(guard, known))
	}
	for _, slot := range slices.Backward(joinOrder(tables, func(slot *Slot) []*Slot { return []*Slot{slot} }, body)) {
		body = quantify(slot, scanAll, body)
	}
	return standalone(quantify(changed, newNode(Changed, nil), body), target, nil)
}

// relax returns a formula that reads only the known slots, and is at least as true as n whatever the others hold.
func relax(n *Node, known []*Slot) *Node {
	isKnown := func(n *Node) bool { return n.readsOnly(known...) }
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

package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Op says what a Node does, and which of its fields are used.
type Op uint8

// The kinds of node. Every switch over them lists them all, and the linter checks that.
const (
	// Values.

	Const   Op = iota // Value
	Read              // Var
	Global            // the one value of Shared, which is the same for every row and user
	Clock             // PostgreSQL's time, which only a Global's own plan reads
	Call              // Func of Args
	Case              // Args[1] if the formula Args[0] holds, else Args[2]
	Lookup            // Column of the row of Table whose Keys equal Args, or NULL; TRUE for the column Present
	Collect           // the distinct values of the relation Args[0], as an array; NULL if there is none
	Scalar            // the only value of the relation Args[0]; Parameter names one that must not be empty

	// Formulas, which are never NULL.

	And
	Or
	Not
	IsNull
	Compare      // Args[0] Comparison Args[1]
	Overlaps     // Args[0] and Args[1] share one of the Terms of Func, as x and a list do in x = ANY(list)
	DescendsFrom // Args[0] is Args[1], or leads to it along the Edge of the rows of Table
	Endless      // those edges lead from Args[0] into a cycle
	Part         // the formula Args[0], whose rows may be kept in Family under the key Args[1:]
	Exists       // for some Slot in the relation Args[0], all of Args[1:] hold

	// Relations. A formula that Generates is one too: it has a row for each way in which it reaches an Emit.

	Emit    // the one row Args
	Scan    // the rows of the Exists's table
	Changed // those of them that a change touched
	Unnest  // a row for each element of the array Args[0]
	Recurse // Args[0], and what Args[1] generates with Slot bound to each row so far; once each if Distinct
	Group   // Args[0] grouped by its first Width columns, the others folded by Aggregates
	Top     // the first Limit rows of Args[0] by Order, cut to Width columns
)

// Present is the Lookup column that only tells whether the row exists.
const Present = -1

// Node is an immutable expression.
type Node struct {
	Args []*Node
	// Var and Slot are as the Op says. They stand apart from the Detail, since each copy of a plan has its own.
	Var  *Var
	Slot *Slot
	// Detail is never nil, and is shared between nodes. A large policy has millions of them, and most need none.
	*Detail
	// Free lists the variables that the node reads and does not bind, by ascending ID.
	Free []*Var
	// Links has an entry for each of an Exists's conditions.
	Links     []Link
	Op        Op
	Generates bool
	// stateful says that the node reads a table, and not only its variables.
	stateful bool
	// fallible says that the node can be an error even when its variables and globals are not.
	fallible bool
	// size counts nodes as if none were shared.
	size int32
	// shape is a hash that ignores which slots are read. Terms are sorted by it, so the order in which they were written means nothing.
	shape uint64
}

// Detail is what an Op needs beside its arguments.
type Detail struct {
	Value      value.Value
	Shared     *Derived
	Family     *Family
	Func       *value.Func
	Comparison value.Op
	Parameter  string
	Table      *schema.Table
	Edge       Edge
	Keys       []int
	Column     int
	Aggregates []Aggregate
	Order      []tree.Order
	Limit      int64
	Width      int
	Distinct   bool
}

// Edge makes a directed graph of a table: each row leads from its value of From to its value of To.
// In a hierarchy of folders these are the key and the parent.
type Edge struct{ From, To Field }

// Aggregate folds one column of a Group's input.
type Aggregate struct {
	Fold     *value.Fold
	Distinct bool
}

// Link is a condition that an index can follow from what lies outside an Exists to its row, and back: an equality, an
// Overlaps or a DescendsFrom. It is zero for any other condition.
type Link struct{ Inner, Outer *Node }

// Slot holds one row at a time: of Table, or of a computed relation when that is nil.
type Slot struct {
	ID    int
	Table *schema.Table
	// IsUser marks the current user.
	IsUser bool
	// Vars are those of its columns that the plan reads.
	Vars []*Var
	// previous marks the row that the step of a recursion starts from.
	previous bool
}

// Fields lists what the plan reads of the slot.
func (s *Slot) Fields() []Field {
	fields := make([]Field, len(s.Vars))
	for i, v := range s.Vars {
		fields[i] = v.Field
	}
	return fields
}

// Field is a column of a table or relation: stored, or else Derived.
type Field struct {
	Column  int
	Derived *Derived
}

// Var is a field of the row in a slot.
type Var struct {
	ID   int
	Slot *Slot
	Field
	// plain variables can stand for one another once they are equal.
	plain bool
	// read is the one node that reads it.
	read *Node
}

// maxSize bounds a plan. Each outer join that is not on a key can double it.
const maxSize = 200_000

// refusal unwinds the planner when it cannot plan a restriction.
type refusal struct{ cause error }

var noDetail Detail

// newNode takes a nil detail for an Op that needs none.
func newNode(op Op, detail *Detail, args ...*Node) *Node { return binding(op, nil, detail, args...) }

// binding is newNode for an Op that may bind a slot.
func binding(op Op, slot *Slot, detail *Detail, args ...*Node) *Node {
	n := &Node{Op: op, Slot: slot, Detail: cmp.Or(detail, &noDetail), Args: args, size: 1, Generates: op == Emit}
	// A node can read a table only by naming it, so a new kind cannot be left out here.
	n.stateful = n.Table != nil || slot != nil
	n.fallible, n.shape = n.canFailItself(), shapeOf(n)
	for i, arg := range args {
		n.size += arg.size
		n.stateful, n.fallible = n.stateful || arg.stateful, n.fallible || arg.fallible
		n.Generates = n.Generates || arg.Generates && (op == And || op == Or || op == Exists && i > 0)
		if n.size > maxSize {
			panic(refusal{ErrTooLarge})
		}
	}
	if n.Free = freeIn(args, slot); op == Exists {
		n.Links = make([]Link, len(n.Conditions()))
		for i, condition := range n.Conditions() {
			n.Links[i] = linkOf(condition, n.Slot)
		}
	}
	return n
}

// freeIn lists the free variables of some nodes, but for those of a slot. Where it can, it shares one node's own list.
func freeIn(nodes []*Node, bound *Slot) []*Var {
	var buffer [32]*Var
	free := buffer[:0]
	for _, n := range nodes {
		for _, v := range n.Free {
			if v.Slot != bound {
				free = append(free, v)
			}
		}
	}
	slices.SortFunc(free, func(a, b *Var) int { return a.ID - b.ID })
	if free = slices.Compact(free); len(free) == 0 {
		return nil
	}
	for _, n := range nodes {
		if slices.Equal(n.Free, free) {
			return n.Free
		}
	}
	return append(make([]*Var, 0, len(free)), free...)
}

func (n *Node) canFailItself() bool {
	//exhaustive:enforce
	switch n.Op {
	case Const:
		return n.Value.IsError()
	case Call:
		return n.Func.Fallible
	case Lookup:
		return !slices.ContainsFunc(n.Table.Unique, func(keys []int) bool { return slices.Equal(keys, n.Keys) })
	case Scalar, Group, Recurse, Clock:
		return true
	case Read, Global, Case, Collect, And, Or, Not, IsNull, Compare, Overlaps, DescendsFrom, Endless, Part, Exists, Emit, Scan, Changed, Unnest, Top:
		return false
	}
	panic(unknownOp(n))
}

func unknownOp(n *Node) string { return fmt.Sprintf("plan: unknown kind of node %d", n.Op) }

// IsEquality reports whether n is a Compare by =.
func (n *Node) IsEquality() bool { return n.Op == Compare && n.Comparison == value.Eq }

// IsRange reports whether n is a Compare by <, <=, > or >=.
func (n *Node) IsRange() bool {
	return n.Op == Compare && n.Comparison != value.Eq && n.Comparison != value.Ne
}

func (n *Node) canLink() bool { return n.IsEquality() || n.Op == Overlaps || n.Op == DescendsFrom }

func linkOf(condition *Node, slot *Slot) Link {
	if !condition.canLink() {
		return Link{}
	}
	switch left, right := condition.Args[0], condition.Args[1]; {
	case left.Reads(slot) == right.Reads(slot):
		return Link{}
	case left.Reads(slot):
		return Link{Inner: left, Outer: right}
	default:
		return Link{Inner: right, Outer: left}
	}
}

// Conditions returns what an Exists asks of a row.
func (n *Node) Conditions() []*Node { return n.Args[1:] }

// Reads reports whether a variable of the slot is free in n.
func (n *Node) Reads(slot *Slot) bool {
	return slices.ContainsFunc(n.Free, func(v *Var) bool { return v.Slot == slot })
}

// readsOnly reports whether every free variable of n belongs to one of the slots.
func (n *Node) readsOnly(slots ...*Slot) bool {
	return !slices.ContainsFunc(n.Free, func(v *Var) bool { return !slices.Contains(slots, v.Slot) })
}

func (n *Node) readsAny(slots []*Slot) bool { return slices.ContainsFunc(slots, n.Reads) }

// isScan reports whether n asks whether a table has some row, and generates nothing.
func (n *Node) isScan() bool { return n.Op == Exists && n.Args[0].Op == Scan && !n.Generates }

// walk visits n and all below it, parents first.
func (n *Node) walk(visit func(*Node)) {
	visit(n)
	for _, arg := range n.Args {
		arg.walk(visit)
	}
}

func (n *Node) readsUser() bool {
	return slices.ContainsFunc(n.Free, func(v *Var) bool { return v.Slot.IsUser })
}

func (n *Node) isConst(v value.Value) bool { return n.Op == Const && n.Value == v }

func (n *Node) isTrue() bool  { return n.isConst(value.Bool(true)) }
func (n *Node) isFalse() bool { return n.isConst(value.Bool(false)) }
func (n *Node) isNull() bool  { return n.isConst(value.Value{}) }

// onlySlot returns the one slot that the nodes read between them, or nil if they read none or several.
func onlySlot(nodes ...*Node) (only *Slot) {
	for _, n := range nodes {
		for _, v := range n.Free {
			if only != nil && v.Slot != only {
				return nil
			}
			only = v.Slot
		}
	}
	return only
}

// scope numbers the slots and variables of one formula.
type scope struct{ slots, vars int }

func (s *scope) newSlot(table *schema.Table) *Slot {
	s.slots++
	return &Slot{ID: s.slots - 1, Table: table}
}

func (s *scope) read(slot *Slot, field Field, plain bool) *Node {
	at := slices.IndexFunc(slot.Vars, func(v *Var) bool { return v.Field == field })
	if at < 0 {
		v := &Var{ID: s.vars, Slot: slot, Field: field, plain: plain}
		v.read = &Node{Op: Read, Var: v, Detail: &noDetail, Free: []*Var{v}, size: 1}
		v.read.shape = shapeOf(v.read)
		at, slot.Vars = len(slot.Vars), append(slot.Vars, v)
		s.vars++
	}
	return slot.Vars[at].read
}

package plan

import (
	"slices"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Plan is an expression over a row and a user, either of which it may lack. No two of its quantifiers share a slot.
type Plan struct {
	Root      *Node
	Row, User *Slot
	// Slots and Vars are above every ID.
	Slots, Vars int
	// Derived lists the derived columns and globals that Root reads itself, and not through others.
	Derived []*Derived
	// Inputs lists the places where Root reads a table. They are worked out on first use, since most tables seldom change.
	Inputs func() []*Input
}

// CanFail reports whether Root can be an error even when nothing in Derived is.
func (p *Plan) CanFail() bool { return p.Root.fallible }

// SlotsReading lists the slots of which Root reads a derived column.
func (p *Plan) SlotsReading(derived *Derived) (slots []*Slot) {
	p.Root.walk(func(n *Node) {
		if n.Var != nil && n.Var.Derived == derived && !slices.Contains(slots, n.Var.Slot) {
			slots = append(slots, n.Var.Slot)
		}
	})
	return slots
}

// Rule decides which rows a user may have. Its two plans give the same verdicts, and each is arranged for one direction.
type Rule struct {
	// Allowed is for one user and many rows.
	Allowed *Plan
	// Audience is for one row and many users. Its Inputs stand for both plans.
	Audience *Plan
	// Needs lists the derived columns, globals and indexes that the plans use.
	Needs []*Derived
	// Families lists those of the Parts in Allowed.
	Families []*Family
	Identity
}

// Identity is what lets work be shared between rules, and carried over from one policy to the next.
type Identity struct {
	// Key is equal only for two things that compute the same. It is stored in data directories.
	Key string
	// Tables lists, ascending, every stored table that the result depends on.
	Tables []schema.OID
}

// Family is a branch of a rule that reads the row and a few other values, its key. Its rows for one key are a part.
// It is itself a Rule, whose "users" are the rows of Keys.
type Family struct {
	*Rule
	// Keys has a column for each value of the key. It is not in the catalog: it lists the keys whose parts are kept.
	Keys *schema.Table
	// The keys that matter are the values that the rows of Owner have in Fields.
	Owner  *schema.Table
	Fields []Field
}

// Kind says what a Derived keeps.
type Kind uint8

// What is kept beside the stored columns.
const (
	DerivedColumn Kind = iota // Root for each row, indexed by value like a stored column
	GlobalValue               // Root, which reads no row
	OrderedIndex              // the rows in the order of the field that Root reads
	ElementIndex              // the rows by each element of that field
)

// Derived is something that is computed from the tables, and kept up to date with them.
type Derived struct {
	*Plan
	Kind Kind
	// Overlap and Side say how an ElementIndex finds a value's elements: by Overlap.Terms.Of[Side].
	Overlap *value.Func
	Side    int
	// Needs lists what must be computed first.
	Needs []*Derived
	Identity
}

// standalone makes a Plan of a copy of an expression whose free variables belong to row and user, which may be nil.
// It gives each quantifier a slot of its own, and numbers slots and variables from zero.
func standalone(root *Node, row, user *Slot) *Plan {
	var (
		p     Plan
		scope scope
		slots = map[*Slot]*Slot{}
	)
	if row != nil {
		p.Row = scope.newSlot(row.Table)
		slots[row] = p.Row
	}
	if user != nil {
		p.User = scope.newSlot(user.Table)
		p.User.IsUser = true
		slots[user] = p.User
	}
	use := func(derived *Derived) {
		if derived != nil && !slices.Contains(p.Derived, derived) {
			p.Derived = append(p.Derived, derived)
		}
	}
	var clone func(n *Node) *Node
	clone = func(n *Node) *Node {
		var bound *Slot
		if n.Op == Read {
			use(n.Var.Derived)
			return scope.read(slots[n.Var.Slot], n.Var.Field, n.Var.plain)
		}
		use(n.Edge.From.Derived)
		use(n.Edge.To.Derived)
		if use(n.Shared); len(n.Args) == 0 {
			return n
		}
		if n.Slot != nil {
			defer func(outer *Slot) { slots[n.Slot] = outer }(slots[n.Slot])
			bound = scope.newSlot(n.Slot.Table)
			slots[n.Slot] = bound
		}
		args := make([]*Node, len(n.Args))
		for i, arg := range n.Args {
			args[i] = clone(arg)
		}
		return binding(n.Op, bound, n.Detail, args...)
	}
	p.Root = clone(root)
	p.Slots, p.Vars = scope.slots, scope.vars
	p.Inputs = sync.OnceValue(func() []*Input { return trace(&p) })
	return &p
}

// rewritten returns the plan after a pass, which may use the plan's own slots. The plan must not be used afterwards.
func (p *Plan) rewritten(pass func(s *scope, root *Node) *Node) *Plan {
	root := pass(&scope{slots: p.Slots, vars: p.Vars}, p.Root)
	if root == p.Root {
		return p
	}
	return standalone(root, p.Row, p.User)
}

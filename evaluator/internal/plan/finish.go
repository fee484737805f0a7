package plan

import (
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
)

// finish makes a Plan of an expression whose free variables belong to row and user.
func finish(root *Node, row, user *Slot) *Plan {
	plan, scope := standalone(root, row, user)
	digest := sha256.New()
	fmt.Fprint(digest, row.Table.OID)
	describe(digest, plan.Root)
	plan.Key = string(digest.Sum(nil))
	tracer := tracer{scope: scope, plan: plan}
	tracer.visit(plan.Root, nil, nil)
	return plan
}

// standalone copies an expression, giving each quantifier a slot of its own and numbering all from zero.
func standalone(root *Node, row, user *Slot) (*Plan, *scope) {
	var (
		plan  Plan
		scope scope
		slots = map[*Slot]*Slot{}
	)
	plan.Row = scope.newSlot(row.Table)
	slots[row] = plan.Row
	if user != nil {
		plan.User = scope.newSlot(user.Table)
		plan.User.IsUser = true
		slots[user] = plan.User
	}
	var clone func(n *Node) *Node
	clone = func(n *Node) *Node {
		detail := n.Detail
		switch n.Op {
		case Read:
			if derived := n.Var.Derived; derived != nil && !slices.Contains(plan.Derived, derived) {
				plan.Derived = append(plan.Derived, derived)
			}
			return scope.read(slots[n.Var.Slot], n.Var.Field, n.Var.plain)
		case Exists:
			defer func(outer *Slot) { slots[n.Slot] = outer }(slots[n.Slot])
			detail.Slot = scope.newSlot(n.Slot.Table)
			slots[n.Slot] = detail.Slot
		}
		args := make([]*Node, len(n.Args))
		for i, arg := range n.Args {
			args[i] = clone(arg)
		}
		return newNode(n.Op, detail, args...)
	}
	plan.Root = clone(root)
	plan.Slots, plan.Vars = scope.slots, scope.vars
	return &plan, &scope
}

// describe writes all that decides a node's value.
func describe(w io.Writer, n *Node) {
	fmt.Fprintf(w, "(%d %#v %d %q %v %d %v %d %d", n.Op, n.Value, n.Comparison, n.Parameter, n.Keys, n.Column, n.Order, n.Limit, n.Width)
	switch {
	case n.Var != nil && n.Var.Derived != nil:
		fmt.Fprintf(w, " %d.%x", n.Var.Slot.ID, n.Var.Derived.Key)
	case n.Var != nil && n.Var.Slot.Table != nil:
		fmt.Fprintf(w, " %d.%q", n.Var.Slot.ID, n.Var.Slot.Table.Columns[n.Var.Column].Name)
	case n.Var != nil:
		fmt.Fprintf(w, " %d.%d", n.Var.Slot.ID, n.Var.Column)
	case n.Slot != nil && n.Slot.Table != nil:
		fmt.Fprint(w, " ", n.Slot.Table.OID)
	case n.Table != nil:
		fmt.Fprint(w, " ", n.Table.OID)
	case n.Func != nil:
		fmt.Fprintf(w, " %q", n.Func.Name)
	}
	for _, aggregate := range n.Aggregates {
		fmt.Fprintf(w, " %q %t", aggregate.Fold.Name, aggregate.Distinct)
	}
	for _, arg := range n.Args {
		describe(w, arg)
	}
	fmt.Fprint(w, ")")
}

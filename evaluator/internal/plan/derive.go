package plan

import (
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// deriver hoists out of a formula whatever can be computed once and kept.
//
// In "m.expires > &Today AND lower(d.owner) = m.login", &Today becomes a global, the comparison with it a boolean column
// of m's table, and lower(d.owner) a column of d's. What is left is two look-ups by value. When the date moves on, only
// the memberships whose column flips count as changed.
type deriver struct {
	*scope
	planner *Planner
	done    map[placed]*Node
}

// placed is a node inside the derived column of a slot, or with no slot, inside none.
type placed struct {
	node   *Node
	within *Slot
}

func (p *Planner) newDeriver(s *scope) *deriver {
	return &deriver{scope: s, planner: p, done: map[placed]*Node{}}
}

// derive replaces the largest parts of n that are worth keeping.
func (d *deriver) derive(n *Node, within *Slot) *Node {
	if len(n.Args) == 0 {
		return n
	}
	if own := d.ownColumn(n); own != nil {
		return own
	}
	key := placed{n, within}
	if d.done[key] == nil {
		switch slot := onlySlot(n); {
		case len(n.Free) == 0 && n.hasOneValue():
			d.done[key] = d.valueOf(d.hoist(n, nil), nil)
		case slot != nil && isStored(slot.Table) && n.hasOneValue() && worthColumn(n, slot == within):
			d.done[key] = d.valueOf(d.hoist(n, slot), slot)
		default:
			return mapArgs(n, func(arg *Node) *Node { return d.derive(arg, within) })
		}
	}
	return d.done[key]
}

// ownColumn returns what a Lookup finds, if it looks a row up by that row's own key, as a parameter about the user does.
func (d *deriver) ownColumn(n *Node) *Node {
	slot := onlySlot(n)
	if n.Op != Lookup || n.fallible || slot == nil || slot.Table != n.Table {
		return nil
	}
	for i, key := range n.Keys {
		if arg := n.Args[i]; arg.Op != Read || arg.Var.Field != (Field{Column: key}) || !n.Table.Columns[key].NotNull {
			return nil
		}
	}
	if n.Column == Present {
		return always
	}
	return d.read(slot, Field{Column: n.Column}, false)
}

// hasOneValue reports whether n is a value or a formula, and not a relation.
func (n *Node) hasOneValue() bool { return n.Op < Emit && !n.Generates }

// worthColumn reports whether n, which reads one row, should be a column. inside says that it is part of one already.
func worthColumn(n *Node, inside bool) bool {
	//exhaustive:enforce
	switch n.Op {
	case Lookup, Collect, Scalar:
		return true // many conditions share one path
	case IsNull, Compare:
		// The index of the operand's own column answers these.
		byValue := n.Op == IsNull || !n.IsRange() && n.Args[1].Op == Const
		return isThreshold(n) || !inside && (!byValue || n.Args[0].Op == Call || n.Args[0].Op == Case)
	case Call, Case, Overlaps, DescendsFrom, Endless, Exists:
		return !inside
	case Const, Read, Global, Clock, And, Or, Not, Part, Emit, Scan, Changed, Unnest, Recurse, Group, Top:
		return false
	}
	panic(unknownOp(n))
}

// hoist makes n a column of the slot's table, or with no slot, a global.
func (d *deriver) hoist(n *Node, slot *Slot) *Derived {
	own := standalone(n, slot, nil)
	own = own.rewritten(func(s *scope, root *Node) *Node {
		inner, within := d.planner.newDeriver(s), own.Row
		if isThreshold(root) {
			within = nil // the other operand becomes a column, whose ordered index finds the rows that flip
		}
		return mapArgs(nest(root, []*Slot{own.Row}), func(arg *Node) *Node { return inner.derive(arg, within) })
	})
	if slot == nil {
		return d.planner.intern(&Derived{Plan: own, Kind: GlobalValue})
	}
	return d.planner.intern(&Derived{Plan: own, Kind: DerivedColumn})
}

// isThreshold reports whether n is a range with a bound that is the same for all rows, and yet can change.
func isThreshold(n *Node) bool {
	return n.IsRange() && slices.ContainsFunc(n.Args, func(arg *Node) bool { return len(arg.Free) == 0 && arg.Op != Const })
}

// valueOf reads a derived column of the slot, or a global.
func (s *scope) valueOf(derived *Derived, slot *Slot) *Node {
	switch {
	case derived.Root.Op == Const && !derived.Root.Value.IsError():
		return derived.Root
	case derived.Kind == GlobalValue:
		return newNode(Global, &Detail{Shared: derived})
	}
	return s.read(slot, Field{Derived: derived}, false)
}

func (p *Planner) intern(derived *Derived) *Derived {
	kind := fmt.Sprint(derived.Kind)
	if derived.Overlap != nil {
		kind = fmt.Sprint(derived.Kind, " ", derived.Side, " ", derived.Overlap.Name)
	}
	derived.Identity = identify(derived.Plan, kind)
	if p.derived[derived.Key] == nil {
		derived.Needs, p.derived[derived.Key] = p.needs(derived.Plan), derived
	}
	return p.derived[derived.Key]
}

// needs lists what the plans read, and then the indexes that serve their ranges and overlaps.
func (p *Planner) needs(plans ...*Plan) (needs []*Derived) {
	add := func(derived *Derived) {
		if !slices.Contains(needs, derived) {
			needs = append(needs, derived)
		}
	}
	for _, each := range plans {
		for _, derived := range each.Derived {
			add(derived)
		}
		each.Root.walk(func(n *Node) {
			if !n.IsRange() && n.Op != Overlaps {
				return
			}
			for side, operand := range n.Args {
				other := n.Args[1-side]
				if operand.Op != Read || !isStored(operand.Var.Slot.Table) || other.Op == Const || other.Reads(operand.Var.Slot) {
					continue
				}
				index := &Derived{Plan: standalone(operand, operand.Var.Slot, nil), Kind: OrderedIndex}
				if n.Op == Overlaps {
					index.Kind, index.Overlap, index.Side = ElementIndex, n.Func, side
				}
				add(p.intern(index))
			}
		})
	}
	return needs
}

// Threshold describes a derived column that compares a field with a global, as "expires > now()" does.
type Threshold struct {
	Field      *Var
	Comparison value.Op
	Bound      *Derived
}

// Threshold reports false for a column of any other form.
func (d *Derived) Threshold() (Threshold, bool) {
	if d.Root.IsRange() {
		switch left, right := d.Root.Args[0], d.Root.Args[1]; {
		case left.Op == Read && right.Op == Global:
			return Threshold{left.Var, d.Root.Comparison, right.Shared}, true
		case left.Op == Global && right.Op == Read:
			return Threshold{right.Var, d.Root.Comparison.Flip(), left.Shared}, true
		}
	}
	return Threshold{}, false
}

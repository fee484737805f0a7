package plan

import (
	"slices"

	"github.com/allowset/allowset/internal/core/schema"
)

// FullScan returns a table that must be read through for each user, since no index serves a condition between its rows
// and the user, and no other condition narrows them first. It returns nil if there is none.
func (r *Rule) FullScan() *schema.Table { return fullScan(r.Allowed.Root, r.Allowed.Row) }

// fullScan looks at a formula that is evaluated along one slot, with all the others bound.
func fullScan(n *Node, axis *Slot) *schema.Table {
	if !n.Reads(axis) || n.readsOnly(axis) {
		return nil
	}
	//exhaustive:enforce
	switch n.Op {
	case And:
		return scanOfAll(n.Args, axis)
	case Or, Not:
		return scanOfEach(n.Args, axis)
	case Part:
		return fullScan(n.Args[0], axis)
	case Case:
		if narrows(n.Args[0], axis) {
			return fullScan(n.Args[2], axis)
		}
		return scanOfEach(n.Args, axis)
	case Compare, Overlaps, DescendsFrom:
		if left, right := n.Args[0], n.Args[1]; left.Reads(axis) != right.Reads(axis) {
			return scanOfEach(n.Args, axis)
		}
	case Exists:
		if n.Args[0].Reads(axis) {
			break
		}
		varying, local := split(and(n.Conditions()...), func(c *Node) bool { return c.Reads(axis) })
		if scanned := scanOfAll(varying, axis); scanned != nil || !isStored(n.Slot.Table) {
			return scanned
		}
		return scanOfAll(local, n.Slot)
	case Const, Read, Global, Clock, Call, Lookup, Collect, Scalar, IsNull, Endless, Emit, Scan, Changed, Unnest, Recurse, Group, Top:
	default:
		panic(unknownOp(n))
	}
	return axis.Table
}

// scanOfAll is for conjuncts, of which one that narrows the rows spares the others a scan.
func scanOfAll(conjuncts []*Node, axis *Slot) *schema.Table {
	if slices.ContainsFunc(conjuncts, func(n *Node) bool { return narrows(n, axis) }) {
		return nil
	}
	return scanOfEach(conjuncts, axis)
}

func scanOfEach(nodes []*Node, axis *Slot) *schema.Table {
	for _, n := range nodes {
		if scanned := fullScan(n, axis); scanned != nil {
			return scanned
		}
	}
	return nil
}

// narrows reports whether an index leads from what is bound to the few rows of which n holds.
func narrows(n *Node, axis *Slot) bool {
	narrowing := func(n *Node) bool { return narrows(n, axis) }
	switch {
	case !n.Reads(axis) || n.readsOnly(axis) || fullScan(n, axis) != nil:
		return false
	case n.Op == Or:
		return !slices.ContainsFunc(n.Args, func(arg *Node) bool { return !narrowing(arg) && !arg.readsOnly(axis) })
	case n.Op == And || n.Op == Exists || n.Op == Part:
		return slices.ContainsFunc(n.Args, narrowing)
	}
	return n.canLink()
}

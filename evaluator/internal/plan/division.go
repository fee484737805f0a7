package plan

import "slices"

// startFromGranted rewrites "no line of the row lacks a grant", which is relational division. As written, it passes
// through nearly every line of every row. It holds exactly when the row has no lines, or has a granted one and none
// that lacks a grant. The first of these is a derived column, and the second leaves few rows for the third.
//
// Where a grant is for one value of a line, such as its warehouse, the row's set of those values becomes a column too.
// Rows with the same set are then judged once, and the lines are not read at all.
func startFromGranted(s *scope, root *Node, row *Slot) *Node {
	return rewrite(root, func(n *Node) bool { return n.stateful && n.Reads(row) }, func(n *Node) *Node {
		lines, lacking := asDivision(n, row)
		if lines == nil {
			return n
		}
		slot := n.Args[0].Slot
		granted := grantedValue(lacking, slot)
		if granted == nil {
			return or(not(quantify(slot, scanAll, lines)), and(quantify(slot, scanAll, and(lines, not(lacking))), n))
		}
		set := newNode(Collect, nil, quantify(slot, scanAll, and(lines, emit([]*Node{granted}))))
		element := s.newSlot(nil)
		lacking = fill(lacking, slot, func(int) *Node { return s.read(element, Field{}, false) })
		someLacks := quantify(element, newNode(Unnest, nil, set), lacking)
		return or(isNull(set), and(overElements(element, set, not(lacking)), not(someLacks)))
	})
}

// grantedValue returns the one value of a line that a formula reads, or nil if it reads several, or one that can fail.
func grantedValue(lacking *Node, line *Slot) *Node {
	read := slices.DeleteFunc(slices.Clone(lacking.Free), func(v *Var) bool { return v.Slot != line })
	if len(read) != 1 {
		return nil
	}
	if granted := read[0].read; !canFail(granted) {
		return granted
	}
	return nil
}

// asDivision splits the conditions of "no line lacks a grant" into those that pick the row's lines, and the lack.
// It returns nil for any other formula.
func asDivision(n *Node, row *Slot) (lines, lacking *Node) {
	if n.Op != Not || !n.Args[0].isScan() {
		return nil, nil
	}
	slot := n.Args[0].Slot
	picking, others := split(and(n.Args[0].Conditions()...), func(c *Node) bool { return c.readsOnly(slot, row) })
	linksToRow := func(c *Node) bool { return c.IsEquality() && linkOf(c, slot).Outer != nil && c.Reads(row) }
	isPositive := func(c *Node) bool {
		return c.Reads(row) || c.Op != Not && (c.Op != Compare || c.IsEquality() || c.IsRange())
	}
	// The two forms differ where it is in doubt whether a line is the row's.
	if len(others) == 0 || !slices.ContainsFunc(picking, linksToRow) || slices.ContainsFunc(others, isPositive) || canFail(and(picking...)) {
		return nil, nil
	}
	return and(picking...), and(others...)
}

package plan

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
	//exhaustive:enforce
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
		return nil
	case Const, Read, Global, Clock, Lookup, Collect, And, Or, Not, Overlaps, DescendsFrom, Endless, Part, Emit, Scan, Changed, Unnest, Recurse:
		return nil
	}
	panic(unknownOp(n))
}

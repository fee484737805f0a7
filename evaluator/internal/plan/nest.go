package plan

import "slices"

// nest orders joins. It takes each chain of quantifiers apart, and nests them again from the near slots outwards.
//
// The executor answers "some row that is linked to the axis, and passes other tests" as a semi-join: it filters the
// quantifier's table as a set, and crosses the link once. So the table that is linked to the axis belongs outermost.
// With the row as the axis,
//
//	EXISTS m (m.usr = user AND EXISTS s (s.grp = m.grp AND s.doc = row.id))
//
// becomes
//
//	EXISTS s (s.doc = row.id AND EXISTS m (m.grp = s.grp AND m.usr = user))
//
// No two quantifiers in n may share a slot.
func nest(n *Node, near []*Slot) *Node {
	if !n.stateful {
		return n
	}
	if !n.isScan() {
		return mapArgs(n, func(arg *Node) *Node { return nest(arg, near) })
	}
	waiting, conditions := flatten(n)
	near = slices.Clone(near)
	ordered := make([]*Slot, 0, len(waiting))
	for len(waiting) > 0 {
		best, strongest := 0, unlinked
		for i, slot := range waiting {
			if pull := pullOn(slot, conditions, waiting, near); pull > strongest {
				best, strongest = i, pull
			}
		}
		if ordered = append(ordered, waiting[best]); strongest == linkedNear {
			near = append(near, waiting[best])
		}
		waiting = slices.Delete(waiting, best, best+1)
	}
	for i, condition := range conditions {
		conditions[i] = nest(condition, near)
	}
	body := and(conditions...)
	for _, slot := range slices.Backward(ordered) {
		body = quantify(slot, scanAll, body)
	}
	return body
}

// flatten lists the slots of a chain of quantifiers, and all their other conditions.
func flatten(n *Node) (slots []*Slot, conditions []*Node) {
	slots = []*Slot{n.Slot}
	for _, condition := range n.Conditions() {
		if condition.isScan() {
			moreSlots, more := flatten(condition)
			slots, conditions = append(slots, moreSlots...), append(conditions, more...)
		} else {
			conditions = append(conditions, condition)
		}
	}
	return slots, conditions
}

// pull says how well a slot can be reached from those that are placed already.
type pull int

const (
	unlinked pull = iota
	linkedFar
	// comparedNear is some condition on a near slot that is no link, such as a range.
	comparedNear
	linkedNear
)

func pullOn(slot *Slot, conditions []*Node, waiting, near []*Slot) (strongest pull) {
	for _, condition := range conditions {
		othersWaiting := slices.ContainsFunc(waiting, func(other *Slot) bool { return other != slot && condition.Reads(other) })
		if othersWaiting || !condition.Reads(slot) {
			continue
		}
		switch outer := linkOf(condition, slot).Outer; {
		case outer != nil && outer.readsAny(near):
			return linkedNear
		case condition.readsAny(near):
			strongest = comparedNear
		case outer != nil && len(outer.Free) > 0:
			strongest = max(strongest, linkedFar)
		}
	}
	return strongest
}

// distribute turns "some row that is the user's or everyone's" into "some row that is the user's, or some row that is
// everyone's". Each branch can then be shared among the users who have it in common.
func distribute(_ *scope, root *Node) *Node {
	// Each branch gets a copy of the other conditions, so only small formulas are worth it.
	const mostBranches, largest = 4, 100
	return rewrite(root, func(n *Node) bool { return n.stateful && n.readsUser() }, func(n *Node) *Node {
		if !n.isScan() || n.size > largest {
			return n
		}
		conditions := n.Conditions()
		at := slices.IndexFunc(conditions, func(c *Node) bool {
			return c.Op == Or && len(c.Args) <= mostBranches && c.readsUser() &&
				!slices.ContainsFunc(c.Free, func(v *Var) bool { return v.Slot != n.Slot && !v.Slot.IsUser })
		})
		if at < 0 || slices.ContainsFunc(n.Links, func(link Link) bool { return link.Outer != nil && link.Outer.readsUser() }) {
			return n
		}
		rest := and(slices.Concat(conditions[:at], conditions[at+1:])...)
		var branches []*Node
		for _, branch := range conditions[at].Args {
			branches = append(branches, quantify(n.Slot, scanAll, and(rest, branch)))
		}
		return or(branches...)
	})
}

// canFail reports whether n can be an error, through what it reads too.
func canFail(n *Node) (fallible bool) {
	n.walk(func(n *Node) {
		switch {
		case n.Shared != nil:
			fallible = fallible || canFail(n.Shared.Root)
		case n.Var != nil && n.Var.Derived != nil:
			fallible = fallible || canFail(n.Var.Derived.Root)
		case n.Var != nil && !isStored(n.Var.Slot.Table):
			fallible = true // a computed relation may hold errors
		}
	})
	return fallible || n.fallible
}

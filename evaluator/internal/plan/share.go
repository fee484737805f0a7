package plan

import (
	"fmt"
	"slices"

	"github.com/allowset/allowset/internal/core/schema"
)

// sharer factors a rule into Parts, as a factorised database does with a join. It works on the formula that is nested
// from the user outwards.
//
// A branch that an index answers, such as "owner = user" or "amount <= user.limit", needs no Part: the index entry is
// its part. Any other branch becomes one. Where it starts from rows that are the user's own, as memberships are, and
// the rest does not read the user, only the rest is the Part. It is then keyed by the group, and kept once for all
// members. Otherwise the branch is keyed by the user, and is that user's own bitmap.
type sharer struct {
	planner   *Planner
	rule      *Rule
	row, user *Slot
}

func (s *sharer) share(n *Node) *Node {
	switch {
	case s.isIndexed(n):
		return n
	case n.Op == And || n.Op == Or || n.Op == Case:
		// A term that reads the whole table by itself stays with the one that narrows the rows for it.
		if scanOfEach(n.Args, s.row) == nil || fullScan(n, s.row) != nil {
			return mapArgs(n, s.share)
		}
	case n.Op == Not:
		// A deny list is small, and its complement is not. Division is the other way round.
		lines, lacking := asDivision(n, s.row)
		if lines == nil {
			return mapArgs(n, s.share)
		}
		if grantedValue(lacking, n.Args[0].Slot) != nil {
			return n // the index entries of the rows' sets of values are its parts
		}
	case n.Op == Exists:
		if shared := s.shareBelow(n); shared != nil {
			return shared
		}
	}
	return s.part(n, s.user)
}

// isIndexed reports whether the indexes of the row's table answer n once all else is bound.
func (s *sharer) isIndexed(n *Node) bool {
	if !n.Reads(s.row) || n.readsOnly(s.row) && !n.stateful {
		return true
	}
	//exhaustive:enforce
	switch n.Op {
	case And, Or, Not, Case:
		return !slices.ContainsFunc(n.Args, func(arg *Node) bool { return !s.isIndexed(arg) })
	case Compare, Overlaps:
		left, right := n.Args[0], n.Args[1]
		return !right.Reads(s.row) && s.isIndexed(left) || !left.Reads(s.row) && s.isIndexed(right)
	case Const, Read, Global, Clock, Call, Lookup, Collect, Scalar, IsNull, DescendsFrom, Endless, Part, Exists, Emit, Scan, Changed, Unnest, Recurse, Group, Top:
		return false
	}
	panic(unknownOp(n))
}

// shareBelow keeps a quantifier over the user's own rows outside the Part. It returns nil if that would share nothing.
func (s *sharer) shareBelow(n *Node) *Node {
	source, slot := n.Args[0], n.Slot
	onRow, local := split(and(n.Conditions()...), func(c *Node) bool { return c.Reads(s.row) })
	unindexed := slices.DeleteFunc(slices.Clone(onRow), s.isIndexed)
	switch {
	case source.Reads(s.row) || !source.readsUser() && !slices.ContainsFunc(local, (*Node).readsUser):
		return nil
	case slices.ContainsFunc(onRow, func(c *Node) bool { return s.namesOneRow(c, slot) }):
		return nil
	case len(unindexed) == 0:
		return n
	case source.Op != Scan || slices.ContainsFunc(unindexed, func(c *Node) bool { return !c.readsOnly(slot, s.row) }):
		return nil
	}
	// A range stays outside, since a part for each of its bounds would be a part for each user.
	inside, outside := split(and(onRow...), func(c *Node) bool { return c.readsOnly(slot, s.row) && (!c.IsRange() || !s.isIndexed(c)) })
	return quantify(slot, source, and(and(local...), and(outside...), s.part(and(inside...), slot)))
}

// namesOneRow reports whether a condition equates the row's key with a value of the slot, as a share of one document does.
func (s *sharer) namesOneRow(condition *Node, slot *Slot) bool {
	outer := linkOf(condition, slot).Outer
	return condition.IsEquality() && outer != nil && outer.Op == Read && outer.Var.Slot == s.row && outer.Var.Derived == nil &&
		slices.Equal(s.row.Table.Key, []int{outer.Var.Column})
}

// part wraps a formula that reads only the row and the owner.
func (s *sharer) part(n *Node, owner *Slot) *Node {
	family := &Family{Keys: &schema.Table{Name: "key"}, Owner: owner.Table}
	args := []*Node{n}
	for _, v := range n.Free {
		if v.Slot == owner {
			family.Keys.Key = append(family.Keys.Key, len(family.Fields))
			family.Keys.Columns = append(family.Keys.Columns, schema.Column{Name: fmt.Sprint(len(family.Fields) + 1)})
			family.Fields, args = append(family.Fields, v.Field), append(args, v.read)
		}
	}
	if len(family.Fields) == 0 {
		return n // it will be a derived column
	}
	own := standalone(n, s.row, owner)
	if slices.ContainsFunc(own.Derived, func(d *Derived) bool { return d.Root.Op == Clock }) {
		return n // each tick would void every part
	}
	own = own.rewritten(func(scope *scope, root *Node) *Node {
		person := own.User
		own.User = scope.newSlot(family.Keys)
		own.User.IsUser = true
		return substitute(root, func(v *Var) bool { return v.Slot == person }, func(v *Var) *Node {
			return scope.read(own.User, Field{Column: slices.Index(family.Fields, v.Field)}, v.plain)
		})
	})
	var d description
	d.table(family.Owner)
	for _, field := range family.Fields {
		if d.field(family.Owner, field); field.Derived != nil {
			d.tables = append(d.tables, field.Derived.Tables...)
		}
	}
	key := identify(own, string(d.data)).Key
	if s.planner.families[key] == nil {
		family.Rule = s.planner.rule(own, false)
		family.Key, s.planner.families[key] = key, family
		// The keys come from the owner, so its changes concern the family too.
		family.Tables = slices.Compact(slices.Sorted(slices.Values(slices.Concat(family.Tables, d.tables))))
	}
	if family = s.planner.families[key]; !slices.Contains(s.rule.Families, family) {
		s.rule.Families = append(s.rule.Families, family)
	}
	return newNode(Part, &Detail{Family: family}, args...)
}

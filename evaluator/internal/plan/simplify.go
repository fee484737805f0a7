package plan

import (
	"cmp"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// The functions here make nodes, and fold what is already decided.

var (
	always  = constant(value.Bool(true))
	never   = constant(value.Bool(false))
	null    = constant(value.Value{})
	scanAll = newNode(Scan, nil)
)

func constant(v value.Value) *Node { return newNode(Const, &Detail{Value: v}) }

// conjuncts lists the terms that must all hold for n to.
func conjuncts(n *Node) []*Node {
	switch {
	case n.Op == And:
		return slices.Clone(n.Args)
	case n.isTrue():
		return nil
	}
	return []*Node{n}
}

func and(terms ...*Node) *Node {
	var flat []*Node
	for _, term := range terms {
		if term.isFalse() {
			return never
		}
		flat = append(flat, conjuncts(term)...)
	}
	slices.SortStableFunc(flat, inOrder)
	return connect(And, always, flat)
}

func inOrder(a, b *Node) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(a.shape, b.shape)) }

// rank gives terms a first order: cheap before costly, and the generator last. The executor refines it by the
// sizes that the indexes know.
func rank(n *Node) (rank int) {
	for bit, set := range [...]bool{n.readsUser(), n.stateful, n.Generates} {
		if set {
			rank |= 1 << bit
		}
	}
	return rank
}

func or(terms ...*Node) *Node {
	var flat []*Node
	for _, term := range terms {
		switch {
		case term.isTrue():
			return always
		case term.Op == Or:
			flat = append(flat, term.Args...)
		case !term.isFalse():
			flat = append(flat, term)
		}
	}
	slices.SortStableFunc(flat, inOrder)
	return connect(Or, never, flat)
}

func connect(op Op, empty *Node, terms []*Node) *Node {
	switch len(terms) {
	case 0:
		return empty
	case 1:
		return terms[0]
	}
	return newNode(op, nil, terms...)
}

func not(n *Node) *Node {
	switch {
	case n.isTrue():
		return never
	case n.isFalse():
		return always
	case n.Op == Not:
		return n.Args[0]
	}
	return newNode(Not, nil, n)
}

func choose(when, then, otherwise *Node) *Node {
	switch {
	case when.isTrue():
		return then
	case when.isFalse():
		return otherwise
	case then.isTrue() && otherwise.isFalse():
		return when
	case then.isFalse() && otherwise.isTrue():
		return not(when)
	case then.Op == Const && otherwise.isConst(then.Value):
		return then
	}
	return newNode(Case, nil, when, then, otherwise)
}

// either is choose between two formulas. Inlined functions are full of IF x THEN TRUE ELSE y, which as an Or or an And
// can be shared and indexed term by term. The forms differ only if the condition fails.
func either(when, then, otherwise *Node) *Node {
	switch {
	case canFail(when):
	case then.isTrue():
		return or(when, otherwise)
	case then.isFalse():
		return and(not(when), otherwise)
	case otherwise.isTrue():
		return or(not(when), then)
	case otherwise.isFalse():
		return and(when, then)
	}
	return choose(when, then, otherwise)
}

// eachArm applies a test to the arms of a Case, which often decides it.
func eachArm(n *Node, test func(arm *Node) *Node) *Node {
	return either(n.Args[0], test(n.Args[1]), test(n.Args[2]))
}

func isNull(n *Node) *Node {
	switch {
	case n.Op == Const && !n.Value.IsError():
		return constant(value.Bool(n.isNull()))
	case n.Op == Case:
		return eachArm(n, isNull)
	}
	return newNode(IsNull, nil, n)
}

// IsFormula reports whether n is of a kind that is never NULL, and always a truth value or an error.
func (n *Node) IsFormula() bool { return n.Op >= And && n.Op <= Exists }

func compare(op value.Op, left, right *Node) *Node {
	switch {
	case left.isNull() || right.isNull():
		return never
	case left.Op == Const && right.Op == Const:
		return constant(Comparing(op, left.Value, right.Value))
	case left.Op == Const, right.Op != Const && op == op.Flip() && left.shape > right.shape:
		return compare(op.Flip(), right, left)
	case left.Op == Case && right.Op == Const:
		return eachArm(left, func(arm *Node) *Node { return compare(op, arm, right) })
	case left.IsFormula() && right.Op == Const:
		return choose(left, compare(op, always, right), compare(op, never, right))
	}
	return newNode(Compare, comparisons[op], left, right)
}

var comparisons = map[value.Op]*Detail{
	value.Eq: {Comparison: value.Eq}, value.Ne: {Comparison: value.Ne}, value.Lt: {Comparison: value.Lt},
	value.Le: {Comparison: value.Le}, value.Gt: {Comparison: value.Gt}, value.Ge: {Comparison: value.Ge},
}

// Comparing is the value of a Compare.
func Comparing(op value.Op, left, right value.Value) value.Value {
	switch {
	case left.IsError():
		return left
	case right.IsError():
		return right
	}
	return value.Bool(!left.IsNull() && !right.IsNull() && op.Holds(left, right))
}

func call(f *value.Func, args ...*Node) *Node {
	if !f.CalledOnNull && slices.ContainsFunc(args, (*Node).isNull) {
		return null
	}
	values := make([]value.Value, len(args))
	for i, arg := range args {
		if arg.Op != Const {
			return newNode(Call, &Detail{Func: f}, args...)
		}
		values[i] = arg.Value
	}
	return constant(f.Call(values))
}

// strict makes a node that is ifNull when one of its arguments is NULL.
func strict(op Op, detail *Detail, ifNull *Node, args ...*Node) *Node {
	if slices.ContainsFunc(args, (*Node).isNull) {
		return ifNull
	}
	return newNode(op, detail, args...)
}

func emit(columns []*Node) *Node { return newNode(Emit, nil, columns...) }

func scalar(parameter string, relation *Node) *Node {
	switch {
	case relation.Op == Emit:
		return relation.Args[0]
	case relation.isFalse() && parameter == "":
		return null
	case relation.Op == And && parameter == "":
		// A query for a row by its key has become conditions on look-ups, and one Emit.
		if last := len(relation.Args) - 1; relation.Args[last].Op == Emit {
			return choose(and(relation.Args[:last]...), relation.Args[last].Args[0], null)
		}
	}
	return newNode(Scalar, &Detail{Parameter: parameter}, relation)
}

func group(detail *Detail, input *Node) *Node {
	switch {
	case !input.isFalse():
		return newNode(Group, detail, input)
	case detail.Width > 0:
		return never
	}
	var empties []*Node
	for _, aggregate := range detail.Aggregates {
		empties = append(empties, constant(aggregate.Fold.Empty))
	}
	return emit(empties)
}

func top(detail *Detail, input *Node) *Node {
	if input.isFalse() {
		return never
	}
	return newNode(Top, detail, input)
}

// rebuild makes n again with other arguments.
func rebuild(n *Node, args []*Node) *Node {
	//exhaustive:enforce
	switch n.Op {
	case Call:
		return call(n.Func, args...)
	case Case:
		return choose(args[0], args[1], args[2])
	case Lookup:
		return strict(Lookup, n.Detail, null, args...)
	case Scalar:
		return scalar(n.Parameter, args[0])
	case And:
		return and(args...)
	case Or:
		return or(args...)
	case Not:
		return not(args[0])
	case IsNull:
		return isNull(args[0])
	case Compare:
		return compare(n.Comparison, args[0], args[1])
	case DescendsFrom, Endless, Overlaps, Unnest:
		return strict(n.Op, n.Detail, never, args...)
	case Exists:
		return quantify(n.Slot, args[0], and(args[1:]...))
	case Group:
		return group(n.Detail, args[0])
	case Top:
		return top(n.Detail, args[0])
	case Collect, Part, Emit, Recurse:
		return binding(n.Op, n.Slot, n.Detail, args...)
	case Const, Read, Global, Clock, Scan, Changed:
		return n
	}
	panic(unknownOp(n))
}

// rewrite applies rule, from the leaves up, to the nodes that enter accepts. Shared nodes stay shared.
func rewrite(root *Node, enter func(*Node) bool, rule func(*Node) *Node) *Node {
	done := map[*Node]*Node{}
	var visit func(n *Node) *Node
	visit = func(n *Node) *Node {
		if !enter(n) {
			return n
		}
		if done[n] == nil {
			done[n] = rule(mapArgs(n, visit))
		}
		return done[n]
	}
	return visit(root)
}

func mapArgs(n *Node, change func(*Node) *Node) *Node {
	var args []*Node
	for i, arg := range n.Args {
		changed := change(arg)
		if changed != arg && args == nil {
			args = slices.Clone(n.Args)
		}
		if changed != arg {
			args[i] = changed
		}
	}
	if args == nil {
		return n
	}
	return rebuild(n, args)
}

// substitute replaces the free variables that match.
func substitute(root *Node, match func(*Var) bool, replacement func(*Var) *Node) *Node {
	return rewrite(root, func(n *Node) bool { return slices.ContainsFunc(n.Free, match) }, func(n *Node) *Node {
		if n.Op == Read && match(n.Var) {
			return replacement(n.Var)
		}
		return n
	})
}

// fill replaces the columns of a slot.
func fill(root *Node, slot *Slot, column func(int) *Node) *Node {
	return substitute(root, func(v *Var) bool { return v.Slot == slot }, func(v *Var) *Node { return column(v.Column) })
}

// mapEmits replaces the Emits of a generator.
func mapEmits(generator *Node, replacement func(emitted *Node) *Node) *Node {
	switch {
	case !generator.Generates:
		return generator
	case generator.Op == Emit:
		return replacement(generator)
	}
	source := generator.Args[0]
	return mapArgs(generator, func(arg *Node) *Node {
		if generator.Op == Exists && arg == source {
			return arg
		}
		return mapEmits(arg, replacement)
	})
}

// inhabited is the formula that a generator has a row.
func inhabited(generator *Node) *Node {
	return mapEmits(generator, func(*Node) *Node { return always })
}

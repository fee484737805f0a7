package exec

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/value"
)

var (
	yes = value.Bool(true)
	no  = value.Bool(false)
)

// eval computes a node that does not vary along the axis.
func (x *Executor) eval(n *plan.Node) value.Value {
	x.meter.Spend(costOfNode)
	//exhaustive:enforce
	switch n.Op {
	case plan.Const:
		return n.Value
	case plan.Read:
		return x.read(n.Var)
	case plan.Global:
		return x.userSnapshot.entry(n.Shared).global
	case plan.Clock:
		return x.snapshot.Tables.Clock()
	case plan.Call:
		x.meter.Spend(costOfLookup)
		return n.Func.Call(x.evalEach(n.Args))
	case plan.Case:
		when := x.eval(n.Args[0])
		if when.IsError() {
			return when
		}
		return x.eval(arm(n, when))
	case plan.Lookup:
		return x.lookup(n)
	case plan.Collect:
		return x.collect(n)
	case plan.Scalar:
		return x.scalar(n)
	case plan.And:
		return x.junction(n.Args, no, yes)
	case plan.Or:
		return x.junction(n.Args, yes, no)
	case plan.Not:
		return unlessError(x.eval(n.Args[0]), func(v value.Value) bool { return !v.IsTrue() })
	case plan.IsNull:
		return unlessError(x.eval(n.Args[0]), value.Value.IsNull)
	case plan.Compare:
		return plan.Comparing(n.Comparison, x.eval(n.Args[0]), x.eval(n.Args[1]))
	case plan.Overlaps:
		return x.overlaps(n)
	case plan.Part:
		return x.eval(n.Args[0])
	case plan.DescendsFrom:
		return x.descends(n)
	case plan.Endless:
		return unlessError(x.eval(n.Args[0]), x.graph(n).forwards.loops)
	case plan.Exists:
		return x.exists(n)
	case plan.Emit:
		return yes
	case plan.Scan, plan.Changed, plan.Unnest, plan.Recurse, plan.Group, plan.Top:
	}
	panic(fmt.Sprintf("exec: a node of kind %d has no single value", n.Op))
}

func (x *Executor) overlaps(n *plan.Node) value.Value {
	left, right := x.eval(n.Args[0]), x.eval(n.Args[1])
	if !isKnown(left) || !isKnown(right) {
		return plan.Comparing(value.Eq, left, right)
	}
	x.meter.Spend(2 * costOfLookup)
	terms := n.Func.Terms.Of[0](left)
	return value.Bool(slices.ContainsFunc(n.Func.Terms.Of[1](right), func(term value.Value) bool { return slices.Contains(terms, term) }))
}

func arm(n *plan.Node, when value.Value) *plan.Node {
	if when.IsTrue() {
		return n.Args[1]
	}
	return n.Args[2]
}

func unlessError(v value.Value, test func(value.Value) bool) value.Value {
	if v.IsError() {
		return v
	}
	return value.Bool(test(v))
}

func (x *Executor) evalEach(nodes []*plan.Node) []value.Value {
	values := make([]value.Value, len(nodes))
	for i, n := range nodes {
		values[i] = x.eval(n)
	}
	return values
}

// junction is decisive if a term is, else an error if a term is, else otherwise.
func (x *Executor) junction(terms []*plan.Node, decisive, otherwise value.Value) value.Value {
	for _, term := range terms {
		if v := x.eval(term); v == decisive {
			return v
		} else if v.IsError() {
			otherwise = v
		}
	}
	return otherwise
}

func (x *Executor) lookup(n *plan.Node) value.Value {
	key := x.evalEach(n.Args)
	if at := slices.IndexFunc(key, value.Value.IsError); at >= 0 {
		return key[at]
	}
	x.meter.Spend(costOfLookup)
	target := x.snapshot.Table(n.Table)
	var buffer [1]uint32
	switch rows := target.Find(buffer[:0], n.Keys, key); {
	case len(rows) == 0:
		return value.Value{}
	case len(rows) > 1:
		return value.Error(fmt.Sprintf("a reference matches several rows of %s", n.Table))
	case n.Column == plan.Present:
		return yes
	default:
		return target.Column(n.Column).Value(rows[0])
	}
}

func (x *Executor) scalar(n *plan.Node) value.Value {
	result := x.relation(n.Args[0])
	switch {
	case result.failure.IsError():
		return result.failure
	case len(result.tuples) == 1:
		return result.tuples[0][0]
	case n.Parameter == "" && len(result.tuples) == 0:
		return value.Value{}
	case n.Parameter == "":
		return value.Error("a subquery that is used as one value gives several rows")
	case len(result.tuples) == 0:
		return value.Error("it is unset: give it a query that yields one row for this user")
	default:
		return value.Error(fmt.Sprintf("it is used as one value, but its query gives %d rows: only IN (&%s), with no other item, reads it as a list", len(result.tuples), n.Parameter))
	}
}

// collect sorts the values, in no particular order, so that equal sets are equal arrays.
func (x *Executor) collect(n *plan.Node) value.Value {
	var values []value.Value
	if failure := x.generate(n.Args[0], func(tuple []value.Value) { values = append(values, tuple[0]) }); failure.IsError() || values == nil {
		return failure
	}
	if at := slices.IndexFunc(values, value.Value.IsError); at >= 0 {
		return values[at]
	}
	slices.SortFunc(values, func(a, b value.Value) int {
		return cmp.Or(cmp.Compare(a.N, b.N), cmp.Compare(a.S, b.S), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Scale, b.Scale))
	})
	return value.List(slices.Compact(values))
}

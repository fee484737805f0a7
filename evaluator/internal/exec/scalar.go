package exec

import (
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
func (m *Machine) eval(n *plan.Node) value.Value {
	switch n.Op {
	case plan.Const:
		return n.Value
	case plan.Read:
		return m.read(n.Var)
	case plan.Call:
		return n.Func.Call(m.evalEach(n.Args))
	case plan.Case:
		when := m.eval(n.Args[0])
		if when.IsError() {
			return when
		}
		return m.eval(arm(n, when))
	case plan.Lookup:
		return m.lookup(n)
	case plan.Scalar:
		return m.scalar(n)
	case plan.And:
		return m.junction(n.Args, no, yes)
	case plan.Or:
		return m.junction(n.Args, yes, no)
	case plan.Not:
		return unlessError(m.eval(n.Args[0]), func(v value.Value) bool { return !v.IsTrue() })
	case plan.IsNull:
		return unlessError(m.eval(n.Args[0]), value.Value.IsNull)
	case plan.Compare:
		return plan.Comparing(n.Comparison, m.eval(n.Args[0]), m.eval(n.Args[1]))
	case plan.Under:
		return m.under(n)
	case plan.Any:
		return m.exists(n)
	case plan.Emit:
		return yes
	default:
		panic(fmt.Sprintf("exec: operation %d has no single value", n.Op))
	}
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

func (m *Machine) evalEach(nodes []*plan.Node) []value.Value {
	values := make([]value.Value, len(nodes))
	for i, n := range nodes {
		values[i] = m.eval(n)
	}
	return values
}

// junction is decisive if a term is, else an error if a term is, else otherwise.
func (m *Machine) junction(terms []*plan.Node, decisive, otherwise value.Value) value.Value {
	for _, term := range terms {
		if v := m.eval(term); v == decisive {
			return v
		} else if v.IsError() {
			otherwise = v
		}
	}
	return otherwise
}

func (m *Machine) lookup(n *plan.Node) value.Value {
	key := m.evalEach(n.Args)
	if at := slices.IndexFunc(key, value.Value.IsError); at >= 0 {
		return key[at]
	}
	target := m.world.Table(n.Table)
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

func (m *Machine) scalar(n *plan.Node) value.Value {
	result := m.relation(n.Args[0])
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

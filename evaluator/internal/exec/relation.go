package exec

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// relation is computed rows, or the error that leaves them in doubt.
type relation struct {
	tuples  [][]value.Value
	failure value.Value
}

// relation computes a relation that does not vary along the axis.
func (x *Executor) relation(n *plan.Node) relation {
	if n.Op == plan.Unnest {
		return x.unnest(n)
	}
	key := memoKey{node: n, bindings: x.bindings(n)}
	x.meter.Spend(costOfFilter)
	result, found := x.memo.relations[key]
	if found {
		return result
	}
	switch n.Op {
	case plan.Group:
		result = x.group(n)
	case plan.Top:
		result = x.top(n)
	case plan.Recurse:
		result = x.recurse(n)
	default:
		result.failure = x.generate(n, func(tuple []value.Value) { result.tuples = append(result.tuples, tuple) })
	}
	// A derived column is computed once for each distinct input, so what reads only its row is never asked for again.
	if x.plan.User != nil || !n.Reads(x.plan.Row) {
		const tupleBytes = 100
		x.memo.reserve(tupleBytes * len(result.tuples))
		x.memo.relations[key] = result
	}
	return result
}

// generate yields the rows of a generator. It returns an error if one may be missing.
func (x *Executor) generate(n *plan.Node, yield func([]value.Value)) (failure value.Value) {
	switch {
	case !n.Generates:
	case n.Op == plan.Emit:
		x.meter.Spend(costOfLookup)
		yield(x.evalEach(n.Args))
	case n.Op == plan.Or:
		for _, branch := range n.Args {
			failure = cmp.Or(failure, x.generate(branch, yield))
		}
	case n.Op == plan.And:
		last := len(n.Args) - 1
		failure = x.generateIf(x.junction(n.Args[:last], no, yes), n.Args[last], yield)
	default:
		conditions := n.Conditions()
		last := len(conditions) - 1
		var inner value.Value
		failure = x.eachMatch(n, conditions[:last], func(verdict value.Value) bool {
			inner = x.generateIf(verdict, conditions[last], yield)
			return !inner.IsError()
		})
		failure = cmp.Or(failure, inner)
	}
	return failure
}

func (x *Executor) generateIf(verdict value.Value, generator *plan.Node, yield func([]value.Value)) value.Value {
	switch {
	case verdict.IsTrue():
		return x.generate(generator, yield)
	case verdict.IsError() && x.eval(generator) != no:
		return verdict
	}
	return value.Value{}
}

func (x *Executor) unnest(n *plan.Node) (result relation) {
	array := x.eval(n.Args[0])
	if array.IsError() {
		return relation{failure: array}
	}
	if !array.IsNull() {
		result.tuples = slices.Collect(slices.Chunk(array.Elements(), 1))
	}
	return result
}

// mostRecursiveRows bounds a recursion that grows without end, before tree.MostRounds would.
const mostRecursiveRows = 1_000_000

// recurse is semi-naive evaluation: each round applies the step only to the rows that the round before added.
func (x *Executor) recurse(n *plan.Node) (result relation) {
	var (
		seen = map[string]bool{}
		key  []byte
	)
	add := func(tuple []value.Value) {
		if n.Distinct {
			key = key[:0]
			for _, v := range tuple {
				key = table.AppendValue(key, v.Key())
			}
			if seen[string(key)] {
				return
			}
			seen[string(key)] = true
		}
		result.tuples = append(result.tuples, tuple)
	}
	failure := x.generate(n.Args[0], add)
	for round, done := 0, 0; done < len(result.tuples) && !failure.IsError(); round++ {
		for end := len(result.tuples); done < end; done++ {
			if round == tree.MostRounds || len(result.tuples) > mostRecursiveRows {
				return relation{failure: value.Error(fmt.Sprintf("a recursive query did not end within %d rounds and %d rows", tree.MostRounds, mostRecursiveRows))}
			}
			x.frames[n.Slot.ID].tuple = result.tuples[done]
			failure = cmp.Or(failure, x.generate(n.Args[1], add))
		}
	}
	result.failure = failure
	return result
}

func (x *Executor) group(n *plan.Node) (result relation) {
	type occurrence struct {
		group, aggregate int
		key              value.Value
	}
	var (
		places = map[string]int{}
		seen   = map[occurrence]bool{}
		key    []byte
	)
	place := func(keys []value.Value) int {
		key = key[:0]
		for _, v := range keys {
			if v.IsError() {
				result.failure = v
			}
			key = table.AppendValue(key, v.Key())
		}
		at, found := places[string(key)]
		if !found {
			at = len(result.tuples)
			places[string(key)] = at
			tuple := append(make([]value.Value, 0, n.Width+len(n.Aggregates)), keys...)
			for _, aggregate := range n.Aggregates {
				tuple = append(tuple, aggregate.Fold.Empty)
			}
			result.tuples = append(result.tuples, tuple)
		}
		return at
	}
	if n.Width == 0 {
		place(nil)
	}
	failure := x.generate(n.Args[0], func(input []value.Value) {
		at := place(input[:n.Width])
		for i, aggregate := range n.Aggregates {
			total, v := &result.tuples[at][n.Width+i], input[n.Width+i]
			if aggregate.Distinct {
				this := occurrence{at, i, v.Key()}
				if seen[this] {
					continue
				}
				seen[this] = true
			}
			if v.IsError() {
				*total = v
			} else if !v.IsNull() && !total.IsError() {
				*total = aggregate.Fold.Step(*total, v)
			}
		}
	})
	result.failure = cmp.Or(result.failure, failure)
	return result
}

func (x *Executor) top(n *plan.Node) (result relation) {
	failure := x.generate(n.Args[0], func(tuple []value.Value) {
		if at := slices.IndexFunc(tuple, value.Value.IsError); at >= 0 {
			result.failure = tuple[at]
		}
		result.tuples = append(result.tuples, tuple)
	})
	if failure = cmp.Or(result.failure, failure); failure.IsError() {
		return relation{failure: failure}
	}
	slices.SortStableFunc(result.tuples, tree.Ranking(n.Order, n.Width))
	result.tuples = slices.Clone(result.tuples[:min(int64(len(result.tuples)), n.Limit)])
	return result
}

package exec

import (
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// graph is a table read as directed edges. It may have diamonds and cycles.
type graph struct{ forwards, backwards edges }

// edges lead, in each row, from the value of one column to that of another.
type edges struct {
	from, to *table.Column
	meter    *work.Meter
}

func (x *Executor) graph(n *plan.Node) graph {
	from, to := x.snapshot.Column(n.Table, n.Edge.From), x.snapshot.Column(n.Table, n.Edge.To)
	return graph{forwards: edges{from, to, x.meter}, backwards: edges{to, from, x.meter}}
}

// descends computes a DescendsFrom that does not vary along the axis.
func (x *Executor) descends(n *plan.Node) value.Value {
	item, folder := x.eval(n.Args[0]), x.eval(n.Args[1])
	if same := plan.Comparing(value.Eq, item, folder); same != no || folder.IsNull() || item.IsNull() {
		return same
	}
	// One end may have far more behind it than the other, as the root of a tree has. So each gets a growing allowance in turn.
	g := x.graph(n)
	for most := 2 * fewRows; ; most *= 4 {
		if reached, whole := g.forwards.closure(newValueSet([]value.Value{item}), most); whole {
			return value.Bool(reached.has(folder))
		}
		if reached, whole := g.backwards.closure(newValueSet([]value.Value{folder}), most); whole {
			return value.Bool(reached.has(item))
		}
	}
}

// appendNext appends the values that one edge leads to from v.
func (e edges) appendNext(next []value.Value, v value.Value) []value.Value {
	var (
		codes [2]table.Code
		rows  [8]uint32
	)
	e.meter.Spend(2 * costOfLookup)
	for _, row := range e.from.AppendRows(rows[:0], e.from.AppendEqual(codes[:0], v)...) {
		if to := e.to.Value(row); !to.IsNull() {
			next = append(next, to)
		}
	}
	return next
}

// closure returns the starts and all that they lead to, by breadth-first search. It gives up when that is more than most.
func (e edges) closure(starts *valueSet, most int) (reached *valueSet, whole bool) {
	if starts.len() > most {
		return nil, false
	}
	reached = &valueSet{}
	for i := range starts.len() {
		reached.add(starts.at(i))
	}
	var next []value.Value
	for i := 0; i < reached.len(); i++ {
		if next = e.appendNext(next[:0], reached.at(i)); reached.len()+len(next) > most {
			return nil, false
		}
		for _, v := range next {
			reached.add(v)
		}
	}
	return reached, true
}

// finds reports whether the start, or something that it leads to, is wanted.
func (e edges) finds(start value.Value, wanted func(value.Value) bool) bool {
	var (
		reached valueSet
		buffer  [4]value.Value
	)
	reached.add(start)
	for i := 0; i < reached.len(); i++ {
		if wanted(reached.at(i)) {
			return true
		}
		for _, v := range e.appendNext(buffer[:0], reached.at(i)) {
			reached.add(v)
		}
	}
	return false
}

// loops reports whether the start leads into a cycle, by depth-first search.
func (e edges) loops(start value.Value) bool {
	// A visit is open while its value is on the path from the start.
	type visit struct {
		key  value.Value
		next []value.Value
	}
	path, isOpen := []visit{{next: []value.Value{start}}}, map[value.Value]bool{}
	for len(path) > 0 {
		last := &path[len(path)-1]
		if len(last.next) == 0 {
			isOpen[last.key], path = false, path[:len(path)-1]
			continue
		}
		v := last.next[0]
		last.next = last.next[1:]
		if open, seen := isOpen[v.Key()]; open {
			return true
		} else if !seen {
			isOpen[v.Key()], path = true, append(path, visit{v.Key(), e.appendNext(nil, v)})
		}
	}
	return false
}

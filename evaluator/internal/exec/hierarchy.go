package exec

import (
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// hierarchy walks a table along its parent column, which may form cycles.
type hierarchy struct {
	rows        *table.Table
	key, parent *table.Column
	meter       *work.Meter
}

func (x *Executor) hierarchy(under *plan.Node) hierarchy {
	rows := x.snapshot.Table(under.Table)
	return hierarchy{rows: rows, key: rows.Column(under.Keys[0]), parent: rows.Column(under.Column), meter: x.meter}
}

func (x *Executor) under(n *plan.Node) value.Value {
	item, folder := x.eval(n.Args[0]), x.eval(n.Args[1])
	if same := plan.Comparing(value.Eq, item, folder); same != no || folder.IsNull() {
		return same
	}
	key := folder.Key()
	return value.Bool(x.hierarchy(n).climb(item, func(v value.Value) bool { return v.Key() == key }))
}

// across visits the to column of the rows whose from column equals v.
func (h hierarchy) across(from, to *table.Column, v value.Value, visit func(value.Value)) {
	var (
		codes [2]table.Code
		rows  [8]uint32
	)
	h.meter.Spend(2 * costOfLookup)
	for _, row := range from.AppendRows(rows[:0], from.AppendEqual(codes[:0], v)...) {
		visit(to.Value(row))
	}
}

// climb reports whether the item or one of its ancestors is wanted. It finds cycles by Brent's method.
func (h hierarchy) climb(item value.Value, wanted func(value.Value) bool) bool {
	var landmark value.Value
	for steps := 1; !item.IsNull() && item != landmark; steps++ {
		if wanted(item) {
			return true
		}
		if steps&(steps-1) == 0 {
			landmark = item
		}
		child := item
		item = value.Value{}
		h.across(h.key, h.parent, child, func(parent value.Value) { item = parent })
	}
	return false
}

func (h hierarchy) ancestors(items *valueSet) *valueSet { return h.closure(items, h.key, h.parent) }

func (h hierarchy) descendants(items *valueSet) *valueSet { return h.closure(items, h.parent, h.key) }

func (h hierarchy) closure(items *valueSet, from, to *table.Column) *valueSet {
	reached := &valueSet{}
	for i := range items.len() {
		reached.add(items.at(i))
	}
	for i := 0; i < len(reached.list); i++ {
		h.across(from, to, reached.list[i], reached.add)
	}
	return reached
}

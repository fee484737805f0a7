package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// valuesOf returns the values that an expression takes over some rows of the axis.
func (x *Executor) valuesOf(n *plan.Node, rows *roaring.Bitmap) (values *valueSet, failed bool) {
	vars := x.openVars(n)
	x.meter.Spend(costOfGatheredRow.Each(int(rows.GetCardinality())))
	if n.Op == plan.Read && len(vars) == 1 {
		column := x.column(n.Var)
		codes := slices.DeleteFunc(column.CodesOf(rows), func(code table.Code) bool { return code <= table.Null })
		return &valueSet{column: column, codes: codes}, slices.Contains(codes, table.Failed)
	}
	defer x.unpin(vars)
	distinct := table.Classify(rows.ToArray(), x.columnsOf(vars)...).First
	list := make([]value.Value, len(distinct))
	for i, row := range distinct {
		x.pin(vars, row)
		list[i] = x.eval(n)
	}
	return newValueSet(list), slices.ContainsFunc(list, value.Value.IsError)
}

// valueSet holds values that are not NULL, some perhaps twice: as a list, or else as codes of a column.
type valueSet struct {
	list   []value.Value
	column *table.Column
	codes  []table.Code
	keys   map[value.Value]bool
}

func newValueSet(values []value.Value) *valueSet {
	return &valueSet{list: slices.DeleteFunc(values, value.Value.IsNull)}
}

func (s *valueSet) len() int { return len(s.list) + len(s.codes) }

func (s *valueSet) at(i int) value.Value {
	if s.column != nil {
		return s.column.Decode(s.codes[i])
	}
	return s.list[i]
}

func (s *valueSet) codesIn(column *table.Column) []table.Code {
	if s.column != nil {
		return column.Equals(s.column, s.codes)
	}
	codes := make([]table.Code, 0, len(s.list))
	for _, v := range s.list {
		codes = column.AppendEqual(codes, v)
	}
	return codes
}

func (s *valueSet) has(v value.Value) bool {
	key := v.Key()
	if s.keys == nil && s.column == nil && len(s.list) <= fewRows {
		return slices.ContainsFunc(s.list, func(listed value.Value) bool { return listed.Key() == key })
	}
	if s.keys == nil {
		s.keys = make(map[value.Value]bool, s.len())
		for i := range s.len() {
			s.keys[s.at(i).Key()] = true
		}
	}
	return s.keys[key]
}

// add is only for a set that is a list.
func (s *valueSet) add(v value.Value) {
	if v.IsNull() || s.has(v) {
		return
	}
	if s.list = append(s.list, v); s.keys != nil {
		s.keys[v.Key()] = true
	}
}

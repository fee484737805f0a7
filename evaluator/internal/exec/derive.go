package exec

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// compute derives something from nothing. The snapshot has all that it needs.
func (s *Snapshot) compute(derived *plan.Derived, meter *work.Meter) *entry {
	if derived.Kind == plan.GlobalValue {
		return &entry{global: s.Executor(derived.Plan, meter).eval(derived.Root)}
	}
	all := s.Table(derived.Row.Table).Rows()
	switch derived.Kind {
	case plan.OrderedIndex:
		return &entry{ordered: table.NewOrdered(s.ColumnsOf(derived.Row)[0], all)}
	case plan.ElementIndex:
		return &entry{elements: table.NewElements(s.ColumnsOf(derived.Row)[0], all, derived.Overlap.Terms.Of[derived.Side])}
	case plan.DerivedColumn, plan.GlobalValue:
	}
	rows := all.ToArray()
	values, which := s.valuesOver(derived, all, rows, meter)
	integers := slices.ContainsFunc(values, func(v value.Value) bool { return v.Kind == value.KindInt })
	load := table.LoadColumn(int64(len(rows)), integers)
	codes := make([]table.Code, len(values))
	for i, row := range rows {
		if codes[which[i]] == table.Absent {
			codes[which[i]] = load.Intern(values[which[i]])
		}
		load.Set(row, codes[which[i]])
	}
	return &entry{column: load.Finish(rows)}
}

// valuesOver evaluates a derived column in some rows, which are given both ways. The value of rows[i] is values[which[i]].
func (s *Snapshot) valuesOver(derived *plan.Derived, mask *roaring.Bitmap, rows []uint32, meter *work.Meter) (values []value.Value, which []uint32) {
	if !derived.Root.IsFormula() {
		classes := table.Classify(rows, s.ColumnsOf(derived.Row)...)
		values = make([]value.Value, len(classes.First))
		const classesInJob = 4096
		meter.Share((len(values)+classesInJob-1)/classesInJob, func(job int, meter *work.Meter) {
			x := s.Executor(derived.Plan, meter)
			for class := job * classesInJob; class < min(len(values), (job+1)*classesInJob); class++ {
				values[class] = x.valueAt(classes.First[class])
			}
		})
		return values, classes.Of
	}
	result := s.Executor(derived.Plan, meter).Over(mask)
	which = make([]uint32, len(rows))
	for verdict, found := range [...]*roaring.Bitmap{table.None, result.Held, result.Failed} {
		at := 0
		for row := range roaring.Values(found) {
			for rows[at] != row {
				at++
			}
			which[at] = uint32(verdict)
		}
	}
	return []value.Value{no, yes, value.Error("")}, which
}

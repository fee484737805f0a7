package evaluator

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// judge evaluates formulas in one snapshot, on one goroutine, and shares work between its calls.
// A failure in any of a formula's plans is the formula's, whatever the others say.
type judge struct {
	snapshot *exec.Snapshot
	machines map[*plan.Plan]*exec.Executor
}

func newJudge(snapshot *exec.Snapshot) *judge {
	return &judge{snapshot: snapshot, machines: map[*plan.Plan]*exec.Executor{}}
}

func (j *judge) machine(p *plan.Plan) *exec.Executor {
	if j.machines[p] == nil {
		j.machines[p] = j.snapshot.Executor(p)
	}
	return j.machines[p]
}

// allowed returns what is stored for a user, within some rows: nothing, unless the formula has terms.
func (j *judge) allowed(f *formula, user uint32, rows *roaring.Bitmap) exec.Rows {
	result := exec.Rows{Held: exec.None, Failed: exec.None}
	for _, term := range f.terms {
		result = term.addTo(result, rows, func(p *plan.Plan) exec.Rows { return j.machine(p).Allowed(user, rows) })
	}
	return result
}

// audience is allowed the other way round: the users for whom a row is stored.
func (j *judge) audience(terms []termHolding, row uint32) exec.Rows {
	result := exec.Rows{Held: exec.None, Failed: exec.None}
	for _, term := range terms {
		result = term.addTo(result, term.users, func(p *plan.Plan) exec.Rows { return j.machine(p).Audience(row, term.users) })
	}
	return result
}

// addTo widens a result by the part of all that passes each of the term's plans.
func (t *term) addTo(result exec.Rows, all *roaring.Bitmap, evaluate func(*plan.Plan) exec.Rows) exec.Rows {
	var held *roaring.Bitmap
	for _, p := range t.plans {
		rows := evaluate(p)
		if held == nil || held == all {
			held = rows.Held
		} else {
			held = exec.Intersect(held, rows.Held)
		}
		result.Failed = exec.Union(result.Failed, rows.Failed)
	}
	result.Held = exec.Union(result.Held, held)
	return result
}

// columnsRead lists the columns that the plans read of one of their two slots. Rows that agree in them fare alike.
func (j *judge) columnsRead(plans []*plan.Plan, slot func(*plan.Plan) *plan.Slot) (columns []*table.Column) {
	for _, p := range plans {
		for _, column := range j.snapshot.Columns(slot(p)) {
			if !slices.Contains(columns, column) {
				columns = append(columns, column)
			}
		}
	}
	return columns
}

func userSlot(p *plan.Plan) *plan.Slot { return p.User }
func rowSlot(p *plan.Plan) *plan.Slot  { return p.Row }

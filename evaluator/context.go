package evaluator

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// evalContext evaluates terms in one State, on one goroutine, and shares work between its calls.
// A failure in any of a formula's rules is the formula's, whatever the others say.
type evalContext struct {
	*State
	meter     *work.Meter
	executors map[*plan.Plan]*exec.Executor
}

// evaluating takes a nil meter for work that has no limit.
func (s *State) evaluating(meter *work.Meter) *evalContext {
	return &evalContext{State: s, meter: meter, executors: map[*plan.Plan]*exec.Executor{}}
}

func (c *evalContext) executor(p *plan.Plan) *exec.Executor {
	if c.executors[p] == nil {
		c.executors[p] = c.snapshot.Executor(p, c.meter).WithParts(c)
	}
	return c.executors[p]
}

// Parts and Used make an evalContext an exec.Keeper.
func (c *evalContext) Parts(of *plan.Family) *exec.Parts { return c.parts.Parts(of) }

func (c *evalContext) Used(kept bool) {
	// Only the work for questions has no meter.
	if reads := c.program.reads; c.meter == nil && kept {
		reads.Kept.Add(1)
	} else if c.meter == nil {
		reads.Evaluated.Add(1)
	}
}

// allowed joins a user's parts and index entries, within some rows. With no terms that gives no row.
func (c *evalContext) allowed(terms []*term, user uint32, rows *roaring.Bitmap) exec.Rows {
	result := exec.NoRows
	for _, term := range terms {
		result = term.addTo(result, rows, func(rule *plan.Rule) exec.Rows { return c.executor(rule.Allowed).Allowed(user, rows) })
	}
	return result
}

// audience is allowed the other way round: those of the users whom one of their terms allows a row.
func (c *evalContext) audience(groups []termGroup, row uint32) exec.Rows {
	result := exec.NoRows
	for _, group := range groups {
		result = group.addTo(result, group.users, func(rule *plan.Rule) exec.Rows { return c.executor(rule.Audience).Audience(row, group.users) })
	}
	return result
}

// addTo widens a result by the part of all that passes each of the term's rules.
func (t *term) addTo(result exec.Rows, all *roaring.Bitmap, evaluate func(*plan.Rule) exec.Rows) exec.Rows {
	held := all
	for _, rule := range t.rules {
		rows := evaluate(rule)
		if held == all {
			held = rows.Held
		} else {
			held = table.Intersect(held, rows.Held)
		}
		result.Failed = table.Union(result.Failed, rows.Failed)
	}
	result.Held = table.Union(result.Held, held)
	return result
}

// columnsRead lists the columns that some terms read of the users, and of the rows. Users who agree in theirs have the
// same set, and rows that agree in theirs have the same audience.
func (s *State) columnsRead(terms []*term) (ofUsers, ofRows []*table.Column) {
	add := func(columns []*table.Column, slot *plan.Slot) []*table.Column {
		for _, column := range s.snapshot.ColumnsOf(slot) {
			if !slices.Contains(columns, column) {
				columns = append(columns, column)
			}
		}
		return columns
	}
	ofUsers = []*table.Column{s.cohorts.membership}
	for _, rule := range rulesOf(terms) {
		ofUsers, ofRows = add(ofUsers, rule.Audience.User), add(ofRows, rule.Audience.Row)
	}
	return ofUsers, ofRows
}

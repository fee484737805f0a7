package delta

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// Side gives the verdicts before a change, or after it.
type Side struct {
	// Rows holds the rows that exist on this side. The two functions are asked only about those.
	Rows     *roaring.Bitmap
	Allowed  func(user uint32, rows *roaring.Bitmap) exec.Rows
	Audience func(row uint32, users *roaring.Bitmap) exec.Rows
	// Users who agree in UserColumns have the same verdicts, and so have rows that agree in RowColumns.
	UserColumns, RowColumns []*table.Column
}

// SideOf evaluates one rule in a snapshot.
func SideOf(s *exec.Snapshot, rule *plan.Rule, meter *work.Meter) Side {
	return Side{
		Rows:    s.Table(rule.Audience.Row.Table).Rows(),
		Allowed: s.Executor(rule.Allowed, meter).Allowed, Audience: s.Executor(rule.Audience, meter).Audience,
		UserColumns: s.ColumnsOf(rule.Audience.User), RowColumns: s.ColumnsOf(rule.Audience.Row),
	}
}

// Change adds and removes the same rows for some users.
type Change struct {
	// Failed says that these are the rows whose evaluation fails, and not the allowed ones.
	Failed                bool
	Users, Added, Removed *roaring.Bitmap
}

// Compare returns what differs in a rectangle. No two of its changes concern the same user, row and kind.
//
// It can go by user or by row, and no formula tells well which is less work. So it races the two, and always takes the
// next step of the one that looks nearer its end, going by what its steps have cost so far.
func Compare(before, after Side, area Rectangle, meter *work.Meter) []Change {
	was, is := table.Intersect(before.Rows, area.Rows), table.Intersect(after.Rows, area.Rows)
	byUser := newPass([]*roaring.Bitmap{area.Users}, before.UserColumns, after.UserColumns, func(users *roaring.Bitmap) []Change {
		return Between(users, before.Allowed(users.Minimum(), was), after.Allowed(users.Minimum(), is))
	})
	audience := func(of Side, row uint32) exec.Rows {
		if !of.Rows.Contains(row) {
			return exec.NoRows
		}
		return of.Audience(row, area.Users)
	}
	kinds := []*roaring.Bitmap{table.Subtract(was, is), table.Subtract(is, was), table.Intersect(was, is)}
	byRow := newPass(kinds, before.RowColumns, after.RowColumns, func(rows *roaring.Bitmap) (changes []Change) {
		// Seen from the rows, it is the users who are added and removed.
		for _, c := range Between(rows, audience(before, rows.Minimum()), audience(after, rows.Minimum())) {
			changes = appendChange(changes, Change{Failed: c.Failed, Users: c.Added, Added: rows, Removed: table.None})
			changes = appendChange(changes, Change{Failed: c.Failed, Users: c.Removed, Added: table.None, Removed: rows})
		}
		return changes
	})
	for {
		best := byUser
		if byRow.remaining() < byUser.remaining() {
			best = byRow
		}
		if best.step(meter) {
			return best.changes
		}
	}
}

// Between returns the changes that take some users from one result to another.
func Between(users *roaring.Bitmap, was, is exec.Rows) []Change {
	changes := appendChange(nil, Change{Users: users, Added: table.Subtract(is.Held, was.Held), Removed: table.Subtract(was.Held, is.Held)})
	return appendChange(changes, Change{
		Failed: true, Users: users, Added: table.Subtract(is.Failed, was.Failed), Removed: table.Subtract(was.Failed, is.Failed),
	})
}

func appendChange(changes []Change, change Change) []Change {
	if change.Users.IsEmpty() || change.Added.IsEmpty() && change.Removed.IsEmpty() {
		return changes
	}
	return append(changes, change)
}

// What a pass costs beside its evaluations.
const (
	costOfClassifying work.Units = 15 // for each member and column
	costOfClass       work.Units = 500
	// leastCostOfStep is what a step is taken to cost until one has been tried. It is low, so that none goes untried for long.
	leastCostOfStep = 2 * work.Microsecond
)

// pass goes along one side of a rectangle, a class of like members at a time.
type pass struct {
	members []*roaring.Bitmap
	columns []*table.Column
	visit   func(class *roaring.Bitmap) []Change
	size    int

	// classes is made by the first step, and done counts those that have been visited.
	classified bool
	classes    []*roaring.Bitmap
	done       int
	spent      work.Units
	changes    []Change
}

func newPass(members []*roaring.Bitmap, before, after []*table.Column, visit func(*roaring.Bitmap) []Change) *pass {
	p := &pass{members: members, visit: visit}
	for _, column := range slices.Concat(before, after) {
		if !slices.Contains(p.columns, column) {
			p.columns = append(p.columns, column)
		}
	}
	for _, each := range members {
		p.size += int(each.GetCardinality())
	}
	return p
}

func (p *pass) costOfClassifying() work.Units { return costOfClassifying.Each(p.size * len(p.columns)) }

// remaining estimates the work that is left.
func (p *pass) remaining() work.Units {
	switch {
	case p.done > 0:
		return (p.spent / work.Units(p.done)).Each(len(p.classes) - p.done)
	case p.classified:
		return leastCostOfStep.Each(len(p.classes))
	}
	// There are at least as many classes as values in one column, if the members are a fair sample.
	classes := 1
	for _, column := range p.columns {
		classes = max(classes, min(p.size, column.Distinct()))
	}
	return p.costOfClassifying() + (costOfClass + leastCostOfStep).Each(classes)
}

// step reports whether the pass has ended.
func (p *pass) step(meter *work.Meter) (ended bool) {
	if !p.classified {
		meter.Spend(p.costOfClassifying())
		for _, members := range p.members {
			p.classes = append(p.classes, table.Partition(members, p.columns...)...)
		}
		meter.Spend(costOfClass.Each(len(p.classes)))
		p.classified = true
		return len(p.classes) == 0
	}
	// Work that will not fit is better given up early. A few steps are a rough guide, hence the margin.
	const fewestToJudgeBy, margin = 4, 2
	if p.done >= fewestToJudgeBy {
		meter.Expect(p.remaining() / margin)
	}
	began := meter.Spent()
	meter.Spend(leastCostOfStep)
	p.changes = append(p.changes, p.visit(p.classes[p.done])...)
	p.done, p.spent = p.done+1, p.spent+meter.Spent()-began
	return p.done == len(p.classes)
}

package exec

import (
	"encoding/binary"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// What the executor's steps cost.
const (
	costOfNode        work.Units = 20
	costOfGatheredRow work.Units = 10
	costOfLookup      work.Units = 150
	costOfFilter      work.Units = 500
	costOfSearch      work.Units = 1500
)

// Executor evaluates one plan in one Snapshot, on one goroutine. It remembers sub-results between calls.
type Executor struct {
	plan     *plan.Plan
	snapshot *Snapshot
	// userSnapshot gives the user's own columns and the parameters. It is snapshot, except when a proposed row is judged.
	userSnapshot *Snapshot
	// meter and keeper may be nil.
	meter  *work.Meter
	keeper Keeper
	// changed is what a plan.Changed source ranges over.
	changed *roaring.Bitmap

	// frames is by slot, columns and pinned by variable.
	frames  []frame
	columns []*table.Column
	// pinned gives a variable of an axis one value for a while. It is table.Absent otherwise.
	pinned []table.Code
	// axis is the open slot, or nil while one value is computed.
	axis *plan.Slot

	memo memo
}

// frame is what a slot is bound to: a row of its table, or else a tuple.
type frame struct {
	row   uint32
	tuple []value.Value
}

// Executor prepares to evaluate a plan whose derived columns the snapshot has. The meter may be nil.
func (s *Snapshot) Executor(p *plan.Plan, meter *work.Meter) *Executor {
	return &Executor{
		plan: p, snapshot: s, userSnapshot: s, meter: meter,
		frames: make([]frame, p.Slots), columns: make([]*table.Column, p.Vars), pinned: make([]table.Code, p.Vars),
	}
}

// WithUsersOf has a new executor take the user's columns and the parameters from another snapshot.
func (x *Executor) WithUsersOf(s *Snapshot) *Executor {
	x.userSnapshot = s
	return x
}

// WithParts has a new executor read kept parts, where it would otherwise evaluate them.
func (x *Executor) WithParts(keeper Keeper) *Executor {
	x.keeper = keeper
	return x
}

// Over evaluates a plan that has no user over some rows.
func (x *Executor) Over(rows *roaring.Bitmap) Rows {
	x.axis = x.plan.Row
	return x.filter(x.plan.Root, rows)
}

// Allowed evaluates the plan for one user over some rows.
func (x *Executor) Allowed(user uint32, rows *roaring.Bitmap) Rows {
	x.frames[x.plan.User.ID].row = user
	return x.Over(rows)
}

// Audience evaluates the plan for one row over some users.
func (x *Executor) Audience(row uint32, users *roaring.Bitmap) Rows {
	x.frames[x.plan.Row.ID].row = row
	x.axis = x.plan.User
	return x.filter(x.plan.Root, users)
}

// Judge evaluates the plan for one user and one row. An error value says what went wrong.
func (x *Executor) Judge(user, row uint32) value.Value {
	x.frames[x.plan.User.ID].row = user
	return x.valueAt(row)
}

func (x *Executor) valueAt(row uint32) value.Value {
	x.frames[x.plan.Row.ID].row = row
	x.axis = nil
	return x.eval(x.plan.Root)
}

func (x *Executor) axisTable() *table.Table { return x.snapshotOf(x.axis).Table(x.axis.Table) }

func (x *Executor) snapshotOf(slot *plan.Slot) *Snapshot {
	if slot.IsUser {
		return x.userSnapshot
	}
	return x.snapshot
}

func (x *Executor) column(v *plan.Var) *table.Column {
	if x.columns[v.ID] == nil {
		x.columns[v.ID] = x.snapshotOf(v.Slot).Column(v.Slot.Table, v.Field)
	}
	return x.columns[v.ID]
}

func (x *Executor) code(v *plan.Var) table.Code {
	if code := x.pinned[v.ID]; code != table.Absent {
		return code
	}
	return x.column(v).Code(x.frames[v.Slot.ID].row)
}

func (x *Executor) read(v *plan.Var) value.Value {
	frame := &x.frames[v.Slot.ID]
	if v.Slot.Table == nil {
		return frame.tuple[v.Column]
	}
	code := x.code(v)
	if code == table.Failed && v.Derived != nil && x.pinned[v.ID] == table.Absent {
		return x.snapshotOf(v.Slot).Value(v.Derived, frame.row)
	}
	return x.column(v).Decode(code)
}

func (x *Executor) isOpen(v *plan.Var) bool {
	return v.Slot == x.axis && x.pinned[v.ID] == table.Absent
}

// varies reports whether n differs from one row of the axis to another.
func (x *Executor) varies(n *plan.Node) bool {
	for _, v := range n.Free {
		if x.isOpen(v) {
			return true
		}
	}
	return false
}

// along opens another axis, or none, and returns the one before.
func (x *Executor) along(axis *plan.Slot) (outer *plan.Slot) {
	outer, x.axis = x.axis, axis
	return outer
}

// bindings encodes what n's free variables hold, and which of them are open.
func (x *Executor) bindings(n *plan.Node) string {
	key := make([]byte, 0, 32)
	for _, v := range n.Free {
		switch {
		case x.isOpen(v):
			key = binary.AppendUvarint(key, uint64(table.Absent))
		case v.Slot.Table != nil:
			key = binary.AppendUvarint(key, uint64(x.code(v)))
		default:
			key = table.AppendValue(key, x.read(v))
		}
	}
	return string(key)
}

package exec

import (
	"encoding/binary"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// Machine evaluates one plan in one World, on one goroutine. It remembers sub-results between calls.
type Machine struct {
	plan  *plan.Plan
	world *World
	// userWorld gives the user's own columns. It is world, except when a proposed row is judged.
	userWorld *World
	// changed is what a plan.Changed source ranges over.
	changed *roaring.Bitmap

	// frames is by slot, columns and pinned by variable.
	frames  []frame
	columns []*table.Column
	// pinned gives a variable of an axis one value for a while. It is table.Absent otherwise.
	pinned []table.Code
	axis   *plan.Slot

	memory
	// auditing says that an Audience is being worked out, and samples is the mask that bySample last made.
	auditing bool
	samples  *roaring.Bitmap
	notes    *notebook
}

// frame is what a slot is bound to: a row of its table, or else a tuple.
type frame struct {
	row   uint32
	tuple []value.Value
}

// Machine prepares to evaluate a plan whose derived columns the world has.
func (w *World) Machine(p *plan.Plan) *Machine {
	return &Machine{
		plan: p, world: w, userWorld: w,
		frames: make([]frame, p.Slots), columns: make([]*table.Column, p.Vars), pinned: make([]table.Code, p.Vars),
	}
}

// WithUsersOf has a new machine take the user's columns and parameters from another world.
func (m *Machine) WithUsersOf(w *World) *Machine {
	m.userWorld = w
	return m
}

// Allowed evaluates the plan for one user over some rows.
func (m *Machine) Allowed(user uint32, rows *roaring.Bitmap) Rows {
	m.frames[m.plan.User.ID].row = user
	m.axis, m.sharing, m.auditing = m.plan.Row, true, false
	return m.filter(m.plan.Root, rows)
}

// Audience evaluates the plan for one row over some users.
func (m *Machine) Audience(row uint32, users *roaring.Bitmap) Rows {
	m.frames[m.plan.Row.ID].row = row
	m.axis, m.sharing, m.auditing = m.plan.User, false, m.userWorld == m.world
	return m.filter(m.plan.Root, users)
}

// Judge evaluates the plan for one user and one row. An error value says what went wrong.
func (m *Machine) Judge(user, row uint32) value.Value {
	m.frames[m.plan.User.ID].row = user
	return m.valueAt(row)
}

func (m *Machine) valueAt(row uint32) value.Value {
	m.frames[m.plan.Row.ID].row = row
	m.axis, m.auditing = nil, false
	return m.eval(m.plan.Root)
}

func (m *Machine) valuesAt(rows []uint32) []value.Value {
	values := make([]value.Value, len(rows))
	for i, row := range rows {
		values[i] = m.valueAt(row)
	}
	return values
}

func (m *Machine) worldOf(slot *plan.Slot) *World {
	if slot.IsUser {
		return m.userWorld
	}
	return m.world
}

func (m *Machine) column(v *plan.Var) *table.Column {
	if m.columns[v.ID] == nil {
		m.columns[v.ID] = m.worldOf(v.Slot).Column(v.Slot.Table, v.Field)
	}
	return m.columns[v.ID]
}

func (m *Machine) code(v *plan.Var) table.Code {
	if code := m.pinned[v.ID]; code != table.Absent {
		return code
	}
	return m.column(v).Code(m.frames[v.Slot.ID].row)
}

func (m *Machine) read(v *plan.Var) value.Value {
	frame := &m.frames[v.Slot.ID]
	if v.Slot.Table == nil {
		return frame.tuple[v.Column]
	}
	code := m.code(v)
	if code == table.Failed && v.Derived != nil && m.pinned[v.ID] == table.Absent {
		return m.worldOf(v.Slot).Compute(v.Derived, frame.row)
	}
	return m.column(v).Decode(code)
}

func (m *Machine) isOpen(v *plan.Var) bool { return v.Slot == m.axis && m.pinned[v.ID] == table.Absent }

// varies reports whether n differs from one row of the axis to another.
func (m *Machine) varies(n *plan.Node) bool {
	for _, v := range n.Free {
		if m.isOpen(v) {
			return true
		}
	}
	return false
}

// along opens another axis, or none, and returns the one before.
func (m *Machine) along(axis *plan.Slot) (outer *plan.Slot) {
	outer, m.axis = m.axis, axis
	return outer
}

// bindings encodes what n's free variables hold, and which of them are open.
func (m *Machine) bindings(n *plan.Node) string {
	key := make([]byte, 0, 32)
	for _, v := range n.Free {
		switch {
		case m.isOpen(v):
			key = binary.AppendUvarint(key, uint64(table.Absent))
		case v.Slot.Table != nil:
			key = binary.AppendUvarint(key, uint64(m.code(v)))
		default:
			key = table.AppendValue(key, m.read(v))
		}
	}
	return string(key)
}

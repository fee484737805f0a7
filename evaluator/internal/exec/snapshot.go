package exec

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// Snapshot is one version of the tables, with derived columns, globals and indexes that agree with it. It is immutable.
type Snapshot struct {
	Tables *table.Tables
	*contents
	// entries[i] holds the data of contents.order[i].
	entries []*entry
	// keys, if set, holds the rows of keysOf, the Keys of a family.
	keys   *table.Table
	keysOf *schema.Table
}

// contents says what a snapshot derives. It is shared by all the versions that derive the same.
type contents struct {
	// order lists each Derived after those that it needs.
	order      []*plan.Derived
	places     map[*plan.Derived]int
	indexes    map[indexKey]int
	readsClock bool
}

type indexKey struct {
	table schema.OID
	field plan.Field
	// overlap and side are zero for an ordered index.
	overlap string
	side    int
}

// entry has the one field that its Derived's Kind calls for.
type entry struct {
	column   *table.Column
	global   value.Value
	ordered  *table.Ordered
	elements *table.Elements
}

// NewSnapshot starts with nothing derived.
func NewSnapshot(tables *table.Tables) *Snapshot {
	return &Snapshot{Tables: tables, contents: &contents{}}
}

// Table returns a table that must be kept.
func (s *Snapshot) Table(of *schema.Table) *table.Table {
	if of == s.keysOf {
		return s.keys
	}
	return s.Tables.Table(of.OID)
}

// Column returns a field of a table, which the snapshot must have.
func (s *Snapshot) Column(of *schema.Table, field plan.Field) *table.Column {
	if field.Derived != nil {
		return s.entry(field.Derived).column
	}
	return s.Table(of).Column(field.Column)
}

func (s *Snapshot) entry(derived *plan.Derived) *entry {
	place, kept := s.places[derived]
	if !kept {
		panic("exec: a plan reads something that was not derived for it")
	}
	return s.entries[place]
}

// Columns returns some fields of a table.
func (s *Snapshot) Columns(of *schema.Table, fields []plan.Field) []*table.Column {
	columns := make([]*table.Column, len(fields))
	for i, field := range fields {
		columns[i] = s.Column(of, field)
	}
	return columns
}

// ColumnsOf returns the fields that a plan reads of one of its slots.
func (s *Snapshot) ColumnsOf(slot *plan.Slot) []*table.Column {
	return s.Columns(slot.Table, slot.Fields())
}

// Value returns a global, or a derived column's value in a row. Unlike a column's own, an error has its message.
func (s *Snapshot) Value(derived *plan.Derived, row uint32) value.Value {
	if derived.Kind == plan.GlobalValue {
		return s.entry(derived).global
	}
	if v := s.entry(derived).column.Value(row); !v.IsError() {
		return v
	}
	return s.Executor(derived.Plan, nil).valueAt(row)
}

// WithKeys returns the snapshot in which the plans of a family can be evaluated.
func (s *Snapshot) WithKeys(of *schema.Table, keys *table.Table) *Snapshot {
	with := *s
	with.keysOf, with.keys = of, keys
	return &with
}

// Keeping returns a snapshot that derives just what is wanted, and what that needs. It takes from the donors, which may
// belong to another policy, whatever has the same key there and rests on the same tables.
// begin, which may be nil, hears of each thing that must be computed, perhaps on several goroutines.
func (s *Snapshot) Keeping(ctx context.Context, wanted []*plan.Derived, begin func(of *schema.Table, done, total int), donors ...*Snapshot) (*Snapshot, error) {
	next := &Snapshot{Tables: s.Tables, contents: newContents(wanted)}
	next.entries = make([]*entry, len(next.order))
	donated := map[string]*entry{}
	for _, donor := range donors {
		for place, derived := range donor.order {
			if s.Agrees(donor, derived.Identity) {
				donated[derived.Key] = donor.entries[place]
			}
		}
	}
	// A round has all that can be computed at once, since what it needs is in earlier rounds.
	var (
		rounds      [][]int
		roundOf     = make([]int, len(next.order))
		done, total int
	)
	for place, derived := range next.order {
		if next.entries[place] = donated[derived.Key]; next.entries[place] != nil {
			continue
		}
		for _, need := range derived.Needs {
			roundOf[place] = max(roundOf[place], roundOf[next.places[need]])
		}
		if roundOf[place]++; roundOf[place] > len(rounds) {
			rounds = append(rounds, nil)
		}
		rounds[roundOf[place]-1], total = append(rounds[roundOf[place]-1], place), total+1
	}
	for _, round := range rounds {
		computed := make([]*entry, len(round))
		err := work.Parallel(len(round), func(i int) error {
			derived, meter := next.order[round[i]], work.NewMeter(ctx, work.Unlimited)
			if begin != nil && derived.Row != nil {
				begin(derived.Row.Table, done+i, total)
			}
			return meter.Run(func() { computed[i] = next.compute(derived, meter) })
		})
		if err != nil {
			return nil, err
		}
		for i, place := range round {
			next.entries[place] = computed[i]
		}
		done += len(round)
	}
	return next, nil
}

// Agrees reports whether all that something depends on is the very same in both snapshots.
func (s *Snapshot) Agrees(other *Snapshot, on plan.Identity) bool {
	return s.Tables.Same(other.Tables, on.Tables) && (s.Tables.Clock() == other.Tables.Clock() || !slices.Contains(on.Tables, plan.ClockOID))
}

// ReadsClock reports whether anything that the snapshot derives does.
func (s *Snapshot) ReadsClock() bool { return s.readsClock }

func newContents(wanted []*plan.Derived) *contents {
	c := &contents{places: map[*plan.Derived]int{}, indexes: map[indexKey]int{}}
	var add func(wanted []*plan.Derived)
	add = func(wanted []*plan.Derived) {
		for _, derived := range wanted {
			if _, listed := c.places[derived]; listed {
				continue
			}
			add(derived.Needs)
			if derived.Kind == plan.OrderedIndex || derived.Kind == plan.ElementIndex {
				c.indexes[keyOfIndex(derived.Root.Var, derived.Overlap, derived.Side)] = len(c.order)
			}
			c.readsClock = c.readsClock || derived.Root.Op == plan.Clock
			c.places[derived], c.order = len(c.order), append(c.order, derived)
		}
	}
	add(wanted)
	return c
}

func keyOfIndex(v *plan.Var, overlap *value.Func, side int) indexKey {
	key := indexKey{table: v.Slot.Table.OID, field: v.Field, side: side}
	if overlap != nil {
		key.overlap = overlap.Name
	}
	return key
}

// index returns an empty entry for an index that the snapshot lacks, or has not computed yet.
func (s *Snapshot) index(key indexKey) *entry {
	if place, kept := s.indexes[key]; kept && s.entries[place] != nil {
		return s.entries[place]
	}
	return &entry{}
}

// Fails reports whether a global is an error, or a derived column holds one.
func (s *Snapshot) Fails(derived *plan.Derived) bool {
	e := s.entry(derived)
	return e.global.IsError() || e.column != nil && e.column.Count(table.Failed) > 0
}

// Doubtful says where a rule's plan may fail: for these users on any row, and for any user on these rows.
func (s *Snapshot) Doubtful(p *plan.Plan) (users, rows *roaring.Bitmap) {
	users, rows = table.None, table.None
	anywhere := p.CanFail()
	for _, derived := range p.Derived {
		if !s.Fails(derived) {
			continue
		}
		e := s.entry(derived)
		anywhere = anywhere || derived.Kind == plan.GlobalValue
		for _, slot := range p.SlotsReading(derived) {
			switch slot {
			case p.User:
				users = table.Union(users, e.column.Rows(table.Failed))
			case p.Row:
				rows = table.Union(rows, e.column.Rows(table.Failed))
			default:
				anywhere = true
			}
		}
	}
	switch {
	case anywhere && len(p.User.Vars) == 0:
		return table.None, s.Table(p.Row.Table).Rows()
	case anywhere:
		return s.Table(p.User.Table).Rows(), table.None
	}
	return users, rows
}

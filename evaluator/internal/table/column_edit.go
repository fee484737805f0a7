package table

import (
	"sync"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// ColumnEdit is the next version of a column in the making.
type ColumnEdit struct {
	base *Column
	// draft is base until something changes.
	draft *Column
	owner *owner
}

// Edit starts a new version of the column.
func (c *Column) Edit() *ColumnEdit { return &ColumnEdit{base: c, draft: c, owner: new(owner)} }

func (e *ColumnEdit) writable() *Column {
	if e.draft == e.base {
		draft := *e.base
		e.draft = &draft
	}
	return e.draft
}

// Put gives a row a value.
func (e *ColumnEdit) Put(row uint32, v value.Value) {
	if old := e.draft.Code(row); old != Absent && (e.draft.Decode(old) == v || old == Failed && v.IsError()) {
		return
	}
	e.Remove(row)
	code := e.intern(v)
	e.draft.codes.set(e.owner, row, code)
	e.link(row, code)
}

func (e *ColumnEdit) intern(v value.Value) Code { return e.writable().dictionary.intern(e.owner, v) }

// link adds a row to the posting of a code that intern gave.
func (e *ColumnEdit) link(row uint32, code Code) {
	c := e.draft
	if p := e.open(code); p != nil {
		p.toggle(row, 1)
	} else if other := c.sole.get(uint32(code)); other == 0 {
		c.sole.set(e.owner, uint32(code), row+1)
		c.used++
	} else {
		c.sole.set(e.owner, uint32(code), 0)
		c.postings.set(e.owner, uint32(code), &posting{owner: e.owner, count: 2, list: []uint32{min(row, other-1), max(row, other-1)}})
	}
}

// Remove takes a row out, if it is there.
func (e *ColumnEdit) Remove(row uint32) {
	code := e.draft.Code(row)
	if code == Absent {
		return
	}
	e.writable().codes.set(e.owner, row, Absent)
	e.unlink(row, code)
}

// unlink takes a row out of a code's posting, and gives the code up with its last row.
func (e *ColumnEdit) unlink(row uint32, code Code) {
	c := e.draft
	if p := e.open(code); p != nil && p.count > 1 {
		p.toggle(row, -1)
		return
	}
	c.postings.set(e.owner, uint32(code), nil)
	c.sole.set(e.owner, uint32(code), 0)
	c.dictionary.release(e.owner, code)
	c.used--
}

func (e *ColumnEdit) clear() {
	e.draft = &Column{dictionary: dictionary{span: e.draft.dictionary.span, epoch: e.draft.dictionary.epoch + 1}}
}

// open returns the code's posting, if it has one, ready to be changed.
func (e *ColumnEdit) open(code Code) *posting {
	p := e.draft.postings.get(uint32(code))
	if p != nil && p.owner != e.owner {
		p = p.copyFor(e.owner)
		e.draft.postings.set(e.owner, uint32(code), p)
	}
	return p
}

// Commit ends the edit. It returns the column that it began with when nothing changed.
func (e *ColumnEdit) Commit() *Column {
	if e.draft != e.base {
		e.draft.samples = sync.OnceValue(e.draft.findSamples)
	}
	return e.draft
}

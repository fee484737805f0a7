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
	c := e.writable()
	code := c.dictionary.intern(e.owner, v)
	c.codes.set(e.owner, row, code)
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
	c := e.writable()
	c.codes.set(e.owner, row, Absent)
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

package table

import (
	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// ColumnEdit is the next version of a column in the making.
type ColumnEdit struct {
	base *Column
	// draft is base until something changes.
	draft  *Column
	owner  *owner
	opened []*posting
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
		p.add(row)
	} else if other := c.sole.get(uint32(code)); other == 0 {
		c.sole.set(e.owner, uint32(code), row+1)
	} else {
		c.sole.set(e.owner, uint32(code), 0)
		e.adopt(code, &posting{owner: e.owner, count: 2, list: []uint32{min(row, other-1), max(row, other-1)}})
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
		p.remove(row)
		return
	}
	c.postings.set(e.owner, uint32(code), nil)
	c.sole.set(e.owner, uint32(code), 0)
	c.dictionary.release(e.owner, code)
}

func (e *ColumnEdit) clear() {
	e.draft = &Column{dictionary: dictionary{epoch: e.draft.dictionary.epoch + 1}}
}

// open returns the code's posting, if it has one, ready to be changed.
func (e *ColumnEdit) open(code Code) *posting {
	p := e.draft.postings.get(uint32(code))
	if p != nil && p.owner != e.owner {
		p = p.copyFor(e.owner)
		e.adopt(code, p)
	}
	return p
}

func (e *ColumnEdit) adopt(code Code, p *posting) {
	e.draft.postings.set(e.owner, uint32(code), p)
	e.opened = append(e.opened, p)
}

// Commit ends the edit. It returns the column that it began with when nothing changed.
func (e *ColumnEdit) Commit() *Column {
	for _, p := range e.opened {
		if p.bitmap != nil {
			seal(p.bitmap)
		}
	}
	return e.draft
}

// ColumnLoad fills a new column, and indexes it once at the end.
type ColumnLoad struct {
	column Column
	owner  *owner
}

// LoadColumn starts a column that is expected to hold that many distinct values, or at least that many.
func LoadColumn(distinct int) *ColumnLoad {
	l := &ColumnLoad{owner: new(owner)}
	l.column.dictionary.reserve(l.owner, uint32(distinct))
	return l
}

// Intern returns the code of a value, which some row must then be given.
func (l *ColumnLoad) Intern(v value.Value) Code { return l.column.dictionary.intern(l.owner, v) }

// Set gives a row its code.
func (l *ColumnLoad) Set(row uint32, code Code) { l.column.codes.set(l.owner, row, code) }

// Finish indexes the column by a counting sort of rows, which lists, ascending, all that were set.
func (l *ColumnLoad) Finish(rows []uint32) *Column {
	c := &l.column
	ends := make([]uint32, c.dictionary.limit()+1)
	for _, row := range rows {
		ends[c.Code(row)+1]++
	}
	for code := 1; code < len(ends); code++ {
		ends[code] += ends[code-1]
	}
	sorted := make([]uint32, len(rows))
	for _, row := range rows {
		code := c.Code(row)
		sorted[ends[code]] = row
		ends[code]++
	}
	start := uint32(0)
	for code, end := range ends[:len(ends)-1] {
		switch held := sorted[start:end]; {
		case len(held) == 1:
			c.sole.set(l.owner, uint32(code), held[0]+1)
		case len(held) > listLimit:
			c.postings.set(l.owner, uint32(code), &posting{count: len(held), bitmap: seal(roaring.BitmapOf(held...))})
		case len(held) > 1:
			c.postings.set(l.owner, uint32(code), &posting{count: len(held), list: append([]uint32(nil), held...)})
		}
		start = end
	}
	return c
}

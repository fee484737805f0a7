package table

import (
	"sync"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// ColumnLoad fills a new column, and indexes it once at the end.
type ColumnLoad struct {
	column Column
	owner  *owner
}

// LoadColumn starts a column of about that many rows. integers says that its values are likely to be integers.
func LoadColumn(rows int64, integers bool) *ColumnLoad {
	l := &ColumnLoad{owner: new(owner)}
	if integers {
		// Work on a column can take time in step with its highest code, so the span follows the table's size.
		l.column.dictionary.span = uint32(min(4096+8*max(rows, 0), 1<<30))
	}
	return l
}

// Intern returns the code of a value, which some row must then be given.
func (l *ColumnLoad) Intern(v value.Value) Code { return l.column.dictionary.intern(l.owner, v) }

// Set gives a row its code.
func (l *ColumnLoad) Set(row uint32, code Code) { l.column.codes.set(l.owner, row, code) }

// Finish indexes the column. rows lists, ascending, all that were set.
func (l *ColumnLoad) Finish(rows []uint32) *Column {
	reader := l.column.cursor()
	return l.index(rows, func(i int) Code { return reader.at(rows[i]) })
}

// index makes the postings by a counting sort. rows ascend, and codeOf gives the code that goes with each.
func (l *ColumnLoad) index(rows []uint32, codeOf func(i int) Code) *Column {
	c := &l.column
	ends := make([]uint32, c.dictionary.limit()+1)
	for i := range rows {
		ends[codeOf(i)+1]++
	}
	for code := 1; code < len(ends); code++ {
		ends[code] += ends[code-1]
	}
	sorted := make([]uint32, len(rows))
	for i, row := range rows {
		code := codeOf(i)
		sorted[ends[code]] = row
		ends[code]++
	}
	start := uint32(0)
	for code, end := range ends[:len(ends)-1] {
		switch held := sorted[start:end]; {
		case len(held) == 1:
			c.sole.set(l.owner, uint32(code), held[0]+1)
		case len(held) > listLimit:
			c.postings.set(l.owner, uint32(code), &posting{count: len(held), base: FromSorted(held)})
		case len(held) > 1:
			c.postings.set(l.owner, uint32(code), &posting{count: len(held), list: append([]uint32(nil), held...)})
		}
		if end > start {
			c.used++
		}
		start = end
	}
	c.samples = sync.OnceValue(c.findSamples)
	return c
}

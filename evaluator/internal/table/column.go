package table

import (
	"iter"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// Column maps rows to values and values to rows. The bitmaps that it returns are read-only.
type Column struct {
	codes      vector[Code]
	dictionary dictionary
	// A code in use has either sole, its only row plus one, or postings.
	sole     vector[uint32]
	postings vector[*posting]
	// used counts the codes in use.
	used int
	// samples is nil only in an empty column.
	samples func() *roaring.Bitmap
}

// Code returns the code of a row's value.
func (c *Column) Code(row uint32) Code { return c.codes.get(row) }

// Decode returns the value that a code stands for.
func (c *Column) Decode(code Code) value.Value { return c.dictionary.value(code) }

// Value returns a row's value.
func (c *Column) Value(row uint32) value.Value { return c.Decode(c.Code(row)) }

// Distinct counts the column's values, NULL among them.
func (c *Column) Distinct() int { return c.used }

// Spread is the cost of going through Codes.
func (c *Column) Spread() int { return c.dictionary.limit() }

// Codes yields each code that some row holds.
func (c *Column) Codes() iter.Seq[Code] {
	return func(yield func(Code) bool) {
		for code := Null; int(code) < c.dictionary.limit(); code++ {
			if c.Count(code) > 0 && !yield(code) {
				return
			}
		}
	}
}

// Samples returns one row for each of the column's values. It is made on first use, at the cost of going through Codes.
func (c *Column) Samples() *roaring.Bitmap {
	if c.samples == nil {
		return roaring.New()
	}
	return c.samples()
}

func (c *Column) findSamples() *roaring.Bitmap {
	rows := make([]uint32, 0, c.used)
	for code := range c.Codes() {
		switch p := c.postings.get(uint32(code)); {
		case p == nil:
			rows = append(rows, c.sole.get(uint32(code))-1)
		case p.base == nil:
			rows = append(rows, p.list[0])
		default:
			rows = append(rows, p.bitmap().Minimum())
		}
	}
	return FromUnsorted(rows)
}

// AppendEqual appends the codes of the values that equal v in SQL. They may be out of use.
func (c *Column) AppendEqual(codes []Code, v value.Value) []Code {
	return c.dictionary.appendEqual(codes, v)
}

// Count returns how many rows hold the codes.
func (c *Column) Count(codes ...Code) (count int) {
	for _, code := range codes {
		if p := c.postings.get(uint32(code)); p != nil {
			count += p.count
		} else if c.sole.get(uint32(code)) != 0 {
			count++
		}
	}
	return count
}

// AppendRows appends the rows that hold the codes, ascending.
func (c *Column) AppendRows(rows []uint32, codes ...Code) []uint32 {
	start := len(rows)
	for _, code := range codes {
		switch p := c.postings.get(uint32(code)); {
		case p == nil:
			if row := c.sole.get(uint32(code)); row != 0 {
				rows = append(rows, row-1)
			}
		case p.base == nil:
			rows = append(rows, p.list...)
		default:
			rows = append(rows, p.bitmap().ToArray()...)
		}
	}
	if len(codes) > 1 {
		slices.Sort(rows[start:])
	}
	return rows
}

// Rows returns the rows that hold the codes.
func (c *Column) Rows(codes ...Code) *roaring.Bitmap {
	var all gathering
	for _, code := range codes {
		if p := c.postings.get(uint32(code)); p != nil {
			all.add(p)
		} else if row := c.sole.get(uint32(code)); row != 0 {
			all.loose = append(all.loose, row-1)
		}
	}
	return all.bitmap()
}

// Changed returns the rows whose value differs in later, a descendant of c, or that only one of them has.
func (c *Column) Changed(later *Column) *roaring.Bitmap {
	if c == later {
		return None
	}
	return c.compare(later, c.dictionary.epoch == later.dictionary.epoch)
}

// Differs is Changed for a column that was made apart from c.
func (c *Column) Differs(other *Column) *roaring.Bitmap { return c.compare(other, false) }

// compare takes equal codes for equal values only if they have the same meanings in both columns.
func (c *Column) compare(later *Column, sameMeanings bool) *roaring.Bitmap {
	var changed []uint32
	unsharedPages(&c.codes, &later.codes, func(first uint32, before, after *[pageSize]Code) {
		for i, was := range before {
			is := after[i]
			differs := was != is
			if (differs || !sameMeanings) && was >= firstCode && is >= firstCode {
				differs = c.Decode(was) != later.Decode(is)
			}
			if differs {
				changed = append(changed, first+uint32(i))
			}
		}
	})
	return FromUnsorted(changed)
}

package table

import (
	"cmp"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/bits-and-blooms/bitset"
)

// Rough costs in nanoseconds. They choose between two ways to the same answer.
const (
	costOfProbe     = 3
	costOfList      = 150
	costOfListedRow = 20
	costOfBitmapRow = 1
	costOfBitmap    = 1000
)

// indexCostsLess reports whether looking the codes up would cost less than the budget.
func (c *Column) indexCostsLess(codes []Code, budget int) bool {
	for _, code := range codes {
		switch p := c.postings.get(uint32(code)); {
		case p == nil:
			budget -= costOfListedRow
		case p.base == nil:
			budget -= costOfList + costOfListedRow*p.count
		default:
			budget -= costOfBitmap + costOfBitmapRow*p.count
		}
		if budget < 0 {
			return false
		}
	}
	return true
}

// Select returns the rows of mask that hold one of the codes, from the index or by reading the mask, whichever is cheaper.
func (c *Column) Select(codes []Code, mask *roaring.Bitmap) *roaring.Bitmap {
	size := int(mask.GetCardinality())
	if c.indexCostsLess(codes, costOfProbe*size+c.Spread()/64) {
		return roaring.And(c.Rows(codes...), mask)
	}
	wanted := bitset.New(uint(c.Spread()))
	for _, code := range codes {
		wanted.Set(uint(code))
	}
	if c.Spread()*costOfProbe < size && (c.used-int(wanted.Count()))*4 < c.used {
		// Nearly every value is wanted, as it is below a negation: it is less work to find the rest.
		var rest []Code
		for code := range c.Codes() {
			if !wanted.Test(uint(code)) {
				rest = append(rest, code)
			}
		}
		if len(rest)*2 < c.used {
			return roaring.AndNot(mask, c.Select(rest, mask))
		}
	}
	rows, release := borrowRows(mask)
	defer release()
	kept, reader := 0, c.cursor()
	for _, row := range rows {
		rows[kept] = row
		if wanted.Test(uint(reader.at(row))) {
			kept++
		}
	}
	return FromSorted(rows[:kept])
}

var rowLists = sync.Pool{New: func() any { return new([]uint32) }}

// borrowRows lists a bitmap's rows in memory that is used again after release.
func borrowRows(bitmap *roaring.Bitmap) (rows []uint32, release func()) {
	list, size := rowLists.Get().(*[]uint32), int(bitmap.GetCardinality())
	*list = slices.Grow((*list)[:0], size)[:size]
	return *bitmap.ToExistingArray(list), func() { rowLists.Put(list) }
}

// cursor reads the codes of ascending rows, and finds each page once.
type cursor struct {
	codes *vector[Code]
	page  *[pageSize]Code
	first uint32
}

func (c *Column) cursor() cursor { return cursor{codes: &c.codes, first: 1} }

func (c *cursor) at(row uint32) Code {
	if row&^(pageSize-1) != c.first {
		c.turnTo(row)
	}
	return c.page[uint8(row)]
}

func (c *cursor) turnTo(row uint32) {
	c.first, c.page = row&^(pageSize-1), cmp.Or(c.codes.page(row), &noPage)
}

// CodesOf returns the codes that some rows hold, each once.
func (c *Column) CodesOf(held *roaring.Bitmap) []Code {
	rows, release := borrowRows(held)
	defer release()
	codes, reader, ascending := make([]Code, 0, len(rows)), c.cursor(), true
	for _, row := range rows {
		if code, count := reader.at(row), len(codes); count == 0 || code != codes[count-1] {
			codes, ascending = append(codes, code), ascending && (count == 0 || code > codes[count-1])
		}
	}
	switch {
	case ascending:
		return codes
	case c.Spread()/64 > len(codes):
		slices.Sort(codes)
		return slices.Compact(codes)
	}
	seen := bitset.New(uint(c.Spread()))
	return slices.DeleteFunc(codes, func(code Code) bool {
		repeated := seen.Test(uint(code))
		seen.Set(uint(code))
		return repeated
	})
}

// Equals returns the codes of the values that equal those of another column's codes.
func (c *Column) Equals(other *Column, codes []Code) []Code {
	equal, ours := make([]Code, 0, len(codes)), &c.dictionary
	for _, code := range codes {
		if ours.size > 0 || code < firstCode || code >= other.dictionary.firstStored() {
			equal = ours.appendEqual(equal, other.Decode(code))
		} else if code < firstCode+Code(ours.highest) { // a small integer is the same code in both
			equal = append(equal, code)
		}
	}
	return equal
}

// Classes sorts rows by the values that they hold in some columns.
type Classes struct {
	// Of gives the class of each row. First gives the first row of each class.
	Of, First []uint32
}

// Classify puts two rows in one class when they agree in every column.
func Classify(rows []uint32, columns ...*Column) Classes {
	classes := Classes{Of: make([]uint32, len(rows)), First: rows[:min(1, len(rows))]}
	for _, column := range columns {
		if len(classes.First) < len(rows) {
			classes.First = column.refine(rows, classes)
		}
	}
	return classes
}

// refine splits the classes by this column, in place, and returns their new first rows.
func (c *Column) refine(rows []uint32, classes Classes) (first []uint32) {
	width := uint64(c.dictionary.limit())
	var (
		dense  []uint32
		sparse map[uint64]uint32
	)
	if pairs := uint64(len(classes.First)) * width; pairs <= 32*uint64(len(rows)) {
		dense = make([]uint32, pairs)
	} else {
		sparse = make(map[uint64]uint32, min(len(rows), 1024))
	}
	for i, row := range rows {
		pair := uint64(classes.Of[i])*width + uint64(c.Code(row))
		var count uint32
		if dense != nil {
			if dense[pair] == 0 {
				first = append(first, row)
				dense[pair] = uint32(len(first))
			}
			count = dense[pair]
		} else if count = sparse[pair]; count == 0 {
			first = append(first, row)
			count = uint32(len(first))
			sparse[pair] = count
		}
		classes.Of[i] = count - 1
	}
	return first
}

// fewValues is as many as are quicker to find in the index than by reading the rows.
const fewValues = 8

// Partition splits rows into the largest sets that agree in every column.
func Partition(rows *roaring.Bitmap, columns ...*Column) []*roaring.Bitmap {
	if rows.IsEmpty() {
		return nil
	}
	if len(columns) == 0 {
		return []*roaring.Bitmap{rows}
	}
	if c := columns[0]; len(columns) == 1 && c.Spread() < int(rows.GetCardinality()) && c.used <= fewValues {
		var parts []*roaring.Bitmap
		unplaced := rows.GetCardinality()
		for code := range c.Codes() {
			if part := roaring.And(c.Rows(code), rows); !part.IsEmpty() {
				parts, unplaced = append(parts, part), unplaced-part.GetCardinality()
			}
		}
		if unplaced == 0 {
			return parts
		}
	}
	listed, release := borrowRows(rows)
	defer release()
	classes := Classify(listed, columns...)
	sizes := make([]int, len(classes.First))
	for _, class := range classes.Of {
		sizes[class]++
	}
	members, room := make([][]uint32, len(sizes)), make([]uint32, len(listed))
	for class, size := range sizes {
		members[class], room = room[:0], room[size:]
	}
	for i, row := range listed {
		members[classes.Of[i]] = append(members[classes.Of[i]], row)
	}
	parts := make([]*roaring.Bitmap, len(members))
	for class, rows := range members {
		parts[class] = FromSorted(rows)
	}
	return parts
}

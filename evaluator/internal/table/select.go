package table

import (
	"cmp"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/bits-and-blooms/bitset"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// What the steps of a look-up cost. They choose between two ways to the same answer.
const (
	costOfProbe     work.Units = 8 // reading the code of one row
	costOfDecode    work.Units = 60
	costOfList      work.Units = 150
	costOfListedRow work.Units = 8
	costOfBitmap    work.Units = 1000
	costOfBitmapRow work.Units = 2
)

// indexCost is the cost of looking the codes up. It stops counting once that is past a limit.
func (c *Column) indexCost(codes []Code, limit work.Units) (cost work.Units) {
	for i := 0; i < len(codes) && cost <= limit; i++ {
		switch p := c.postings.get(uint32(codes[i])); {
		case p == nil:
			cost += 3 * costOfListedRow
		case p.base == nil:
			cost += costOfList + costOfListedRow.Each(p.count)
		case len(codes) == 1:
			cost += costOfBitmap // it is ready as it is
		default:
			cost += costOfBitmap + costOfBitmapRow.Each(p.count)
		}
	}
	return cost
}

// Select returns the rows of mask that hold one of the codes, from the index or by reading the mask, whichever is cheaper.
// all is the rows of the column.
func (c *Column) Select(codes []Code, mask, all *roaring.Bitmap, meter *work.Meter) *roaring.Bitmap {
	switch {
	case len(codes) == 0:
		return None
	case c.used == 1 && c.Count(codes...) > 0:
		return mask
	}
	size := int(mask.GetCardinality())
	scanCost := costOfProbe.Each(size + c.Spread()/256)
	if len(codes) == 1 {
		scanCost = costOfProbe.Each(size)
	}
	if cost := c.indexCost(codes, scanCost); cost <= scanCost {
		if meter.Spend(cost); mask == all {
			return c.Rows(codes...)
		}
		meter.Spend(costOfBitmapRow.Each(min(size, c.Count(codes...))))
		return Intersect(c.Rows(codes...), mask)
	}
	if len(codes) == 1 {
		meter.Spend(scanCost)
		return c.scan(mask, func(code Code) bool { return code == codes[0] })
	}
	wanted := bitset.New(uint(c.Spread()))
	for _, code := range codes {
		wanted.Set(uint(code))
	}
	if c.Spread()*4 < size && (c.used-int(wanted.Count()))*4 < c.used {
		// Nearly every value is wanted, as it is below a negation: it is less work to find the rest.
		var rest []Code
		for code := range c.Codes() {
			if !wanted.Test(uint(code)) {
				rest = append(rest, code)
			}
		}
		if meter.Spend(costOfProbe.Each(c.Spread())); len(rest)*2 < c.used {
			return Subtract(mask, c.Select(rest, mask, all, meter))
		}
	}
	meter.Spend(scanCost)
	return c.scan(mask, func(code Code) bool { return wanted.Test(uint(code)) })
}

// Test returns the rows of mask whose value passes a test, by reading each. NULL and errors do not pass.
func (c *Column) Test(mask *roaring.Bitmap, meter *work.Meter, test func(value.Value) bool) *roaring.Bitmap {
	meter.Spend((costOfProbe + costOfDecode).Each(int(mask.GetCardinality())))
	return c.scan(mask, func(code Code) bool { return code >= firstCode && test(c.Decode(code)) })
}

func (c *Column) scan(mask *roaring.Bitmap, wanted func(Code) bool) *roaring.Bitmap {
	rows, release := borrowRows(mask)
	defer release()
	// The codes of a run of rows are read before any is tested, so that their cache misses overlap.
	var codes [pageSize]Code
	kept, reader := 0, c.cursor()
	for run := range slices.Chunk(rows, len(codes)) {
		for i, row := range run {
			codes[i] = reader.at(row)
		}
		for i, row := range run {
			if rows[kept] = row; wanted(codes[i]) {
				kept++
			}
		}
	}
	if kept == len(rows) {
		return mask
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

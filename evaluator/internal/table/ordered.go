package table

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// leafSize is how many rows a leaf of an Ordered starts with. It splits at twice that.
const leafSize = 1024

// Ordered is an immutable index of a column's rows in the order of their values: a B-tree of two levels.
// The rows in a range of values are then the rows between two ranks.
type Ordered struct {
	column *Column
	// leaves hold every row whose value is neither NULL nor an error, by value and then by ordinal. None is empty.
	leaves [][]uint32
	// ends[i] is the rank after the last row of leaves[i].
	ends []int
}

// Span is the ranks from From up to, and not including, To.
type Span struct{ From, To int }

// Len counts the rows in the span.
func (s Span) Len() int { return max(0, s.To-s.From) }

// Intersect returns the ranks that are in both spans.
func (s Span) Intersect(other Span) Span { return Span{max(s.From, other.From), min(s.To, other.To)} }

// Unshared returns the ranks that are in just one of two spans, which begin or end together.
func (s Span) Unshared(other Span) Span {
	if s.From == other.From {
		return Span{min(s.To, other.To), max(s.To, other.To)}
	}
	return Span{min(s.From, other.From), max(s.From, other.From)}
}

// Column returns the version of the column that the index is of.
func (o *Ordered) Column() *Column { return o.column }

// NewOrdered indexes a column, whose rows are given.
func NewOrdered(column *Column, all *roaring.Bitmap) *Ordered {
	rows := slices.DeleteFunc(all.ToArray(), func(row uint32) bool { return column.Code(row) < firstCode })
	if numbers, plain := plainNumbers(column, rows); plain {
		rows = radixSort(numbers, rows)
	} else {
		sortByValue(column, rows)
	}
	o := &Ordered{column: column}
	for leaf := range slices.Chunk(rows, leafSize) {
		o.leaves = append(o.leaves, leaf)
	}
	o.rank()
	return o
}

// plainNumbers returns numbers that are in the order of the rows' values, if all of those are of one kind and scale
// that a number orders.
func plainNumbers(column *Column, rows []uint32) (numbers []uint64, plain bool) {
	if len(rows) == 0 {
		return nil, true
	}
	first := column.Value(rows[0])
	if !slices.Contains([]value.Kind{value.KindBool, value.KindInt, value.KindTime, value.KindEnum, value.KindDecimal}, first.Kind) {
		return nil, false
	}
	numbers = make([]uint64, len(rows))
	for i, row := range rows {
		v := column.Value(row)
		if v.Kind != first.Kind || v.Scale != first.Scale {
			return nil, false
		}
		numbers[i] = uint64(v.N) ^ 1<<63
	}
	return numbers, true
}

// radixSort orders rows by their numbers, and keeps the order of those with equal ones. It overwrites both slices.
func radixSort(numbers []uint64, rows []uint32) []uint32 {
	const digitBits = 11
	if slices.IsSorted(numbers) {
		return rows
	}
	lowest := slices.Min(numbers)
	width := bits.Len64(slices.Max(numbers) - lowest)
	otherNumbers, otherRows := make([]uint64, len(rows)), make([]uint32, len(rows))
	for shift := 0; shift < width; shift += digitBits {
		digit := func(number uint64) uint64 { return (number - lowest) >> shift & (1<<digitBits - 1) }
		var starts [1<<digitBits + 1]int
		for _, number := range numbers {
			starts[digit(number)+1]++
		}
		for i := 1; i < len(starts); i++ {
			starts[i] += starts[i-1]
		}
		for i, number := range numbers {
			at := &starts[digit(number)]
			otherNumbers[*at], otherRows[*at] = number, rows[i]
			*at++
		}
		numbers, otherNumbers, rows, otherRows = otherNumbers, numbers, otherRows, rows
	}
	return rows
}

// sortByValue orders ascending rows by comparing each distinct value, which works for every type.
func sortByValue(column *Column, rows []uint32) {
	classes := Classify(rows, column)
	values, order := make([]value.Value, len(classes.First)), make([]int, len(classes.First))
	for class, row := range classes.First {
		values[class], order[class] = column.Value(row), class
	}
	slices.SortFunc(order, func(a, b int) int { return value.Compare(values[a], values[b]) })
	ranks := make([]uint64, len(order))
	for i := 1; i < len(order); i++ {
		// Values that are equal but print differently, as 1.0 and 1.00 do, share a rank.
		if ranks[order[i]] = ranks[order[i-1]]; value.Compare(values[order[i-1]], values[order[i]]) != 0 {
			ranks[order[i]]++
		}
	}
	numbers := make([]uint64, len(rows))
	for i := range rows {
		numbers[i] = ranks[classes.Of[i]]
	}
	copy(rows, radixSort(numbers, rows))
}

func (o *Ordered) rank() {
	o.ends = make([]int, len(o.leaves))
	end := 0
	for i, leaf := range o.leaves {
		end += len(leaf)
		o.ends[i] = end
	}
}

func (o *Ordered) len() int {
	if len(o.ends) == 0 {
		return 0
	}
	return o.ends[len(o.ends)-1]
}

// search finds the first row that is past some point. With none, it gives the end of the last leaf.
func (o *Ordered) search(past func(row uint32) bool) (leaf, offset int) {
	leaf = sort.Search(len(o.leaves)-1, func(i int) bool { return past(o.leaves[i][len(o.leaves[i])-1]) })
	rows := o.leaves[leaf]
	return leaf, sort.Search(len(rows), func(i int) bool { return past(rows[i]) })
}

// Span returns the ranks of the rows for which "value op bound" holds. op is one of <, <=, > and >=, and bound is not NULL.
func (o *Ordered) Span(op value.Op, bound value.Value) Span {
	if len(o.leaves) == 0 {
		return Span{}
	}
	upper := op == value.Gt || op == value.Ge
	leaf, offset := o.search(func(row uint32) bool { return op.Holds(o.column.Value(row), bound) == upper })
	rank := o.ends[leaf] - len(o.leaves[leaf]) + offset
	if upper {
		return Span{rank, o.len()}
	}
	return Span{0, rank}
}

// Rows returns the rows in a span.
func (o *Ordered) Rows(span Span) *roaring.Bitmap {
	var lists [][]uint32
	for i := sort.SearchInts(o.ends, span.From+1); span.From < span.To; i++ {
		start := o.ends[i] - len(o.leaves[i])
		lists = append(lists, o.leaves[i][span.From-start:min(span.To, o.ends[i])-start])
		span.From = o.ends[i]
	}
	return FromUnsorted(lists...)
}

// Advance returns the index of a later version of the column, which differs in the changed rows and has the rows all.
func (o *Ordered) Advance(later *Column, changed, all *roaring.Bitmap) *Ordered {
	const rowsSortedPerChange = 32
	if int(changed.GetCardinality()) > max(leafSize, o.len()/rowsSortedPerChange) {
		return NewOrdered(later, all)
	}
	next := &Ordered{column: o.column, leaves: slices.Clone(o.leaves)}
	// The changed rows are found by their old values, so all of them leave before any comes back.
	for row := range roaring.Values(changed) {
		if o.column.Code(row) >= firstCode {
			next.remove(row)
		}
	}
	next.column = later
	for row := range roaring.Values(changed) {
		if later.Code(row) >= firstCode {
			next.insert(row)
		}
	}
	next.rank()
	return next
}

// place returns where a row stands, or would.
func (o *Ordered) place(row uint32) (leaf, offset int) {
	v := o.column.Value(row)
	return o.search(func(other uint32) bool {
		return cmp.Or(value.Compare(o.column.Value(other), v), cmp.Compare(other, row)) >= 0
	})
}

func (o *Ordered) remove(row uint32) {
	leaf, offset := o.place(row)
	if rows := o.leaves[leaf]; len(rows) == 1 {
		o.leaves = slices.Delete(o.leaves, leaf, leaf+1)
	} else {
		o.leaves[leaf] = slices.Concat(rows[:offset], rows[offset+1:])
	}
}

func (o *Ordered) insert(row uint32) {
	if len(o.leaves) == 0 {
		o.leaves = [][]uint32{{row}}
		return
	}
	leaf, offset := o.place(row)
	rows := slices.Concat(o.leaves[leaf][:offset], []uint32{row}, o.leaves[leaf][offset:])
	if len(rows) < 2*leafSize {
		o.leaves[leaf] = rows
	} else {
		o.leaves = slices.Replace(o.leaves, leaf, leaf+1, rows[:leafSize], rows[leafSize:])
	}
}

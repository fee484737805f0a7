package table

import (
	"cmp"
	"slices"
	"sort"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/radix"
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
	ends  []int
	zones zoneMap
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
	o, by := &Ordered{column: column}, new(owner)
	rows := all.ToArray()
	items := make([]radix.Item, 0, len(rows))
	for _, row := range rows {
		v := column.Value(row)
		if o.zones.widen(by, row, v); column.Code(row) >= firstCode {
			items = append(items, radix.Item{Key: radix.Signed(v.N), Index: row})
		}
	}
	rows = rows[:len(items)]
	if o.zones.irregular {
		rankByValue(column, items, rows)
	}
	radix.Sort(items)
	for i, item := range items {
		rows[i] = item.Index
	}
	o.leaves = slices.Collect(slices.Chunk(rows, leafSize))
	o.rank()
	return o
}

// rankByValue gives each item the rank of its value as its key, by comparing the distinct values. It overwrites rows.
func rankByValue(column *Column, items []radix.Item, rows []uint32) {
	for i, item := range items {
		rows[i] = item.Index
	}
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
	for i := range items {
		items[i].Key = ranks[classes.Of[i]]
	}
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
	next, by := &Ordered{column: o.column, leaves: slices.Clone(o.leaves), zones: o.zones}, new(owner)
	// The changed rows are found by their old values, so all of them leave before any comes back.
	for row := range roaring.Values(changed) {
		if o.column.Code(row) >= firstCode {
			next.remove(row)
		}
	}
	next.column = later
	for row := range roaring.Values(changed) {
		if later.Code(row) != Absent {
			next.zones.widen(by, row, later.Value(row))
		}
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

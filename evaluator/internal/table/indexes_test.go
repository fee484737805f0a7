package table

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// versions yields a column after each of some random edits, with its rows and those that the edit changed.
// Most edits are small. Some are large enough to split leaves, to empty them, or to have an index made anew.
func versions(random *rand.Rand, draw func() value.Value, visit func(column *Column, all, changed *roaring.Bitmap)) {
	column, all := &Column{}, roaring.New()
	for round, size := range []int{0, 3, 1000, 1000, 1000, 1, 6000, 40, 900, 900, 900, 900, 5} {
		edit := column.Edit()
		all = all.Clone()
		for range size {
			row := random.Uint32N(7000) | random.Uint32N(2)*FirstAssigned
			if round >= 8 && random.IntN(4) > 0 && !all.IsEmpty() {
				row, _ = all.Select(0)
				edit.Remove(row)
				all.Remove(row)
			} else {
				edit.Put(row, draw())
				all.Add(row)
			}
		}
		next := edit.Commit()
		visit(next, all, column.Changed(next))
		column = next
	}
}

func passing(column *Column, all *roaring.Bitmap, test func(value.Value) bool) []uint32 {
	return slices.DeleteFunc(all.ToArray(), func(row uint32) bool {
		v := column.Value(row)
		return v.IsNull() || v.IsError() || !test(v)
	})
}

func TestOrderedAgreesWithAScan(t *testing.T) {
	random, clock := rand.New(rand.NewPCG(1, 1)), int64(0)
	for name, draw := range map[string]func() value.Value{
		"wide integers": func() value.Value { return value.Int(random.Int64() - random.Int64()) },
		"few values": func() value.Value {
			return []value.Value{value.Int(-1), value.Int(7), {}, value.Error("")}[random.IntN(4)]
		},
		"rising": func() value.Value { clock++; return value.Int(clock - random.Int64N(3000)) },
		"texts":  func() value.Value { return value.Text(string(rune('a' + random.IntN(2000)))) },
		"mixed scales": func() value.Value {
			return value.Value{Kind: value.KindDecimal, Scale: int16(1 + random.IntN(2)), N: int64(10 * (random.IntN(400) - 200))}
		},
	} {
		var index *Ordered
		versions(random, draw, func(column *Column, all, changed *roaring.Bitmap) {
			if index == nil {
				index = NewOrdered(column, all)
			}
			index = index.Advance(column, changed, all)
			low, high := draw(), draw()
			if low.IsNull() || low.IsError() || high.IsNull() || high.IsError() {
				return
			}
			for _, op := range []value.Op{value.Lt, value.Le, value.Gt, value.Ge} {
				one, other := index.Span(op, low), index.Span(op, high)
				if want := passing(column, all, func(v value.Value) bool { return op.Holds(v, low) }); !slices.Equal(index.Rows(one).ToArray(), want) {
					t.Fatalf("%s: %d rows are %v %v, want %d", name, one.Len(), op, low, len(want))
				}
				mask := FromSorted(slices.DeleteFunc(all.ToArray(), func(row uint32) bool { return row%3 == 0 }))
				if got := index.Test(op, low, mask, nil); !got.Equals(Intersect(index.Rows(one), mask)) {
					t.Fatalf("%s: testing a mask for %v %v gives %d rows, and the index %d", name, op, low, got.GetCardinality(), one.Len())
				}
				flipped := passing(column, all, func(v value.Value) bool { return op.Holds(v, low) != op.Holds(v, high) })
				if got := index.Rows(one.Unshared(other)).ToArray(); !slices.Equal(got, flipped) {
					t.Fatalf("%s: %d rows flip when the bound of %v moves from %v to %v, want %d", name, len(got), op, low, high, len(flipped))
				}
			}
		})
	}
}

func TestElementsAgreesWithAScan(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	letters := func(v value.Value) (elements []value.Value) {
		for _, letter := range v.S {
			elements = append(elements, value.Text(string(letter)))
		}
		return elements
	}
	draw := func() value.Value {
		if random.IntN(20) == 0 {
			return value.Value{}
		}
		word := make([]rune, random.IntN(4))
		for i := range word {
			word[i] = 'a' + random.Int32N(1+random.Int32N(300))
		}
		return value.Text(string(word))
	}
	var index *Elements
	versions(random, draw, func(column *Column, all, changed *roaring.Bitmap) {
		if index == nil {
			index = NewElements(column, all, letters)
		}
		index = index.Advance(column, changed, all)
		for letter := 'a'; letter < 'a'+300; letter += 23 {
			wanted := value.Text(string(letter))
			want := passing(column, all, func(v value.Value) bool { return slices.Contains(letters(v), wanted) })
			if got := index.Index().Rows(index.Index().AppendEqual(nil, wanted)...).ToArray(); !slices.Equal(got, want) {
				t.Fatalf("%d rows hold %q, want %d", len(got), letter, len(want))
			}
		}
	})
}

func TestRowSetsKeepEachVersion(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	type version struct {
		sets RowSets
		want [3]*roaring.Bitmap
	}
	history := []version{{want: [3]*roaring.Bitmap{None, None, None}}}
	for range 60 {
		next := history[len(history)-1]
		edit := next.sets.Edit()
		for range 3 {
			number, flipped := random.Uint32N(3), make([]uint32, []int{1, 20, 400}[random.IntN(3)])
			for i := range flipped {
				flipped[i] = random.Uint32N(600) * 500
			}
			rows, was := FromUnsorted(flipped), next.want[number]
			if !rows.Equals(roaring.BitmapOf(flipped...)) {
				t.Fatalf("FromUnsorted(%v) = %v", flipped, rows)
			}
			edit.Change(number, Subtract(rows, was), Intersect(rows, was), nil)
			next.want[number] = roaring.Xor(was, rows)
		}
		next.sets = edit.Commit()
		history = append(history, next)
	}
	for i, v := range history {
		for number, want := range v.want {
			if got := v.sets.Rows(uint32(number)); !got.Equals(want) || v.sets.Count(uint32(number)) != int(want.GetCardinality()) {
				t.Fatalf("version %d, set %d has %v, want %v", i, number, got, want)
			}
		}
		if got := v.sets.Union([]uint32{0, 1, 2}); !got.Equals(roaring.FastOr(v.want[:]...)) {
			t.Fatalf("version %d has the union %v", i, got)
		}
	}
	edit := history[len(history)-1].sets.Edit()
	for number := range uint32(3) {
		edit.Put(number, None)
	}
	if emptied := edit.Commit(); emptied.Bytes() != 0 {
		t.Errorf("empty sets are said to take %d bytes", emptied.Bytes())
	}
}

func TestZonesDecideRowsWhoseValuesRise(t *testing.T) {
	edit, all := (&Column{}).Edit(), roaring.New()
	for row := range uint32(10 * pageSize) {
		edit.Put(row, value.Int(int64(row)))
		all.Add(row)
	}
	column := edit.Commit()
	index := NewOrdered(column, all)
	// One row leaves its page's range, and one becomes NULL.
	edit = column.Edit()
	edit.Put(5, value.Int(9999))
	edit.Put(2000, value.Value{})
	later := edit.Commit()
	index = index.Advance(later, column.Changed(later), all)
	for _, op := range []value.Op{value.Lt, value.Le, value.Gt, value.Ge} {
		for _, bound := range []int64{pageSize - 1, pageSize, 1000, math.MaxInt64} {
			meter := work.NewMeter(t.Context(), work.Unlimited)
			if got, want := index.Test(op, value.Int(bound), all, meter), index.Rows(index.Span(op, value.Int(bound))); !got.Equals(want) {
				t.Errorf("%v %d gives %d rows, want %d", op, bound, got.GetCardinality(), want.GetCardinality())
			}
			if bound != math.MaxInt64 && meter.Spent() > costOfDecode.Each(5*pageSize) {
				t.Errorf("%v %d cost as much as reading half the rows", op, bound)
			}
		}
	}
}

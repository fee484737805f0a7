package radix

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var sizes = []int{0, 1, fewItems, fewItems + 1, 1000, 20_000}

func TestSortMatchesAStableSort(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for name, next := range map[string]func() int64{
		"uniform":  func() int64 { return int64(random.Uint64()) },
		"repeated": func() int64 { return random.Int64N(40) - 20 },
		"skewed":   func() int64 { return int64(random.Uint64()) >> random.IntN(64) },
	} {
		for _, size := range sizes {
			numbers, items := make([]int64, size), make([]Item, size)
			for i := range items {
				numbers[i] = next()
				items[i] = Item{Signed(numbers[i]), uint32(i)}
			}
			want := slices.Clone(items)
			slices.SortStableFunc(want, func(a, b Item) int { return cmp.Compare(numbers[a.Index], numbers[b.Index]) })
			if Sort(items); !slices.Equal(items, want) {
				t.Errorf("%d %s keys are out of order", size, name)
			}
		}
	}
}

func TestOrderMatchesAStableSort(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"\x00", "\xff", "a", "b", "a long common prefix/"}
	for _, size := range sizes {
		texts, want := make([]string, size), make([]uint32, size)
		for i := range texts {
			for range random.IntN(10) {
				texts[i] += pieces[random.IntN(len(pieces))]
			}
			want[i] = uint32(i)
		}
		slices.SortStableFunc(want, func(a, b uint32) int { return strings.Compare(texts[a], texts[b]) })
		if got := Order(size, func(i uint32) string { return texts[i] }); !slices.Equal(got, want) {
			t.Errorf("%d texts are out of order", size)
		}
	}
}

package keyset

import (
	"encoding/base64"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestDeltasMatchAModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	some := func() (keys []int64) {
		for range random.IntN(40) {
			keys = append(keys, []int64{0, 0, 1 << 32, -500}[random.IntN(4)]+random.Int64N(300))
		}
		return keys
	}
	var set Set
	model := map[int64]bool{}
	for range 300 {
		added := some()
		removed := slices.DeleteFunc(some(), func(key int64) bool { return slices.Contains(added, key) })
		before, was := set, slices.Sorted(maps.Keys(model))
		set = set.Apply(FromInts(slices.Clone(added)), FromInts(slices.Clone(removed)))
		for _, key := range removed {
			delete(model, key)
		}
		for _, key := range added {
			model[key] = true
		}
		want, cursor := slices.Sorted(maps.Keys(model)), random.Int64N(300)
		if got := slices.Collect(set.Ints(nil, false)); !slices.Equal(got, want) || set.Len() != len(want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		below := slices.DeleteFunc(want, func(key int64) bool { return key >= cursor })
		if slices.Reverse(below); !slices.Equal(slices.Collect(set.Ints(&cursor, true)), below) {
			t.Fatalf("descending from %d is not %v", cursor, below)
		}
		if !slices.Equal(slices.Collect(before.Ints(nil, false)), was) || set.ContainsInt(1<<32+cursor) != model[1<<32+cursor] {
			t.Fatal("a delta changed the set before it, or a wide key was cut to 32 bits")
		}
	}
}

func TestPortableBytes(t *testing.T) {
	got, err := FromInts([]int64{111, 222, 333}).Roaring32()
	if want := "OjAAAAEAAAAAAAIAEAAAAG8A3gBNAQ=="; err != nil || base64.StdEncoding.EncodeToString(got) != want {
		t.Errorf("got %x, %v; want %s", got, err, want)
	}
	if _, err := FromInts([]int64{1<<32 + 5}).Roaring32(); err == nil {
		t.Error("a key of 33 bits went into a 32-bit bitmap")
	}
}

// Package radix sorts numbers and strings by their digits, most significant first, without comparing them.
// On the thousands to millions of keys that a table or a set holds, that is several times faster than package slices.
package radix

import (
	"encoding/binary"
	"math/bits"
)

// Item is something to be sorted by Key. Index says which thing it is.
type Item struct {
	Key   uint64
	Index uint32
}

// Signed returns a Key that sorts as n does.
func Signed(n int64) uint64 { return uint64(n) ^ 1<<63 }

const (
	// fewItems is as many as an insertion sort handles faster than another round of buckets.
	fewItems = 24
	// mostDigitBits keeps the buckets that are being filled within the processor's cache.
	mostDigitBits = 11
)

// Sort orders items by Key. Items with equal keys keep their order.
func Sort(items []Item) { distribute(items, make([]Item, len(items))) }

// distribute deals the items into buckets that divide the range of their keys evenly, and sorts each bucket.
// For example, 1,000 keys from 5,000 to 9,000 go into 1,024 buckets of four numbers each. spare is no shorter than items.
func distribute(items, spare []Item) {
	if len(items) <= fewItems {
		insertionSort(items)
		return
	}
	low, high, sorted := items[0].Key, items[0].Key, true
	for _, item := range items {
		sorted = sorted && item.Key >= high
		low, high = min(low, item.Key), max(high, item.Key)
	}
	if sorted {
		return
	}
	digitBits := min(bits.Len(uint(len(items))), mostDigitBits)
	shift := uint(max(bits.Len64(high-low)-digitBits, 0)) & 63
	next := make([]uint32, (high-low)>>shift+1)
	for _, item := range items {
		next[(item.Key-low)>>shift]++
	}
	start := uint32(0)
	for bucket, size := range next {
		next[bucket], start = start, start+size
	}
	for _, item := range items {
		bucket := (item.Key - low) >> shift
		spare[next[bucket]] = item
		next[bucket]++
	}
	copy(items, spare[:len(items)])
	// One insertion sort serves each stretch of small buckets, since no item leaves its own.
	start, unsorted := 0, uint32(0)
	for _, end := range next {
		if end-start > fewItems {
			insertionSort(items[unsorted:start])
			distribute(items[start:end], spare)
			unsorted = end
		}
		start = end
	}
	insertionSort(items[unsorted:])
}

func insertionSort(items []Item) {
	for i := 1; i < len(items); i++ {
		item, at := items[i], i
		for ; at > 0 && items[at-1].Key > item.Key; at-- {
			items[at] = items[at-1]
		}
		items[at] = item
	}
}

// Order returns the numbers below count in the byte order of their texts. Those with equal texts ascend.
func Order[T string | []byte](count int, text func(index uint32) T) []uint32 {
	items, spare := make([]Item, count), make([]Item, count)
	for i := range items {
		items[i].Index = uint32(i)
	}
	// The items of a tie agree in their first depth bytes.
	type tie struct {
		items []Item
		depth int
	}
	for ties := []tie{{items, 0}}; len(ties) > 0; {
		tied, depth := ties[len(ties)-1].items, ties[len(ties)-1].depth
		ties = ties[:len(ties)-1]
		for i := range tied {
			tied[i].Key = prefix(text(tied[i].Index)[depth:])
		}
		distribute(tied, spare)
		for start, end := 0, 0; start < len(tied); start = end {
			for end < len(tied) && tied[end].Key == tied[start].Key {
				end++
			}
			if end-start > 1 && uint8(tied[start].Key) == continues {
				ties = append(ties, tie{tied[start:end], depth + prefixBytes})
			}
		}
	}
	order := make([]uint32, count)
	for i, item := range items {
		order[i] = item.Index
	}
	return order
}

const (
	prefixBytes = 7
	// continues is the last byte of a prefix whose text goes on.
	continues = prefixBytes + 1
)

// prefix returns a Key of a text's first bytes and then its length, which puts "a" before "a\x00".
func prefix[T string | []byte](text T) uint64 {
	if len(text) > prefixBytes {
		return binary.BigEndian.Uint64([]byte(text[:continues]))&^0xff | continues
	}
	key := uint64(len(text))
	for i := range len(text) {
		key |= uint64(text[i]) << (56 - 8*i)
	}
	return key
}

package table

import (
	"iter"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// The rows of a set are scattered, so nearly every read of a code or a value misses the cache. Each step here is
// a loop of its own over many rows, in which the processor overlaps those misses.

// Numbers returns the values of some rows in a column of integers with no NULL, in the order of the rows.
func (c *Column) Numbers(of *roaring.Bitmap) []int64 {
	codes, release := c.borrowCodes(of)
	defer release()
	numbers, d := make([]int64, len(codes)), &c.dictionary
	for i, code := range codes {
		if first := uint32(d.firstStored()); code >= first {
			numbers[i] = d.stored.numbers.get(code - first)
		} else {
			numbers[i] = int64(Code(code) - firstCode)
		}
	}
	return numbers
}

// Texts yields in batches the values of some rows in a column of texts or bytes with no NULL, in the order of the rows.
// A batch is valid until the next.
func (c *Column) Texts(of *roaring.Bitmap) iter.Seq[[]string] {
	const batchSize = 256
	return func(yield func([]string) bool) {
		codes, release := c.borrowCodes(of)
		defer release()
		texts := make([]string, min(len(codes), batchSize))
		stored, first := &c.dictionary.stored, uint32(c.dictionary.firstStored())
		for batch := range slices.Chunk(codes, batchSize) {
			for i := range batch {
				batch[i] -= first
			}
			stored.texts(texts, batch)
			if !yield(texts[:len(batch)]) {
				return
			}
		}
	}
}

// borrowCodes lists the codes of some rows in memory that is used again after release.
func (c *Column) borrowCodes(of *roaring.Bitmap) (codes []uint32, release func()) {
	codes, release = borrowRows(of)
	for i, row := range codes {
		codes[i] = uint32(c.codes.get(row))
	}
	return codes, release
}

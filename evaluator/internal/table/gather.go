package table

import (
	"math/bits"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"
)

// gathering is the union of many postings in the making.
type gathering struct {
	bitmaps []*roaring.Bitmap
	lists   [][]uint32
	loose   []uint32
}

func (g *gathering) add(p *posting) {
	if p.base == nil {
		g.lists = append(g.lists, p.list)
	} else {
		g.bitmaps = append(g.bitmaps, p.bitmap())
	}
}

func (g *gathering) bitmap() *roaring.Bitmap {
	if len(g.lists)+len(g.loose) > 0 {
		g.bitmaps = append(g.bitmaps, FromUnsorted(append(g.lists, g.loose)...))
	}
	return Union(g.bitmaps...)
}

// FromUnsorted returns a sealed bitmap of the rows in some lists, which may come in any order and repeat.
// It marks them in plain bit arrays, which takes a tenth of the time of sorting them.
func FromUnsorted(lists ...[]uint32) *roaring.Bitmap {
	const quickerToSort = 256
	count := 0
	for _, list := range lists {
		count += len(list)
	}
	if count <= quickerToSort {
		var buffer [quickerToSort]uint32
		rows := buffer[:0]
		for _, list := range lists {
			rows = append(rows, list...)
		}
		slices.Sort(rows)
		return FromSorted(slices.Compact(rows))
	}
	s := sieves.Get().(*sieve)
	for _, list := range lists {
		s.mark(list)
	}
	bitmap := FromSorted(s.drain(count))
	sieves.Put(s)
	return bitmap
}

// sieve is a bit for each ordinal, in blocks of 65,536 that are made on first use. All its bits are clear between uses.
type sieve struct {
	// blocks is by volumeOf.
	blocks []*sieveBlock
	// marked holds the first ordinal of each block that has a bit set.
	marked []uint32
	rows   []uint32
}

type sieveBlock struct {
	words [volumeSize / 64]uint64
	// summary has a bit for each word that is not zero, so that draining a sparse block skips the rest.
	summary [volumeSize / 64 / 64]uint64
	marked  bool
}

var sieves = sync.Pool{New: func() any { return new(sieve) }}

func (s *sieve) mark(rows []uint32) {
	for _, row := range rows {
		at := volumeOf(row)
		if at >= len(s.blocks) || s.blocks[at] == nil || !s.blocks[at].marked {
			s.open(at)
		}
		block, word := s.blocks[at], uint16(row)>>6
		block.words[word] |= 1 << (row & 63)
		block.summary[word>>6] |= 1 << (word & 63)
	}
}

func (s *sieve) open(at int) {
	for len(s.blocks) <= at {
		s.blocks = append(s.blocks, nil)
	}
	if s.blocks[at] == nil {
		s.blocks[at] = new(sieveBlock)
	}
	s.blocks[at].marked, s.marked = true, append(s.marked, firstIndexOf(at))
}

// drain clears the sieve and returns what was marked, ascending. There are at most that many.
func (s *sieve) drain(most int) []uint32 {
	slices.Sort(s.marked)
	rows := slices.Grow(s.rows[:0], most)
	for _, first := range s.marked {
		block := s.blocks[volumeOf(first)]
		for group, summary := range block.summary {
			for ; summary != 0; summary &= summary - 1 {
				at := group<<6 | bits.TrailingZeros64(summary)
				for word := block.words[at]; word != 0; word &= word - 1 {
					rows = append(rows, first|uint32(at<<6|bits.TrailingZeros64(word)))
				}
				block.words[at] = 0
			}
		}
		clear(block.summary[:])
		block.marked = false
	}
	s.marked, s.rows = s.marked[:0], rows
	return rows
}

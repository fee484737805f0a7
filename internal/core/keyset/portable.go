package keyset

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

var errNotIntegers = errors.New("only integer keys make a roaring bitmap")

// Roaring32 returns the keys in the portable 32-bit roaring format. It refuses a key that does not fit.
func (s Set) Roaring32() ([]byte, error) {
	l := s.flat()
	if l.texts != nil {
		return nil, errNotIntegers
	}
	if len(l.wide) > 0 {
		return nil, fmt.Errorf("key %d does not fit an unsigned 32-bit bitmap: use roaring64", l.wide[0])
	}
	return cmp.Or(l.narrow, roaring.New()).ToBytes()
}

// Roaring64 returns the keys in the portable 64-bit roaring format, negative ones in two's complement.
func (s Set) Roaring64() ([]byte, error) {
	if s.isText() {
		return nil, errNotIntegers
	}
	keys := make([]uint64, 0, s.Len())
	for key := range s.Ints(nil, false) {
		keys = append(keys, uint64(key))
	}
	slices.Sort(keys)
	return roaring64.BitmapOf(keys...).ToBytes()
}

// From the roaring format's specification.
const (
	cookieNoRuns    = 12346
	cookieRuns      = 12347
	offsetsFrom     = 4 // with runs, fewer containers than this have no table of offsets
	largestArray    = 4096
	containerValues = 1 << 16
)

// wellFormed reports whether data is exactly one valid portable 32-bit bitmap.
// It stands in for Bitmap.Validate, which takes time quadratic in a container's runs.
func wellFormed(data []byte) bool {
	if len(data) < 8 {
		return false
	}
	var count, flagBytes, start int
	switch cookie := binary.LittleEndian.Uint32(data); {
	case cookie == cookieNoRuns && binary.LittleEndian.Uint32(data[4:]) <= containerValues:
		count, start = int(binary.LittleEndian.Uint32(data[4:])), 8
	case cookie&0xFFFF == cookieRuns:
		count = int(cookie>>16) + 1
		flagBytes = (count + 7) / 8
		start = 4 + flagBytes
	default:
		return false
	}
	offset := start + 4*count
	if flagBytes == 0 || count >= offsetsFrom {
		offset += 4 * count
	}
	if offset > len(data) {
		return false
	}
	for i := range count {
		header := data[start+4*i:]
		if i > 0 && word(header) <= word(data[start+4*(i-1):]) {
			return false
		}
		check, cardinality := checkArray, word(header[2:])+1
		if flagBytes > 0 && data[4+i/8]&(1<<(i%8)) != 0 {
			check = checkRuns
		} else if cardinality > largestArray {
			check = checkBits
		}
		size, valid := check(data[offset:], cardinality)
		if !valid {
			return false
		}
		offset += size
	}
	return offset == len(data)
}

func word(data []byte) int { return int(binary.LittleEndian.Uint16(data)) }

func checkArray(data []byte, cardinality int) (size int, valid bool) {
	if size = 2 * cardinality; size > len(data) {
		return 0, false
	}
	previous := -1
	for data = data[:size]; len(data) >= 2; data = data[2:] {
		value := word(data)
		if value <= previous {
			return 0, false
		}
		previous = value
	}
	return size, true
}

func checkBits(data []byte, cardinality int) (size int, valid bool) {
	if size = containerValues / 8; size > len(data) {
		return 0, false
	}
	for data = data[:size]; len(data) >= 8; data = data[8:] {
		cardinality -= bits.OnesCount64(binary.LittleEndian.Uint64(data))
	}
	return size, cardinality == 0
}

func checkRuns(data []byte, cardinality int) (size int, valid bool) {
	if len(data) < 2 || 2+4*word(data) > len(data) {
		return 0, false
	}
	size = 2 + 4*word(data)
	last := -2
	for data = data[2:size]; len(data) >= 4; data = data[4:] {
		first, length := word(data), word(data[2:])+1
		if first <= last+1 {
			return 0, false
		}
		last, cardinality = first+length-1, cardinality-length
	}
	return size, cardinality == 0 && last < containerValues
}

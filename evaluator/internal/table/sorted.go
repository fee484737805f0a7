package table

import (
	"encoding/binary"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// FromSorted returns a sealed bitmap of rows that ascend and do not repeat. It lays out the portable format and has
// the bitmap alias that, which takes a fraction of the time and the garbage of adding the rows one by one.
func FromSorted(rows []uint32) *roaring.Bitmap {
	const (
		cookie, headerBytes       = 12346, 8
		largestArray, bitmapBytes = 4096, 8192
	)
	if len(rows) == 0 {
		return roaring.New()
	}
	var buffer [16][]uint32
	containers, size := buffer[:0], headerBytes
	for len(rows) > 0 {
		end, found := slices.BinarySearch(rows, rows[0]|0xffff)
		if found {
			end++
		}
		containers, rows = append(containers, rows[:end]), rows[end:]
		size += headerBytes + min(2*end, bitmapBytes)
	}
	order, data := binary.LittleEndian, make([]byte, size)
	order.PutUint32(data, cookie)
	order.PutUint32(data[4:], uint32(len(containers)))
	keys, offsets, offset := data[headerBytes:], data[headerBytes+4*len(containers):], headerBytes*(1+len(containers))
	for i, container := range containers {
		order.PutUint32(keys[4*i:], container[0]>>16|uint32(len(container)-1)<<16)
		order.PutUint32(offsets[4*i:], uint32(offset))
		body := data[offset:]
		if offset += min(2*len(container), bitmapBytes); len(container) > largestArray {
			for _, row := range container {
				body[uint16(row)>>3] |= 1 << (row & 7)
			}
			continue
		}
		for at, row := range container {
			order.PutUint16(body[2*at:], uint16(row))
		}
	}
	bitmap := roaring.New()
	if _, err := bitmap.FromUnsafeBytes(data); err != nil {
		panic("table: roaring refuses its own format: " + err.Error())
	}
	return bitmap
}

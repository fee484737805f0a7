package keyset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// The first byte of an encoded set. The empty set is no bytes at all.
const (
	tagBitmap = 1 // a portable 32-bit roaring bitmap
	tagInts   = 2 // a uint32 count, that many ascending int64s, then any other keys as a bitmap
	tagTexts  = 3 // ascending texts, each after its uint32 length
)

// fewKeys is the size up to which a list is smaller than a bitmap with its headers.
const fewKeys = 2

var errMalformed = errors.New("malformed set of keys")

// Append appends the set's encoding, which does not record its own length, to data.
func (s Set) Append(data []byte) []byte {
	l := s.flat()
	switch {
	case l.count == 0:
		return data
	case len(l.texts) > 0:
		data = append(slices.Grow(data, 1+l.bytes), tagTexts)
		for _, text := range l.texts {
			data = append(binary.LittleEndian.AppendUint32(data, uint32(len(text))), text...)
		}
		return data
	case l.count <= fewKeys:
		return appendInts(data, slices.Collect(l.ints(nil, false)))
	case len(l.wide) == 0:
		return appendBitmap(append(data, tagBitmap), l.narrow)
	case l.narrow == nil:
		return appendInts(data, l.wide)
	default:
		return appendBitmap(appendInts(data, l.wide), l.narrow)
	}
}

func appendInts(data []byte, keys []int64) []byte {
	data = binary.LittleEndian.AppendUint32(append(slices.Grow(data, 5+8*len(keys)), tagInts), uint32(len(keys)))
	for _, key := range keys {
		data = binary.LittleEndian.AppendUint64(data, uint64(key))
	}
	return data
}

func appendBitmap(data []byte, bitmap *roaring.Bitmap) []byte {
	buffer := bytes.NewBuffer(slices.Grow(data, int(bitmap.GetSerializedSizeInBytes())))
	if _, err := bitmap.WriteTo(buffer); err != nil {
		panic("keyset: a corrupt bitmap: " + err.Error()) // a Buffer itself never fails
	}
	return buffer.Bytes()
}

// Decode is the inverse of Append. It checks data and keeps no reference to it.
func Decode(data []byte) (Set, error) { return Adopt(bytes.Clone(data)) }

// Adopt is Decode for data that nobody will write to again, which the set may then alias.
func Adopt(data []byte) (Set, error) {
	if len(data) == 0 {
		return Set{}, nil
	}
	switch data[0] {
	case tagBitmap:
		return decodeBitmap(data[1:])
	case tagInts:
		return decodeInts(data[1:])
	case tagTexts:
		return decodeTexts(data[1:])
	default:
		return Set{}, errMalformed
	}
}

func decodeBitmap(data []byte) (Set, error) {
	if !wellFormed(data) {
		return Set{}, errMalformed
	}
	bitmap := roaring.New()
	// No layer is ever written to, so its containers may alias data.
	if _, err := bitmap.FromUnsafeBytes(data); err != nil {
		return Set{}, errMalformed
	}
	return FromBitmap(bitmap), nil
}

func decodeInts(data []byte) (Set, error) {
	if len(data) < 4 || uint64(binary.LittleEndian.Uint32(data)) > uint64(len(data)-4)/8 {
		return Set{}, errMalformed
	}
	keys := make([]int64, binary.LittleEndian.Uint32(data))
	data = data[4:]
	for i := range keys {
		keys[i], data = int64(binary.LittleEndian.Uint64(data)), data[8:]
		if i > 0 && keys[i] <= keys[i-1] {
			return Set{}, errMalformed
		}
	}
	if len(data) == 0 {
		return FromInts(keys), nil
	}
	rest, err := decodeBitmap(data)
	if err != nil {
		return Set{}, err
	}
	return rest.Union(FromInts(keys)), nil
}

func decodeTexts(data []byte) (Set, error) {
	count := 0
	for rest := data; len(rest) > 0; count++ {
		if len(rest) < 4 || uint64(binary.LittleEndian.Uint32(rest)) > uint64(len(rest)-4) {
			return Set{}, errMalformed
		}
		rest = rest[4+binary.LittleEndian.Uint32(rest):]
	}
	texts, all, offset := make([]string, count), string(data), 0
	for i := range texts {
		end := offset + 4 + int(binary.LittleEndian.Uint32(data[offset:]))
		texts[i], offset = all[offset+4:end], end
		if i > 0 && texts[i] <= texts[i-1] {
			return Set{}, errMalformed
		}
	}
	return Set{base: newLayer(nil, nil, texts)}, nil
}

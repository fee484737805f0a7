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
	// tagPacked plus the number of a form is a list: a uint32 count, a uint32 width, and ascending keys end to end.
	// If the width is zero, the uint32 offset at which each key ends comes before the keys.
	tagPacked = 4
)

// fewKeys is the size up to which a list is smaller than a bitmap with its headers.
const fewKeys = 2

var errMalformed = errors.New("malformed set of keys")

// Append appends the set's encoding in version 1 of the protocol to data. The encoding does not record its own length.
func (s Set) Append(data []byte) []byte {
	l := s.flat()
	if l.texts == nil {
		return l.appendIntegers(data)
	}
	data = append(data, tagTexts)
	for i := range l.count {
		start := len(data) + 4
		data = l.texts.form.appendPrinted(append(data, 0, 0, 0, 0), l.texts.at(i))
		binary.LittleEndian.PutUint32(data[start-4:], uint32(len(data)-start))
	}
	return data
}

// AppendPacked is Append for version 2, in which keys that are not integers travel as they lie in memory.
func (s Set) AppendPacked(data []byte) []byte {
	l := s.flat()
	if l.texts == nil {
		return l.appendIntegers(data)
	}
	keys := l.texts
	data = append(slices.Grow(data, 9+4*len(keys.offsets)+len(keys.data)), tagPacked+byte(keys.form))
	data = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(data, uint32(keys.count)), uint32(keys.width))
	if keys.offsets != nil {
		for _, end := range keys.offsets[1:] {
			data = binary.LittleEndian.AppendUint32(data, end)
		}
	}
	return append(data, keys.data...)
}

func (l layer) appendIntegers(data []byte) []byte {
	switch {
	case l.count == 0:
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

// Decode is the inverse of Append and AppendPacked. It checks data and keeps no reference to it.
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
	case tagPacked + byte(printedForm), tagPacked + byte(uuidForm), tagPacked + byte(byteaForm):
		return decodePacked(form(data[0]-tagPacked), data[1:])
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
		return fromAscending(keys), nil
	}
	rest, err := decodeBitmap(data)
	if err != nil {
		return Set{}, err
	}
	return rest.Union(fromAscending(keys)), nil
}

func decodeTexts(data []byte) (Set, error) {
	keys := &list{data: make([]byte, 0, len(data))}
	for len(data) > 0 {
		if len(data) < 4 || uint64(binary.LittleEndian.Uint32(data)) > uint64(len(data)-4) {
			return Set{}, errMalformed
		}
		end := 4 + int(binary.LittleEndian.Uint32(data))
		add(keys, data[4:end])
		data = data[end:]
	}
	return checked(keys)
}

func decodePacked(of form, data []byte) (Set, error) {
	if len(data) < 8 {
		return Set{}, errMalformed
	}
	count, width := uint64(binary.LittleEndian.Uint32(data)), uint64(binary.LittleEndian.Uint32(data[4:]))
	data = slices.Clip(data[8:])
	if of == uuidForm && width != uuidBytes || width > 0 && count*width != uint64(len(data)) || width == 0 && 4*count > uint64(len(data)) {
		return Set{}, errMalformed
	}
	keys := &list{form: of, count: int(count), width: int(width), data: data}
	if width > 0 {
		return checked(keys)
	}
	keys.offsets, keys.data = make([]uint32, count+1), data[4*count:]
	last := uint32(0)
	for i := range keys.offsets[1:] {
		end := binary.LittleEndian.Uint32(data[4*i:])
		if end < last {
			return Set{}, errMalformed
		}
		keys.offsets[i+1], last = end, end
	}
	if uint64(last) != uint64(len(keys.data)) {
		return Set{}, errMalformed
	}
	return checked(keys)
}

// checked refuses keys that do not ascend, since a search among them could miss.
func checked(keys *list) (Set, error) {
	if keys.count > 0 && keys.ascendsUntil(0) < keys.count {
		return Set{}, errMalformed
	}
	return Set{base: newLayer(nil, nil, keys.finished())}, nil
}

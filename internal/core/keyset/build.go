package keyset

import (
	"bytes"
	"math"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/internal/core/radix"
)

// Keys mostly arrive nearly in order: a table is loaded in the order of its key, and only later rows are out of place.
// So they are ordered by Levcopoulos and Petersson's split sort. One pass keeps an ascending sequence, and whenever a key
// is not above the last one kept, it sets both aside. Only those strays are sorted, and then merged with the rest.
// Of 1 2 9 3 4 0 it keeps 1 2, and sorts 9 3 4 0.

// FromInts returns the set of keys, which may come in any order and repeat. It keeps no reference to the slice.
func FromInts(keys []int64) Set { return AdoptInts(slices.Clone(keys)) }

// AdoptInts is FromInts for a slice that the caller gives up.
func AdoptInts(keys []int64) Set {
	var strays []radix.Item
	kept := 0
	for _, key := range keys {
		if kept == 0 || keys[kept-1] < key {
			keys[kept] = key
			kept++
		} else {
			kept--
			strays = append(strays, radix.Item{Key: radix.Signed(keys[kept])}, radix.Item{Key: radix.Signed(key)})
		}
	}
	if len(strays) == 0 {
		return fromAscending(keys)
	}
	radix.Sort(strays)
	// Merging from the back fills the room that the strays left.
	for at := len(keys) - 1; len(strays) > 0; at-- {
		if stray := int64(strays[len(strays)-1].Key ^ radix.Signed(0)); kept > 0 && keys[kept-1] > stray {
			keys[at], kept = keys[kept-1], kept-1
		} else {
			keys[at], strays = stray, strays[:len(strays)-1]
		}
	}
	return fromAscending(slices.Compact(keys))
}

// fromAscending takes over keys that ascend and do not repeat.
func fromAscending(keys []int64) Set {
	start, _ := slices.BinarySearch(keys, 0)
	end, _ := slices.BinarySearch(keys, math.MaxUint32+1)
	if start == end {
		return Set{base: newLayer(nil, keys, nil)}
	}
	narrow := make([]uint32, end-start)
	for i, key := range keys[start:end] {
		narrow[i] = uint32(key)
	}
	return Set{base: newLayer(roaring.BitmapOf(narrow...), slices.Concat(keys[:start], keys[end:]), nil)}
}

// FromTexts returns the set of keys, which may come in any order and repeat. It keeps no reference to the slice.
func FromTexts(keys []string) Set {
	builder := NewBuilder(Text, len(keys))
	builder.Add(keys...)
	return builder.Set()
}

// Builder collects keys that are not integers. They may come in any order and repeat.
type Builder struct {
	keys     *list
	expected int
	spare    *[]byte
}

// spareBuffers holds memory in which keys were collected before they were sorted.
var spareBuffers = sync.Pool{New: func() any { return new([]byte) }}

// NewBuilder expects about that many keys. It takes a UUID as its 16 bytes, a Bytea as its bytes,
// and any other kind as PostgreSQL prints it.
func NewBuilder(kind Kind, expected int) *Builder {
	b := &Builder{expected: expected, spare: spareBuffers.Get().(*[]byte)}
	b.keys = &list{data: (*b.spare)[:0]}
	switch kind {
	case UUID:
		b.keys.form = uuidForm
	case Bytea:
		b.keys.form = byteaForm
	}
	return b
}

// Add copies some keys. Many at once are quicker, since the processor then fetches them from memory side by side.
func (b *Builder) Add(keys ...string) {
	if len(keys) == 0 {
		return
	}
	l, size, width := b.keys, 0, len(keys[0])
	for _, key := range keys {
		if size += len(key); len(key) != width {
			width = 0
		}
	}
	if l.form == uuidForm && width != uuidBytes {
		panic("keyset: a UUID does not have 16 bytes")
	}
	if l.admit(width); len(l.data)+size > cap(l.data) {
		b.grow(len(keys), size)
	}
	if l.offsets != nil {
		l.offsets = slices.Grow(l.offsets, max(len(keys), b.expected-l.count))
	}
	start := len(l.data)
	l.data, l.count = l.data[:start+size], l.count+len(keys)
	if room := l.data[start:]; l.width == uuidBytes {
		for i, key := range keys {
			copy(room[i*uuidBytes:][:uuidBytes], key[:uuidBytes]) // of a known length, so it is two instructions
		}
		return
	}
	for _, key := range keys {
		if start += copy(l.data[start:], key); l.offsets != nil {
			l.offsets = append(l.offsets, uint32(start))
		}
	}
}

// grow makes room for count keys of size bytes in all, and for the others expected, if they are about as long.
func (b *Builder) grow(count, size int) {
	l := b.keys
	later := max(b.expected-l.count-count, 0)
	room := size + later*(len(l.data)+size)/(l.count+count)
	if l.offsets != nil {
		room += (room - size) / 8
	}
	l.data = slices.Grow(l.data, room)
}

// Set returns the keys, and ends the Builder's use.
func (b *Builder) Set() Set {
	collected := b.keys.data
	keys := b.keys.finished().sorted()
	switch {
	case keys == b.keys && cap(collected) <= len(collected)/4*5:
		return Set{base: newLayer(nil, nil, keys)} // The set keeps the buffer, since it nearly fills it.
	case keys == b.keys:
		keys.data = bytes.Clone(collected)
	}
	*b.spare = collected
	spareBuffers.Put(b.spare)
	return Set{base: newLayer(nil, nil, keys)}
}

// sorted returns the keys in order, each once.
func (l *list) sorted() *list {
	if l == nil {
		return nil
	}
	type run struct{ start, end int }
	var (
		runs   []run
		strays []uint32
	)
	for i := 0; i < l.count; {
		if len(runs) == 0 || isBelow(l.at(runs[len(runs)-1].end-1), l.at(i)) {
			runs = append(runs, run{i, l.ascendsUntil(i)})
			i = runs[len(runs)-1].end
			continue
		}
		last := &runs[len(runs)-1]
		last.end--
		if strays, i = append(strays, uint32(last.end), uint32(i)), i+1; last.start == last.end {
			runs = runs[:len(runs)-1]
		}
	}
	if len(strays) == 0 {
		return l
	}
	order := radix.Order(len(strays), func(i uint32) []byte { return l.at(int(strays[i])) })
	result := &list{form: l.form}
	result.reserve(l)
	for _, i := range order {
		stray := l.at(int(strays[i]))
		for len(runs) > 0 {
			place, _ := l.gallop(runs[0].start, runs[0].end, stray)
			result.addRange(l, runs[0].start, place)
			if runs[0].start = place; place < runs[0].end {
				break
			}
			runs = runs[1:]
		}
		isKept := len(runs) > 0 && bytes.Equal(l.at(runs[0].start), stray)
		if !isKept && (result.count == 0 || !bytes.Equal(result.at(result.count-1), stray)) {
			add(result, stray)
		}
	}
	for _, rest := range runs {
		result.addRange(l, rest.start, rest.end)
	}
	return result
}

package keyset

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"sort"
)

// list holds keys that are not integers, end to end in one array, so that a key costs no pointer and no allocation.
// The keys of a finished list ascend, and it never changes. A nil list is empty.
type list struct {
	form  form
	count int
	data  []byte
	// While all keys have the same length, that is width, and offsets is nil. Otherwise key i lies from offsets[i] to offsets[i+1].
	width   int
	offsets []uint32
}

func (l *list) len() int {
	if l == nil {
		return 0
	}
	return l.count
}

func (l *list) bytes() int {
	if l == nil {
		return 0
	}
	return cap(l.data) + 4*cap(l.offsets)
}

// offset returns where key i starts, or with count, where the last one ends.
func (l *list) offset(i int) int {
	if l.offsets == nil {
		return i * l.width
	}
	return int(l.offsets[i])
}

func (l *list) at(i int) []byte { return l.data[l.offset(i):l.offset(i+1)] }

// add appends a key.
func add[T string | []byte](l *list, key T) {
	l.admit(len(key))
	l.data, l.count = append(l.data, key...), l.count+1
	if l.offsets != nil {
		l.offsets = append(l.offsets, uint32(len(l.data)))
	}
}

// addRange appends the keys of other from start up to end.
func (l *list) addRange(other *list, start, end int) {
	if start == end {
		return
	}
	if l.admit(other.width); l.offsets != nil {
		shift := len(l.data) - other.offset(start)
		for i := start + 1; i <= end; i++ {
			l.offsets = append(l.offsets, uint32(other.offset(i)+shift))
		}
	}
	l.data, l.count = append(l.data, other.data[other.offset(start):other.offset(end)]...), l.count+end-start
}

// admit prepares for keys of some width, where zero stands for any.
func (l *list) admit(width int) {
	switch {
	case l.offsets != nil || width == l.width && width > 0:
	case l.count == 0 && width > 0:
		l.width = width
	default:
		l.varyWidths(l.count)
	}
}

// varyWidths starts the offsets, with room for that many keys.
func (l *list) varyWidths(room int) {
	l.offsets = make([]uint32, l.count+1, room+1)
	for i := range l.offsets {
		l.offsets[i] = uint32(i * l.width)
	}
	l.width = 0
}

// finished returns the list, or nil if it is empty.
func (l *list) finished() *list {
	if l.count == 0 {
		return nil
	}
	if uint64(len(l.data)) > math.MaxUint32 {
		panic("keyset: the keys of one set take more than 4 GiB")
	}
	return l
}

// ascendsUntil returns the first place after start whose key is not above the one before it, or else count.
func (l *list) ascendsUntil(start int) int {
	if l.width == uuidBytes {
		var lastHigh, lastLow uint64
		for i, rest := start, l.data[start*uuidBytes:]; len(rest) >= uuidBytes; i, rest = i+1, rest[uuidBytes:] {
			high, low := binary.BigEndian.Uint64(rest), binary.BigEndian.Uint64(rest[8:])
			if high <= lastHigh && (high < lastHigh || low <= lastLow) && i > start {
				return i
			}
			lastHigh, lastLow = high, low
		}
		return l.count
	}
	from, to := l.offset(start), l.offset(start+1)
	for i := start + 1; i < l.count; i++ {
		end := l.offset(i + 1)
		if !isBelow(l.data[from:to], l.data[to:end]) {
			return i
		}
		from, to = to, end
	}
	return l.count
}

// isBelow compares eight bytes at a time. For short keys that is quicker than a call of bytes.Compare.
func isBelow(a, b []byte) bool {
	for ; len(a) >= 8 && len(b) >= 8; a, b = a[8:], b[8:] {
		if x, y := binary.BigEndian.Uint64(a), binary.BigEndian.Uint64(b); x != y {
			return x < y
		}
	}
	return bytes.Compare(a, b) < 0
}

// search returns the place of key, or of the first key above it, from start up to end.
func (l *list) search(start, end int, key []byte) (place int, found bool) {
	place = start + sort.Search(end-start, func(i int) bool { return !isBelow(l.at(start+i), key) })
	return place, place < end && bytes.Equal(l.at(place), key)
}

// gallop is a search whose cost follows the distance of key from start.
func (l *list) gallop(start, end int, key []byte) (place int, found bool) {
	step := 1
	for ; start+step < end && isBelow(l.at(start+step-1), key); step *= 2 {
		start += step
	}
	return l.search(start, min(start+step, end), key)
}

// holds reports whether the list has the key that prints as text.
func (l *list) holds(text string) bool {
	if l == nil {
		return false
	}
	var buffer [64]byte
	key, valid := l.form.appendParsed(buffer[:0], text)
	if !valid {
		return false
	}
	_, found := l.search(0, l.count, key)
	return found
}

// region names the parts of a Venn diagram of two lists.
type region uint8

const (
	onlyFirst region = 1 << iota
	inBoth
	onlySecond
)

// combine returns the keys in some regions. It copies whole runs, so a short list costs little beside a long one.
func combine(a, b *list, kept region) *list {
	switch {
	case b == nil && kept&onlyFirst != 0:
		return a
	case a == nil && kept&onlySecond != 0:
		return b
	case a == nil || b == nil:
		return nil
	}
	a, b = inOneForm(a, b)
	result := &list{form: a.form}
	keep := func(part region, from *list, start, end int) {
		if kept&part != 0 {
			result.addRange(from, start, end)
		}
	}
	if kept&onlySecond != 0 {
		result.reserve(a, b)
	} else if kept&onlyFirst != 0 && a.count > b.count {
		result.reserve(a)
	}
	i, j := 0, 0
	for i < a.count && j < b.count {
		next, found := a.gallop(i, a.count, b.at(j))
		keep(onlyFirst, a, i, next)
		if i = next; found {
			keep(inBoth, a, i, i+1)
			i, j = i+1, j+1
		} else if i < a.count {
			next, _ = b.gallop(j, b.count, a.at(i))
			keep(onlySecond, b, j, next)
			j = next
		}
	}
	keep(onlyFirst, a, i, a.count)
	keep(onlySecond, b, j, b.count)
	return result.finished()
}

// reserve gives an empty list room for all the keys of others.
func (l *list) reserve(others ...*list) {
	size, count, varied := 0, 0, false
	for _, other := range others {
		size, count, varied = size+len(other.data), count+other.count, varied || other.offsets != nil
	}
	if l.data = slices.Grow(l.data, size); varied {
		l.varyWidths(count)
	}
}

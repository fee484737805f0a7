package table

import (
	"hash/maphash"
	"math/bits"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// Code stands for one value of one column, in one version of it.
type Code uint32

// The codes that mean the same in every column.
const (
	Absent Code = iota // no such row
	Null
	Failed // a value that could not be computed
	firstCode
)

// dictionary gives each distinct value a code. Values that are equal but print differently, as 1.0 and 1.00 do,
// have a code each and share a hash.
type dictionary struct {
	// An integer from zero to below span is its own code, counted from firstCode, and is stored nowhere. Most keys and
	// references are such. span never changes, and highest is above all of them that were ever used.
	span, highest uint32

	// A value is split by field, so that a column of numbers pays for no strings.
	tags    vector[uint32]
	numbers vector[int64]
	texts   vector[string]

	// buckets is a hash table with linear probing. capacity is zero or a power of two.
	buckets  vector[Code]
	capacity uint32
	size     uint32

	// issued counts the codes ever handed out. Released ones form a list from vacant, linked through numbers.
	issued uint32
	vacant Code
	// epoch moves whenever a code may come to mean another value.
	epoch uint64
}

var textSeed = maphash.MakeSeed()

func hashOf(key value.Value) uint32 {
	hash := uint64(key.N)
	if key.S != "" {
		hash ^= maphash.String(textSeed, key.S)
	}
	high, low := bits.Mul64(hash^0xa0761d6478bd642f, 0x9e3779b97f4a7c15)
	return uint32(high ^ low>>32)
}

// firstStored is the lowest code whose value is stored.
func (d *dictionary) firstStored() Code { return firstCode + Code(d.span) }

// limit is above every code.
func (d *dictionary) limit() int {
	if d.issued == 0 {
		return int(firstCode) + int(d.highest)
	}
	return int(d.firstStored()) + int(d.issued)
}

func (d *dictionary) spans(v value.Value) bool {
	return v.Kind == value.KindInt && uint64(v.N) < uint64(d.span)
}

func (d *dictionary) value(code Code) value.Value {
	switch {
	case code == Failed:
		return value.Error("a value that the restriction reads is not known")
	case code < firstCode:
		return value.Value{}
	case code < d.firstStored():
		return value.Int(int64(code - firstCode))
	}
	tag := d.tags.get(uint32(code))
	return value.Value{Kind: value.Kind(tag), Scale: int16(tag >> 8), N: d.numbers.get(uint32(code)), S: d.texts.get(uint32(code))}
}

func (d *dictionary) store(by *owner, code Code, v value.Value) {
	d.tags.set(by, uint32(code), uint32(v.Kind)|uint32(uint16(v.Scale))<<8)
	d.numbers.set(by, uint32(code), v.N)
	d.texts.set(by, uint32(code), v.S)
}

// appendEqual appends the codes of the values that equal v in SQL.
func (d *dictionary) appendEqual(codes []Code, v value.Value) []Code {
	key := v.Key()
	if d.spans(key) && uint32(key.N) < d.highest {
		codes = append(codes, firstCode+Code(key.N))
	}
	if d.size == 0 || v.IsNull() || v.IsError() {
		return codes
	}
	for at := hashOf(key); ; at++ {
		code := d.buckets.get(at & (d.capacity - 1))
		if code == Absent {
			return codes
		}
		if d.value(code).Key() == key {
			codes = append(codes, code)
		}
	}
}

func (d *dictionary) intern(by *owner, v value.Value) Code {
	switch {
	case d.spans(v):
		d.highest = max(d.highest, uint32(v.N)+1)
		return firstCode + Code(v.N)
	case v.IsNull():
		return Null
	case v.IsError():
		return Failed
	}
	d.reserve(by, d.size+1)
	at := hashOf(v.Key()) & (d.capacity - 1)
	for code := d.buckets.get(at); code != Absent; code = d.buckets.get(at) {
		if d.numbers.get(uint32(code)) == v.N && d.value(code) == v {
			return code
		}
		at = (at + 1) & (d.capacity - 1)
	}
	code := d.vacant
	if code == Absent {
		code = d.firstStored() + Code(d.issued)
		d.issued++
	} else {
		d.vacant = Code(d.numbers.get(uint32(code)))
		d.epoch++
	}
	d.store(by, code, v)
	d.buckets.set(by, at, code)
	d.size++
	return code
}

// reserve keeps the hash table at most three quarters full with size values in it.
func (d *dictionary) reserve(by *owner, size uint32) {
	if size <= d.capacity/4*3 {
		return
	}
	d.capacity = max(16, uint32(1)<<bits.Len32(size/3*4+4))
	d.buckets = vector[Code]{}
	for code := d.firstStored(); int(code) < d.limit(); code++ {
		if v := d.value(code); !v.IsNull() {
			at := hashOf(v.Key())
			for d.buckets.get(at&(d.capacity-1)) != Absent {
				at++
			}
			d.buckets.set(by, at&(d.capacity-1), code)
		}
	}
}

// release forgets a value that no row holds, closing the gap in its run of buckets.
func (d *dictionary) release(by *owner, code Code) {
	if code < d.firstStored() {
		return
	}
	mask := d.capacity - 1
	gap := hashOf(d.value(code).Key()) & mask
	for d.buckets.get(gap) != code {
		gap = (gap + 1) & mask
	}
	for at := (gap + 1) & mask; d.buckets.get(at) != Absent; at = (at + 1) & mask {
		moved := d.buckets.get(at)
		if home := hashOf(d.value(moved).Key()); (at-home)&mask >= (at-gap)&mask {
			d.buckets.set(by, gap, moved)
			gap = at
		}
	}
	d.buckets.set(by, gap, Absent)
	d.store(by, code, value.Value{N: int64(d.vacant)})
	d.vacant = code
	d.size--
}

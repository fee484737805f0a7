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

	// stored holds the other values, that of firstStored in its first slot. size counts those in use.
	stored store
	size   uint32

	// buckets is a hash table of the stored values, with linear probing.
	buckets  vector[bucket]
	capacity uint32

	// Released codes form a list from vacant. Each holds a NULL, whose number is the next code.
	vacant Code
	// epoch moves whenever a code may come to mean another value.
	epoch uint64
}

// bucket holds the hash of a value above its code, or is zero. With the hash at hand, a probe reads no value but the one that
// it is after, and growing the table reads none. In a large column each such read would be a cache miss.
type bucket uint64

func (b bucket) hash() uint32 { return uint32(b >> 32) }
func (b bucket) code() Code   { return Code(b) }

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
	if d.stored.count == 0 {
		return int(firstCode) + int(d.highest)
	}
	return int(d.firstStored()) + int(d.stored.count)
}

func (d *dictionary) spans(v value.Value) bool {
	return v.Kind == value.KindInt && uint64(v.N) < uint64(d.span)
}

func (d *dictionary) value(code Code) value.Value {
	switch {
	case code >= d.firstStored():
		return d.stored.get(uint32(code - d.firstStored()))
	case code >= firstCode:
		return value.Int(int64(code - firstCode))
	case code == Failed:
		return value.Error("a value that the restriction reads is not known")
	default:
		return value.Value{}
	}
}

// home returns the bucket where the search for a hash starts. Homes ascend with hashes, whatever the capacity.
func (d *dictionary) home(hash uint32) uint32 { return uint32(uint64(hash) * uint64(d.capacity) >> 32) }

// after returns the bucket to try next.
func (d *dictionary) after(at uint32) uint32 {
	if at+1 == d.capacity {
		return 0
	}
	return at + 1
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
	hash := hashOf(key)
	for at := d.home(hash); ; at = d.after(at) {
		b := d.buckets.get(at)
		if b == 0 {
			return codes
		}
		if b.hash() != hash {
			continue
		}
		if held := d.value(b.code()); held == v || held.Key() == key {
			codes = append(codes, b.code())
		}
	}
}

// intern returns the code of a value, and gives it one if it has none.
func (d *dictionary) intern(by *owner, v value.Value) Code {
	if code := d.implicitCode(v); code != Absent {
		return code
	}
	d.reserve(by, d.size+1)
	return d.internHashed(by, v, hashOf(v.Key()))
}

// implicitCode is intern for the values that are stored nowhere. It returns Absent for any other.
func (d *dictionary) implicitCode(v value.Value) Code {
	switch {
	case d.spans(v):
		d.highest = max(d.highest, uint32(v.N)+1)
		return firstCode + Code(v.N)
	case v.IsNull():
		return Null
	case v.IsError():
		return Failed
	default:
		return Absent
	}
}

// internHashed is intern for the other values. The caller has reserved room.
func (d *dictionary) internHashed(by *owner, v value.Value, hash uint32) Code {
	at := d.home(hash)
	for b := d.buckets.get(at); b != 0; b = d.buckets.get(at) {
		if b.hash() == hash && d.value(b.code()) == v {
			return b.code()
		}
		at = d.after(at)
	}
	code := d.vacant
	if code == Absent {
		code = d.firstStored() + Code(d.stored.add(by, v))
	} else {
		d.vacant = Code(d.value(code).N)
		d.stored.set(by, uint32(code-d.firstStored()), v)
		d.epoch++
	}
	d.buckets.writablePage(by, at)[uint8(at)] = bucket(hash)<<32 | bucket(code)
	d.size++
	return code
}

// internBatch is how many values internAll has on their way from memory at once.
const internBatch = 64

// internAll is intern for many values, whose codes it puts in codes. The hash table of a large column is far larger than the
// processor's cache, and one search after another would wait for memory each time. So it first reads what a batch of searches
// will need in tight loops, where the processor overlaps the waits. This is known as group prefetching.
func (d *dictionary) internAll(by *owner, values []value.Value, codes []Code) {
	for ; len(values) > internBatch; values, codes = values[internBatch:], codes[internBatch:] {
		d.internAll(by, values[:internBatch], codes)
	}
	var (
		places [internBatch]int
		hashes [internBatch]uint32
		count  uint32
	)
	for i, v := range values {
		if codes[i] = d.implicitCode(v); codes[i] == Absent {
			places[count], hashes[count] = i, hashOf(v.Key())
			count++
		}
	}
	d.reserve(by, d.size+count)
	d.prefetch(hashes[:count])
	for i, place := range places[:count] {
		codes[place] = d.internHashed(by, values[place], hashes[i])
	}
}

// prefetch reads the home buckets of a batch of hashes, and then the values that they lead to.
// It returns a sum of what it read, and is not inlined, so that the compiler keeps the reads.
//
//go:noinline
func (d *dictionary) prefetch(hashes []uint32) (sum int64) {
	const cachedValues = 1 << 14
	if d.capacity < cachedValues {
		return 0
	}
	var homes [internBatch]bucket
	for i, hash := range hashes {
		homes[i] = d.buckets.get(d.home(hash))
	}
	for i, hash := range hashes {
		b := homes[i]
		for at := d.home(hash); b != 0 && b.hash() != hash; b = d.buckets.get(at) {
			at = d.after(at)
		}
		homes[i] = b
	}
	for _, b := range homes[:len(hashes)] {
		v := d.value(b.code())
		if sum += v.N; v.S != "" {
			sum += int64(v.S[0])
		}
	}
	return sum
}

// isTooSmall reports whether size values would fill more than four fifths of the hash table.
func (d *dictionary) isTooSmall(size uint32) bool { return size > d.capacity/5*4 }

// reserve makes room for size values.
func (d *dictionary) reserve(by *owner, size uint32) {
	if d.isTooSmall(size) {
		d.resize(by, size+size/2)
	}
}

// resize makes a new hash table, which size values would fill to two thirds. It writes its buckets nearly in order.
func (d *dictionary) resize(by *owner, size uint32) {
	old, oldCapacity := d.buckets, d.capacity
	d.buckets, d.capacity = vector[bucket]{}, max(pageSize, size+size/2)
	for first := uint32(0); first < oldCapacity; first += pageSize {
		page := old.page(first)
		if page == nil {
			continue
		}
		for _, b := range page {
			if b == 0 {
				continue
			}
			at := d.home(b.hash())
			for d.buckets.get(at) != 0 {
				at = d.after(at)
			}
			d.buckets.writablePage(by, at)[uint8(at)] = b
		}
	}
}

// release forgets a value that no row holds, closing the gap in its run of buckets.
func (d *dictionary) release(by *owner, code Code) {
	if code < d.firstStored() {
		return
	}
	gap := d.home(hashOf(d.value(code).Key()))
	for d.buckets.get(gap).code() != code {
		gap = d.after(gap)
	}
	for at := d.after(gap); d.buckets.get(at) != 0; at = d.after(at) {
		// A bucket may move back as far as its home. The differences wrap around, and keep their order when they do.
		if moved := d.buckets.get(at); at-d.home(moved.hash()) >= at-gap {
			d.buckets.set(by, gap, moved)
			gap = at
		}
	}
	d.buckets.set(by, gap, 0)
	d.stored.set(by, uint32(code-d.firstStored()), value.Value{N: int64(d.vacant)})
	d.vacant = code
	d.size--
}

// Package keyset holds sets of primary keys, and reads keys as people write them.
//
// Integer keys ascend as signed numbers. Any other key is the text that PostgreSQL prints for it, in byte order.
// A set holds UUIDs and byteas as their bytes, and prints them only when it is walked.
package keyset

import (
	"math"
	"strconv"

	"github.com/RoaringBitmap/roaring/v2"
)

// Set is an immutable set of keys, all integers or all texts. The zero value is empty.
type Set struct {
	base layer
	// patch, which may be nil, holds small changes aside so that Apply need not copy base.
	patch *patch
}

// patch amends a base: added shares no key with it, and removed lies within it.
type patch struct{ added, removed layer }

// FromBitmap wraps keys without copying. Nobody may write to the bitmap afterwards, which rules out
// SetCopyOnWrite: with that, reading it as an operand writes to it. A nil bitmap is empty.
func FromBitmap(keys *roaring.Bitmap) Set { return Set{base: newLayer(keys, nil, nil)} }

func isNarrow(key int64) bool { return uint64(key) <= math.MaxUint32 }

// Len counts the keys.
func (s Set) Len() int {
	if s.patch == nil {
		return s.base.count
	}
	return s.base.count + s.patch.added.count - s.patch.removed.count
}

// IsEmpty reports whether there are no keys.
func (s Set) IsEmpty() bool { return s.Len() == 0 }

// Bytes estimates the memory that the set holds.
func (s Set) Bytes() int {
	if s.patch == nil {
		return s.base.bytes
	}
	return s.base.bytes + s.patch.added.bytes + s.patch.removed.bytes
}

// ContainsInt reports whether the set holds an integer key.
func (s Set) ContainsInt(key int64) bool { return s.containsInt(key) }

func (s *Set) containsInt(key int64) bool {
	if s.base.containsInt(key) {
		return s.patch == nil || !s.patch.removed.containsInt(key)
	}
	return s.patch != nil && s.patch.added.containsInt(key)
}

// FilterInts returns those of keys that the set holds, in the order given.
func (s Set) FilterInts(keys []int64) []int64 {
	held := make([]int64, 0, len(keys))
	for _, key := range keys {
		if s.containsInt(key) {
			held = append(held, key)
		}
	}
	return held
}

// Contains reports whether the set holds a key of either kind, given in its canonical text.
func (s Set) Contains(key string) bool {
	if !s.isText() {
		number, err := strconv.ParseInt(key, 10, 64)
		return err == nil && s.containsInt(number)
	}
	if s.base.texts.holds(key) {
		return s.patch == nil || !s.patch.removed.texts.holds(key)
	}
	return s.patch != nil && s.patch.added.texts.holds(key)
}

// isText looks at base alone, since an empty base is never patched.
func (s Set) isText() bool { return s.base.texts != nil }

// Union returns the keys in either set.
func (s Set) Union(other Set) Set { return Set{base: s.flat().union(other.flat())} }

// Intersect returns the keys in both sets. It is cheap when either is small.
func (s Set) Intersect(other Set) Set {
	if s.Len() < other.Len() {
		s, other = other, s
	}
	small := other.flat()
	common := small.intersect(s.base)
	if s.patch != nil {
		common = common.difference(s.patch.removed).union(small.intersect(s.patch.added))
	}
	return Set{base: common}
}

// Difference returns the keys that other lacks.
func (s Set) Difference(other Set) Set { return Set{base: s.flat().difference(other.flat())} }

// Equal reports whether both sets hold the same keys.
func (s Set) Equal(other Set) bool {
	return s.Len() == other.Len() && s.Intersect(other).Len() == s.Len()
}

// Apply returns the set with added and without removed. Over many small changes each costs about the
// square root of the set's size, and the versions share their memory.
func (s Set) Apply(added, removed Set) Set {
	var held patch
	if s.patch != nil {
		held = *s.patch
	}
	in, out := added.flat(), removed.flat()
	next := Set{base: s.base, patch: &patch{
		added:   held.added.union(in.difference(s.base)).difference(out),
		removed: held.removed.difference(in).union(out.intersect(s.base)),
	}}
	if size := float64(next.patch.added.count + next.patch.removed.count); size*size >= float64(s.base.count) {
		return Set{base: next.flat()}
	}
	return next
}

// Changes returns what leads from s to next. It is cheap when next came from s by a few calls of Apply.
func (s Set) Changes(next Set) (added, removed Set) {
	if !s.base.same(next.base) {
		before, after := s.flat(), next.flat()
		return Set{base: after.difference(before)}, Set{base: before.difference(after)}
	}
	var before, after patch
	if s.patch != nil {
		before = *s.patch
	}
	if next.patch != nil {
		after = *next.patch
	}
	added.base = after.added.difference(before.added).union(before.removed.difference(after.removed))
	removed.base = after.removed.difference(before.removed).union(before.added.difference(after.added))
	return added, removed
}

func (s Set) flat() layer {
	if s.patch == nil {
		return s.base
	}
	return s.base.difference(s.patch.removed).union(s.patch.added)
}

package keyset

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"strconv"
)

// All yields every key as text, in order.
func (s Set) All() iter.Seq[string] { return s.Texts(nil, false) }

// Ints yields the integer keys in order, starting just past *after, or at the end when after is nil.
func (s Set) Ints(after *int64, descending bool) iter.Seq[int64] {
	base := s.base.ints(after, descending)
	if s.patch == nil {
		return base
	}
	return amend(base, slices.Collect(s.patch.added.ints(after, descending)), s.patch.removed.containsInt, descending)
}

// Texts is Ints for keys of either kind, as text. *after must be canonical.
func (s Set) Texts(after *string, descending bool) iter.Seq[string] {
	if !s.isText() {
		return s.intsAsText(after, descending)
	}
	base := walk(s.base.texts, after, descending)
	if s.patch == nil {
		return base
	}
	removed := func(key string) bool { return holds(s.patch.removed.texts, key) }
	return amend(base, slices.Collect(walk(s.patch.added.texts, after, descending)), removed, descending)
}

func (s Set) intsAsText(after *string, descending bool) iter.Seq[string] {
	return func(yield func(string) bool) {
		var start *int64
		if after != nil {
			number, err := strconv.ParseInt(*after, 10, 64)
			if err != nil {
				return // the cursor of an empty set of texts
			}
			start = &number
		}
		for key := range s.Ints(start, descending) {
			if !yield(strconv.FormatInt(key, 10)) {
				return
			}
		}
	}
}

func (l layer) ints(after *int64, descending bool) iter.Seq[int64] {
	negatives, _ := slices.BinarySearch(l.wide, 0)
	runs := [...]iter.Seq[int64]{
		walk(l.wide[:negatives], after, descending),
		l.narrowInts(after, descending),
		walk(l.wide[negatives:], after, descending),
	}
	if descending {
		slices.Reverse(runs[:])
	}
	return func(yield func(int64) bool) {
		for _, run := range runs {
			for key := range run {
				if !yield(key) {
					return
				}
			}
		}
	}
}

func (l layer) narrowInts(after *int64, descending bool) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		switch {
		case l.narrow == nil:
		case !descending:
			keys := l.narrow.Iterator()
			if after != nil && *after >= math.MaxUint32 {
				return
			} else if after != nil && *after >= 0 {
				keys.AdvanceIfNeeded(uint32(*after + 1))
			}
			for keys.HasNext() {
				if !yield(int64(keys.Next())) {
					return
				}
			}
		case after == nil || *after > math.MaxUint32:
			for keys := l.narrow.ReverseIterator(); keys.HasNext(); {
				if !yield(int64(keys.Next())) {
					return
				}
			}
		default: // roaring's reverse iterator cannot seek
			for key := *after; key > 0; {
				if key = l.narrow.PreviousValue(uint32(key - 1)); key < 0 || !yield(key) {
					return
				}
			}
		}
	}
}

func walk[K cmp.Ordered](sorted []K, after *K, descending bool) iter.Seq[K] {
	if after != nil {
		index, found := slices.BinarySearch(sorted, *after)
		switch {
		case descending:
			sorted = sorted[:index]
		case found:
			sorted = sorted[index+1:]
		default:
			sorted = sorted[index:]
		}
	}
	if !descending {
		return slices.Values(sorted)
	}
	return func(yield func(K) bool) {
		for _, key := range slices.Backward(sorted) {
			if !yield(key) {
				return
			}
		}
	}
}

// amend merges added, which runs the same way as base, into it, and leaves out the removed keys.
func amend[K cmp.Ordered](base iter.Seq[K], added []K, removed func(K) bool, descending bool) iter.Seq[K] {
	return func(yield func(K) bool) {
		rest := added
		for key := range base {
			for ; len(rest) > 0 && (rest[0] < key) != descending; rest = rest[1:] {
				if !yield(rest[0]) {
					return
				}
			}
			if !removed(key) && !yield(key) {
				return
			}
		}
		slices.Values(rest)(yield)
	}
}

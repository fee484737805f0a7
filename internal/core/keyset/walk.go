package keyset

import (
	"bytes"
	"cmp"
	"iter"
	"math"
	"slices"
	"sort"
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
	base := s.base.texts.walk(after, descending)
	if s.patch == nil {
		return base
	}
	return amend(base, slices.Collect(s.patch.added.texts.walk(after, descending)), s.patch.removed.texts.holds, descending)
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

func walk(sorted []int64, after *int64, descending bool) iter.Seq[int64] {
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
	return func(yield func(int64) bool) {
		for _, key := range slices.Backward(sorted) {
			if !yield(key) {
				return
			}
		}
	}
}

// walk yields the keys as PostgreSQL prints them, starting just past *after, or at the end when after is nil.
func (l *list) walk(after *string, descending bool) iter.Seq[string] {
	// Several keys are printed into one string, which saves an allocation for each.
	const batch = 32
	return func(yield func(string) bool) {
		first, count, step := l.beyond(after, descending)
		var (
			printed []byte
			ends    [batch]int
		)
		for done := 0; done < count; done += batch {
			size := min(batch, count-done)
			printed = printed[:0]
			for i := range size {
				printed = l.form.appendPrinted(printed, l.at(first+(done+i)*step))
				ends[i] = len(printed)
			}
			all, start := string(printed), 0
			for _, end := range ends[:size] {
				if !yield(all[start:end]) {
					return
				}
				start = end
			}
		}
	}
}

// beyond returns the places of the keys past a cursor, which may be any text: count of them, from first on, step apart.
func (l *list) beyond(after *string, descending bool) (first, count, step int) {
	below, above := l.len(), 0
	if after != nil {
		var (
			printed []byte
			found   bool
		)
		cursor := []byte(*after)
		below, found = sort.Find(l.len(), func(i int) int {
			printed = l.form.appendPrinted(printed[:0], l.at(i))
			return bytes.Compare(cursor, printed)
		})
		if above = below; found {
			above++
		}
	}
	if descending {
		return below - 1, below, -1
	}
	return above, l.len() - above, 1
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

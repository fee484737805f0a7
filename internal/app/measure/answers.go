package measure

import (
	"errors"
	"fmt"
	"slices"
)

// ErrWrongAnswer marks a difference between allowset's answer and PostgreSQL's.
var ErrWrongAnswer = errors.New("the answers differ")

// SameKeys compares allowset's keys with a peer's, in any order. Its error names the first key that only one side has.
func SameKeys(ours, theirs []string) error {
	ours, theirs = slices.Sorted(slices.Values(ours)), slices.Sorted(slices.Values(theirs))
	if slices.Equal(ours, theirs) {
		return nil
	}
	i := 0
	for i < len(ours) && i < len(theirs) && ours[i] == theirs[i] {
		i++
	}
	side, keys := "PostgreSQL", theirs
	if i == len(theirs) || i < len(ours) && ours[i] < theirs[i] {
		side, keys = "allowset", ours
	}
	return fmt.Errorf("%w: allowset has %d keys and PostgreSQL %d, and only %s has %q", ErrWrongAnswer, len(ours), len(theirs), side, keys[i])
}

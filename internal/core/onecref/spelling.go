package onecref

import (
	"iter"
	"slices"
)

// Spelling says how a caller spells the keys of users and rows. The workers know only PostgreSQL's spelling.
type Spelling struct {
	// UUID says that a reference in a 1C infobase is the UUID that 1C shows, and not the bytes that it stores.
	UUID bool
}

// Stored returns a key that was given as the workers spell it.
func (s Spelling) Stored(key string) string {
	if s.UUID {
		return ToStored(key)
	}
	return key
}

// Shown returns a key from the workers as it is to be printed.
func (s Spelling) Shown(key string) string {
	if s.UUID {
		return ToUUID(key)
	}
	return key
}

// AllStored is Stored for each key.
func (s Spelling) AllStored(keys []string) []string {
	return slices.Collect(eachKey(slices.Values(keys), s.Stored))
}

// AllShown is Shown for each key.
func (s Spelling) AllShown(keys iter.Seq[string]) iter.Seq[string] { return eachKey(keys, s.Shown) }

func eachKey(keys iter.Seq[string], respell func(string) string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for key := range keys {
			if !yield(respell(key)) {
				return
			}
		}
	}
}

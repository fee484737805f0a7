package main

import (
	"iter"
	"slices"

	"github.com/allowset/allowset/internal/core/onecref"
)

// spelling says how the command line spells the keys of users and rows. The workers know only PostgreSQL's spelling.
type spelling struct {
	// uuid is --uuid: a reference in a 1C infobase is the UUID that 1C shows, and not the bytes that it stores.
	uuid bool
}

// stored returns a key that was given as the workers spell it.
func (s spelling) stored(key string) string {
	if s.uuid {
		return onecref.ToStored(key)
	}
	return key
}

// shown returns a key from the workers as it is to be printed.
func (s spelling) shown(key string) string {
	if s.uuid {
		return onecref.ToUUID(key)
	}
	return key
}

func (s spelling) allStored(keys []string) []string {
	return slices.Collect(eachKey(slices.Values(keys), s.stored))
}

func (s spelling) allShown(keys iter.Seq[string]) iter.Seq[string] { return eachKey(keys, s.shown) }

func eachKey(keys iter.Seq[string], respell func(string) string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for key := range keys {
			if !yield(respell(key)) {
				return
			}
		}
	}
}

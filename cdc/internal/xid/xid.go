// Package xid tells which transactions a PostgreSQL snapshot sees.
package xid

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// ID is a transaction ID as the replication stream and the xmin column give it. It has 32 bits and wraps around.
type ID = uint32

// Precedes reports whether a began before b. Like PostgreSQL, it assumes that they are less than 2³¹ apart.
func Precedes(a, b ID) bool { return int32(a-b) < 0 }

// Full is a transaction ID with the count of its wraparounds.
type Full uint64

// Near returns f as an ID that can be compared with those around a later transaction. If f is too old for that, it returns one that is old enough.
func (f Full) Near(later Full) ID {
	const horizon = 1 << 30
	if later > f+horizon {
		return ID(later - horizon)
	}
	return ID(f)
}

// Snapshot is a value of pg_current_snapshot().
//
// For example, 10:15:10,12 sees every transaction below 10, and also 11, 13 and 14.
type Snapshot struct {
	// Oldest is the earliest transaction that was still running.
	Oldest Full
	// next and every later transaction had not ended.
	next    ID
	running []ID
}

// Parse reads a snapshot's text.
func Parse(text string) (Snapshot, error) {
	var oldest Full
	var ids []ID
	for _, field := range strings.FieldsFunc(text, func(r rune) bool { return r == ':' || r == ',' }) {
		id, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return Snapshot{}, fmt.Errorf("reading the snapshot %q: %w", text, err)
		}
		if ids = append(ids, ID(id)); len(ids) == 1 {
			oldest = Full(id)
		}
	}
	if len(ids) < 2 {
		return Snapshot{}, fmt.Errorf("%q is not a snapshot", text)
	}
	return Snapshot{Oldest: oldest, next: ids[1], running: ids[2:]}, nil
}

// Sees reports whether a committed top-level transaction is visible in the snapshot.
func (s Snapshot) Sees(id ID) bool { return Precedes(id, s.next) && !slices.Contains(s.running, id) }

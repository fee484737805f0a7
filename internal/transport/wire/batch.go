package wire

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/wal"
)

// Heartbeat is the longest that a healthy worker leaves the shared feed, or a request that it is working on, silent.
const Heartbeat = 500 * time.Millisecond

// Link places a batch in its shard's chain.
type Link struct {
	// Epoch rises with each new leader.
	Epoch uint64
	// Stamp is the state that the batch leads to. Its Generation is empty while the shard does not answer.
	Stamp access.Stamp
	// Previous is the sequence that the batch leads from. It applies to any later state up to Stamp too,
	// since the last change to a key wins. In a heartbeat it is Stamp.Sequence.
	Previous uint64
	// Clock is how long the worker had been running when it sent the batch, and Age how long
	// before that the state was last known to have caught up with PostgreSQL.
	Clock, Age time.Duration
}

// Batch is one message of the feed. It aliases the bytes that it was decoded from.
type Batch struct {
	Link
	// ResetAll and Reset say whose sets must be fetched again.
	ResetAll bool
	Reset    Names
	// Changes apply in order.
	Changes []Change
	// Bytes is the size of the encoded batch.
	Bytes int
}

// Change is an access.Change whose keys are decoded only on demand.
type Change struct {
	Table, View    []byte
	Users          Names
	added, removed []byte
}

// Keys decodes the change's keys.
func (c *Change) Keys() (added, removed keyset.Set, err error) {
	added, addedErr := keyset.Decode(c.added)
	removed, removedErr := keyset.Decode(c.removed)
	return added, removed, errors.Join(addedErr, removedErr)
}

const flagResetAll = 1

// AppendBatch encodes consecutive updates, or none for a heartbeat, as one batch.
func AppendBatch(data []byte, version Version, link Link, updates []access.Delta) []byte {
	var (
		flags uint64
		reset []string
	)
	for _, update := range updates {
		reset = append(reset, update.Reset...)
		if update.ResetAll {
			flags, reset, updates = flagResetAll, nil, nil
			break
		}
	}
	for _, field := range [...]uint64{
		link.Epoch, link.Previous, link.Stamp.Sequence, uint64(link.Stamp.Position),
		uint64(link.Clock), uint64(link.Age), flags,
	} {
		data = binary.LittleEndian.AppendUint64(data, field)
	}
	data = appendNames(appendBlob(data, link.Stamp.Generation), reset)
	for _, update := range updates {
		for _, change := range update.Changes {
			data = appendNames(appendBlob(appendBlob(data, change.Table), change.View), change.Users)
			data = version.appendKeys(version.appendKeys(data, change.Added), change.Removed)
		}
	}
	return data
}

// DecodeBatch is the inverse of AppendBatch.
func DecodeBatch(data []byte) (*Batch, error) {
	r, batch := reader{data: data}, &Batch{Bytes: len(data)}
	batch.Epoch, batch.Previous = r.uint64(), r.uint64()
	batch.Stamp.Sequence, batch.Stamp.Position = r.uint64(), wal.Position(r.uint64())
	batch.Clock, batch.Age = time.Duration(r.uint64()), time.Duration(r.uint64())
	flags := r.uint64()
	batch.ResetAll = flags&flagResetAll != 0
	batch.Stamp.Generation, batch.Reset = string(r.blob()), r.names()
	for len(r.data) > 0 {
		batch.Changes = append(batch.Changes, Change{
			Table: r.blob(), View: r.blob(), Users: r.names(), added: r.blob(), removed: r.blob(),
		})
	}
	if r.failed || flags > flagResetAll || batch.Previous > batch.Stamp.Sequence || batch.Age < 0 {
		return nil, errMalformed
	}
	return batch, nil
}

// Update decodes the whole batch. Its changes apply in order, so one may undo another.
func (b *Batch) Update() (access.Delta, error) {
	update := access.Delta{Stamp: b.Stamp, Reset: b.Reset.strings(), ResetAll: b.ResetAll}
	for _, change := range b.Changes {
		added, removed, err := change.Keys()
		if err != nil {
			return access.Delta{}, err
		}
		update.Changes = append(update.Changes, access.Change{
			Table: string(change.Table), View: string(change.View), Users: change.Users.strings(),
			Added: added, Removed: removed,
		})
	}
	return update, nil
}

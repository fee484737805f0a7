// Package persist makes the index durable with checkpoints and a write-ahead journal, and restores it at a start.
//
// A checkpoint stores a whole version, and writes only what differs from the checkpoint before. A journal record stores
// the rows that changed since the last record, and a position. Parts are not journalled: a restart brings them up to date.
//
// For example, a checkpoint stands at 0/100, and two records lead to 0/180 and 0/200. A restart loads the checkpoint,
// applies the rows of both records, evaluates them as one change, and asks PostgreSQL for its log from 0/200.
// PostgreSQL still has that, because the apply loop confirms only positions that are durable here.
package persist

import (
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/version"
)

// Persister tracks what the store holds of the apply loop's head. Only that loop's goroutine may use it.
type Persister struct {
	storage *version.Storage
	meter   *meter.Meter

	// image is what the last checkpoint holds.
	image Image
	// fingerprint is the catalog that the head was last checked against. It is stored with each checkpoint.
	fingerprint *cdc.Fingerprint
	durable     durable
	backlog     backlog
	// diverged says that no journal record can lead from what is durable to the head. Nothing more becomes durable
	// until a checkpoint has stored the head.
	diverged bool
	// saving is the checkpoint that runs in the background, or nil. At most one checkpoint runs at a time.
	saving *saving
}

// durable is what a restart would find: the last checkpoint and the journal after it.
type durable struct {
	mark   cdc.Mark
	tables *evaluator.Tables
	// rowsBehind counts the row changes that the head has had since.
	rowsBehind int
}

func durableAt(v *version.Version) durable { return durable{mark: v.Mark, tables: v.State.Tables()} }

// New returns a Persister that knows of nothing stored. Restore or Replace gives it a version.
func New(storage *version.Storage, m *meter.Meter) *Persister {
	return &Persister{storage: storage, meter: m}
}

// Storage returns the store that it writes to.
func (p *Persister) Storage() *version.Storage { return p.storage }

// Durable is the position that a restart would resume from.
func (p *Persister) Durable() cdc.Mark { return p.durable.mark }

// Fingerprint is the one that is stored with the head.
func (p *Persister) Fingerprint() *cdc.Fingerprint { return p.fingerprint }

// SetFingerprint records the result of a check. A new fingerprint makes a checkpoint due, since the journal holds none.
func (p *Persister) SetFingerprint(fingerprint *cdc.Fingerprint) {
	if fingerprint != p.fingerprint {
		p.fingerprint, p.backlog.urgent = fingerprint, true
	}
}

// Applied records that the head took a batch of row changes, and how long evaluating them took.
func (p *Persister) Applied(rows int, took time.Duration) {
	p.durable.rowsBehind += rows
	p.backlog.rows += int64(rows)
	p.backlog.work += max(0, took-batchOverhead)
}

// Reset lets go of a head that was given up. No checkpoint may be running.
func (p *Persister) Reset() { p.image, p.durable, p.diverged = Image{}, durable{}, false }

// Diverge says that the head has changed in a way that the journal cannot record, so that it needs a checkpoint, which will
// run in the background. copied, which may be nil, describes tables that were replaced. Until then a restart resumes from
// the earlier position, and meets the cause of the change again.
func (p *Persister) Diverge(copied *Copy) error {
	err := p.StopCheckpoint()
	p.image, p.diverged, p.backlog.urgent = p.image.after(copied), true, true
	return err
}

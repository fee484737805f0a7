package indexer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/internal/core/access"
)

const (
	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
	// lastCheckpoint bounds how long a shutdown spends on making the next start quick.
	lastCheckpoint = 2 * time.Second
)

// writer is the state of the goroutine in Run.
type writer struct {
	*Indexer
	storage *storage
	// inForce is the last policy that answered. Its Hash is empty at the very first start.
	inForce access.PolicyVersion
	// pending is the file's policy when the stored index was not built for it. Nothing is answered until it is in force.
	pending *access.PolicyVersion

	// head is the newest version, or nil when a new copy is needed.
	head        *version
	durable     durable
	fingerprint *cdc.Fingerprint
	projection  *cdc.Projection
	// unsent leads readers to head. It is set only when the stream failed before head could be checked.
	unsent *access.Delta
	// horizons are the checks that head has yet to reach, oldest first.
	watermarks []watermark

	image   image
	backlog backlog
	saving  *saving

	// upkeep is the reindex that the writer started by itself, if one runs.
	backgroundReindex chan error
	upkeepAfter       time.Time
	helpers           sync.WaitGroup

	// cause is why the last head was given up.
	cause error
	// reached says that this process got a snapshot from PostgreSQL, and answered that it has been ready.
	reached, answered bool
}

// spoiled says that the head cannot be followed further.
type rebuildRequiredError struct{ error }

func (s rebuildRequiredError) Unwrap() error { return s.error }

// Run builds or resumes the index, and follows PostgreSQL until ctx ends or Close or Teardown is called; it then returns nil.
// It returns an error only before it has first been ready, and only for what a person must mend. Afterwards it heals by itself.
// It may be called once.
func (ix *Indexer) Run(ctx context.Context) error {
	ix.running.Lock()
	defer ix.running.Unlock()
	defer context.AfterFunc(ctx, ix.end)()
	if ix.life.Err() != nil {
		return errors.New("the indexer is closed")
	}
	w := &writer{Indexer: ix}
	if ix.config.VerifyEvery > 0 {
		w.helpers.Go(ix.verifyOnSchedule)
	}
	err := w.supervise(ix.life)
	w.shutDown(err != nil)
	return err
}

func (w *writer) supervise(ctx context.Context) error {
	wanted, err := w.readPolicy()
	if err != nil {
		return err
	}
	history, err := w.History()
	if err != nil {
		return err
	}
	if len(history) > 0 {
		w.inForce = history[0]
	}
	w.pending = &wanted
	for pause := shortestPause; ; pause = min(2*pause, longestPause) {
		began := time.Now()
		err := w.attempt(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if w.fatal(err) {
			return err
		}
		if time.Since(began) > longestPause && w.readState.Load().freshAsOf.After(began) {
			pause = shortestPause
		}
		w.recoverFrom(err)
		w.rest(ctx, pause)
	}
}

// attempt does whatever is needed to follow the stream, and returns the fault that ends it.
func (w *writer) attempt(ctx context.Context) error {
	if w.storage == nil {
		if err := w.resume(ctx); err != nil {
			return err
		}
	}
	if err := w.storage.Writable(); err != nil {
		return err
	}
	if w.head == nil {
		if err := w.rebuild(ctx); err != nil {
			return err
		}
	}
	return w.follow(ctx)
}

// resume opens the store, and takes the head from it if it has one that can be used.
func (w *writer) resume(ctx context.Context) (err error) {
	var stored *store.Checkpoint
	if w.storage, stored, err = w.openStorage(); err != nil || stored == nil {
		return err
	}
	began := time.Now()
	found, err := w.storage.restore(ctx, stored, w.config.PolicyFile)
	if err != nil {
		return rebuildRequiredError{fmt.Errorf("cannot use the stored index: %w", err)}
	}
	v := found.version
	w.putInForce(v.Policy)
	if v.Slot != w.config.following().Slot {
		return rebuildRequiredError{fmt.Errorf("the stored index followed another slot, %s", v.Slot)}
	}
	if w.pending != nil && w.pending.Hash == v.Policy.Hash && slices.Equal(v.Shard, w.config.Shard) {
		w.pending = nil
	}
	w.image, w.fingerprint, w.durable = found.image, found.fingerprint, durableAt(v)
	w.backlog = backlog{urgent: v.state.Tables() != found.image.tables, records: int64(w.storage.LastRecord() - stored.Record)}
	w.begin(v)
	w.log.Info("resumed the stored index", "position", v.mark.Position, "rows", v.rows(), "took", time.Since(began).Round(time.Millisecond))
	return nil
}

func (w *writer) putInForce(policy access.PolicyVersion) {
	w.inForce = policy
	if err := w.dir.Record(policy); err != nil {
		w.log.Warn("cannot add the policy to the history", "error", err)
	}
}

// begin makes a version the head of a generation that answers once it has caught up.
func (w *writer) begin(v *version) {
	w.projection = cdc.NewProjection(v.Selections)
	w.moveHead(v, nil)
	w.stand(func(s *readState) {
		s.version, s.sequence, s.freshAsOf, s.checked = v, 0, time.Time{}, time.Time{}
		s.state, s.reason = access.CatchingUp, "it is applying the changes that it missed"
	})
}

// fatal picks out, until the worker has first been ready, the faults that waiting would not mend.
func (w *writer) fatal(err error) bool {
	switch {
	case w.answered, is[rebuildRequiredError](err), is[*cdc.SchemaChange](err), errors.Is(err, store.ErrDamaged), errors.Is(err, store.ErrFull):
		return false
	case is[policyError](err), is[*cdc.Refusal](err), w.storage == nil:
		return true
	}
	return w.inForce.Hash == "" && !w.reached
}

// recoverFrom gives up what a fault has made useless, and tells readers why.
func (w *writer) recoverFrom(fault error) {
	if err := w.stopSaving(); errors.Is(err, store.ErrDamaged) {
		fault = err
	}
	damaged := errors.Is(fault, store.ErrDamaged)
	lost := damaged || is[rebuildRequiredError](fault) || is[*cdc.SchemaChange](fault) || is[*cdc.ResumeError](fault)
	if lost && (w.head != nil || w.cause == nil) {
		w.cause = fault
	}
	previous := w.readState.Load().reason
	current := w.stand(func(s *readState) {
		s.state, s.reason = access.Failed, fault.Error()
		switch {
		case lost:
			s.version, s.freshAsOf, s.state = nil, time.Time{}, access.Building
		case w.head == nil && w.cause != nil:
			s.reason = fmt.Sprintf("%v; and rebuilding failed: %v", w.cause, fault)
		}
	})
	w.meter.count(func(m *counters) { m.Errors++ })
	switch {
	case lost:
		w.log.Warn("the index must be rebuilt", "cause", fault)
		w.moveHead(nil, nil)
		w.image, w.durable, w.unsent, w.watermarks = image{}, durable{}, nil, nil
	case current.reason != previous:
		w.log.Error("the worker will try again", "error", current.reason)
	}
	if damaged {
		w.closeStorage()
		if err := os.RemoveAll(w.dir.Index()); err != nil {
			w.log.Error("cannot delete the damaged index", "error", err)
		}
	}
}

// rest waits before the next attempt. If there is no index, a reindex is what may bring one back.
func (w *writer) rest(ctx context.Context, pause time.Duration) {
	var revivals <-chan *revival
	if w.head == nil && w.storage != nil {
		revivals = w.revivals
	}
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	case request := <-revivals:
		request.done <- w.revive(request)
	}
}

func (w *writer) closeStorage() {
	if w.storage == nil {
		return
	}
	if err := w.storage.close(); err != nil {
		w.log.Warn("cannot close the index cleanly", "error", err)
	}
	w.storage = nil
}

func (w *writer) shutDown(refused bool) {
	w.end()
	w.stopAnswering()
	w.helpers.Wait()
	w.operating.Lock()
	defer w.operating.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), lastCheckpoint)
	defer cancel()
	err := w.stopSaving()
	if err == nil && w.head != nil && w.backlog != (backlog{}) {
		_, err = w.saveNow(ctx, w.newCheckpoint(w.head))
	}
	if err != nil {
		w.log.Info("the next start will replay the journal", "cause", err)
	}
	if refused && w.reached && w.head == nil {
		// We made a slot that nobody will read, and it would hold WAL back.
		ctx, cancel := context.WithTimeout(context.Background(), lastCheckpoint)
		defer cancel()
		if _, err := w.source.Teardown(ctx); err != nil {
			w.log.Warn("cannot drop the unused slot; run allowset teardown", "error", err)
		}
	}
	w.closeStorage()
}

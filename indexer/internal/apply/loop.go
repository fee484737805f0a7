// Package apply is the indexer's single writer: the loop that applies PostgreSQL's log to the index.
//
// For each batch of committed transactions the loop makes the next version, checks that the schema still fits, and shows
// the version to readers. On a timer it makes the version durable, and only then lets PostgreSQL forget that part of the
// log. A supervisor around the loop reconnects after a fault, and rebuilds the index if the fault has made it useless.
//
// For example, a transaction that ends at 0/180 gives document 4 to user 2. Within milliseconds readers see it, and
// subscribers get the delta. At the next tick the row goes to the journal, and the slot moves to 0/180. If the worker
// dies in between, it restarts at the position before, gets the transaction again, and answers once it has caught up.
//
// A schema change or a very slow change stops only the tables that depend on it; see pause.go.
package apply

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/datadir"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/persist"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/schema"
)

const (
	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
	// closeTimeout bounds each step of Close that a later start can do without.
	closeTimeout = 2 * time.Second
)

// Config lists the parts that a Loop works with.
type Config struct {
	Source  *cdc.Source
	Dir     *datadir.Dir
	Storage version.StorageOptions
	Builder *build.Builder
	Reads   *readstate.Publisher
	Feed    *catchup.Feed
	Meter   *meter.Meter
	Log     *slog.Logger
	// CheckEvery is the time between checks of PostgreSQL's catalog and position.
	CheckEvery time.Duration
	// Progress, which may be nil, hears of the builds that the loop starts.
	Progress func(access.Progress)
	// Trial, if set, replaces following PostgreSQL: see [Loop.runTrial].
	Trial func(*cdc.Snapshot)
	// Reindex and Repair build a generation beside the head and hand it over: for a policy that changed while the worker
	// was down, and for the policy in force. The loop calls them on another goroutine.
	Reindex func(context.Context, access.PolicyVersion) error
	Repair  func(context.Context) error
}

// Loop owns the head, the newest version of the index. Other goroutines reach it only through [Loop.HandOver] and
// [Loop.BuildIfEmpty], which send on its channels. All other fields belong to the goroutine in Run.
type Loop struct {
	config    Config
	handOvers chan *handOver
	builds    chan *buildRequest

	// inForce is the last policy that answered. Its Hash is empty at the very first start.
	inForce access.PolicyVersion
	// pending is the file's policy when the stored index was not built for it. Nothing is answered until it is in force.
	pending *access.PolicyVersion

	// persister is nil while the store is closed.
	persister *persist.Persister
	// head is nil when a new copy is needed. Only setHead changes it.
	head *version.Version
	// fingerprint describes the catalog as it was at the head's last check.
	fingerprint *cdc.Fingerprint
	// projection picks the columns of the head's tables out of transactions. It leaves out the paused tables.
	projection *cdc.Projection
	paused     pausedTables
	stops      stopCache
	// watermarks are the checks whose positions the head has yet to reach, oldest first.
	watermarks []watermark
	// caughtUp says that the head has reached a watermark since it was built or restored.
	caughtUp bool
	// serverTime is PostgreSQL's clock at the last watermark that it reached.
	serverTime time.Time

	background backgroundWork
	// helpers are the goroutines that the loop has started. They end with Run's context.
	helpers sync.WaitGroup

	lastBuild buildTime
	// rebuildCause is why the last head was given up. It is cleared when the next one answers.
	rebuildCause error
	// madeSlot says that this process has made a replication slot, and answered that it has been ready.
	madeSlot, answered bool
}

// rebuildRequiredError says that the head cannot be followed further.
type rebuildRequiredError struct{ error }

func (e rebuildRequiredError) Unwrap() error { return e.error }

func is[T error](err error) bool {
	_, found := errors.AsType[T](err)
	return found
}

// New returns a Loop that has not touched the disk or PostgreSQL.
func New(config Config) *Loop {
	return &Loop{config: config, handOvers: make(chan *handOver), builds: make(chan *buildRequest), background: newBackgroundWork()}
}

// Run follows PostgreSQL until ctx ends, and then returns nil. It returns an error only before it has first been ready,
// and only for a fault that a person must mend. The caller must then end ctx and call Close.
func (l *Loop) Run(ctx context.Context) error {
	wanted, err := l.config.Builder.ReadPolicy()
	if err != nil {
		return err
	}
	history, err := l.config.Dir.History()
	if err != nil {
		return err
	}
	if len(history) > 0 {
		l.inForce = history[0]
	}
	l.pending = &wanted
	for pauses := work.Backoff(shortestPause, longestPause); ; {
		began := clock.Now()
		err := l.attempt(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if l.fatal(err) {
			return err
		}
		if clock.Since(began) > longestPause && l.config.Reads.Load().FreshAsOf.After(began) {
			pauses.Reset()
		}
		l.recoverFrom(err)
		l.rest(ctx, pauses.NextBackOff())
	}
}

// attempt does whatever is needed to follow the stream, and returns the fault that ends it.
func (l *Loop) attempt(ctx context.Context) error {
	if l.persister == nil {
		if err := l.resume(ctx); err != nil {
			return err
		}
	}
	if err := l.persister.Storage().Writable(); err != nil {
		return err
	}
	if l.config.Trial != nil {
		return l.runTrial(ctx)
	}
	if l.head == nil {
		if err := l.rebuild(ctx); err != nil {
			return err
		}
	}
	return l.follow(ctx)
}

// resume opens the store, and takes the head from it if it has one that can be used.
func (l *Loop) resume(ctx context.Context) error {
	if err := l.config.Dir.Ensure(); err != nil {
		return err
	}
	storage, stored, err := version.OpenStorage(l.config.Dir.Index(), l.config.Storage)
	if err != nil {
		return err
	}
	if l.persister = persist.New(storage, l.config.Meter); stored == nil {
		return nil
	}
	began, builder := time.Now(), l.config.Builder
	v, err := l.persister.Restore(ctx, stored, builder.PolicyFile)
	if err != nil {
		return rebuildRequiredError{fmt.Errorf("cannot use the stored index: %w", err)}
	}
	l.putInForce(v.Policy)
	if v.Slot != builder.Slot {
		return rebuildRequiredError{fmt.Errorf("the stored index followed another slot, %s", v.Slot)}
	}
	if l.pending != nil && l.pending.Hash == v.Policy.Hash && slices.Equal(v.Shard, builder.Shard) {
		l.pending = nil
	}
	l.begin(v, l.persister.Fingerprint())
	l.config.Log.Info("resumed the stored index", "position", v.Mark.Position, "rows", v.Rows(), "took", time.Since(began).Round(time.Millisecond))
	return nil
}

func (l *Loop) putInForce(policy access.PolicyVersion) {
	l.inForce = policy
	if err := l.config.Dir.Record(policy); err != nil {
		l.config.Log.Warn("cannot add the policy to the history", "error", err)
	}
}

// begin makes a version the head. Its generation answers once it has caught up.
func (l *Loop) begin(v *version.Version, fingerprint *cdc.Fingerprint) {
	l.head, l.fingerprint = v, fingerprint
	l.pausesChanged()
	l.logWarnings()
	l.config.Reads.Update(func(s *readstate.State) {
		s.Withdraw()
		s.Version, s.Checked, s.Phase, s.Reason = v, clock.Instant{}, access.CatchingUp, catchingUp
	})
}

func (l *Loop) logWarnings() {
	for _, warning := range l.head.State.PolicyWarnings() {
		l.config.Log.Warn(warning)
	}
	l.logFailures()
}

func (l *Loop) logFailures() {
	for _, failed := range l.head.State.Failed() {
		l.config.Log.Error("a table has no answers until this is mended", "table", failed.Name, "cause", failed.Cause)
	}
}

// setHead moves the head. batch holds the transactions that led there, or is nil if none did.
func (l *Loop) setHead(head *version.Version, batch *cdc.Batch) {
	l.head = head
	if err := l.config.Feed.Advance(catchup.Head{Version: head, Fingerprint: l.fingerprint, Paused: l.paused.positions}, batch); err != nil {
		l.loseKeptTransactions(err)
	}
}

// dropHead gives up the head, and all that was known of it.
func (l *Loop) dropHead() {
	l.resumeTables(func(schema.OID) bool { return true })
	l.setHead(nil, nil)
	l.watermarks, l.caughtUp, l.serverTime, l.stops = nil, false, time.Time{}, stopCache{}
	l.background.reset()
}

// fatal picks out the faults that waiting would not mend. None is fatal once the worker has been ready.
func (l *Loop) fatal(err error) bool {
	switch {
	case l.config.Trial != nil:
		return true
	case l.answered, is[rebuildRequiredError](err), is[*cdc.SchemaChange](err), errors.Is(err, store.ErrDamaged), errors.Is(err, store.ErrFull):
		return false
	case access.CodeOf(err) == access.BadPolicy, is[*cdc.Refusal](err), l.persister == nil:
		return true
	}
	return l.inForce.Hash == "" && !l.madeSlot
}

// recoverFrom gives up what a fault has made useless, and tells readers why.
func (l *Loop) recoverFrom(fault error) {
	if l.persister != nil {
		if err := l.persister.StopCheckpoint(); errors.Is(err, store.ErrDamaged) {
			fault = err
		}
	}
	damaged := errors.Is(fault, store.ErrDamaged)
	lost := damaged || is[rebuildRequiredError](fault) || is[*cdc.SchemaChange](fault) || is[*cdc.ResumeError](fault)
	if lost && (l.head != nil || l.rebuildCause == nil) {
		l.rebuildCause = fault
	}
	previous := l.config.Reads.Load()
	current := l.config.Reads.Update(func(s *readstate.State) {
		s.Phase, s.Reason = access.Failed, fault.Error()
		switch {
		case lost:
			s.Withdraw()
			s.Phase = access.Building
			if shortcut, _ := errors.AsType[shortcutError](fault); shortcut.bridged {
				s.Outgoing = previous
			}
		case l.head == nil && l.rebuildCause != nil:
			s.Reason = fmt.Sprintf("%v; and rebuilding failed: %v", l.rebuildCause, fault)
		}
	})
	l.config.Meter.Count(func(c *access.Counters) { c.Errors++ })
	switch {
	case lost:
		l.config.Log.Warn("the index must be rebuilt", "cause", fault)
		if l.dropHead(); l.persister != nil {
			l.persister.Reset()
		}
	case current.Reason != previous.Reason:
		l.config.Log.Error("the worker will try again", "error", current.Reason)
	}
	if errors.Is(fault, store.ErrFull) && l.head != nil {
		l.config.Feed.Abandon(fault)
		l.loseKeptTransactions(fault)
	}
	if damaged {
		l.closeStorage()
		if err := os.RemoveAll(l.config.Dir.Index()); err != nil {
			l.config.Log.Error("cannot delete the damaged index", "error", err)
		}
	}
}

// rest waits before the next attempt. With no index it also takes a reindex, whose new policy may be the cure.
func (l *Loop) rest(ctx context.Context, pause time.Duration) {
	var builds <-chan *buildRequest
	if l.head == nil && l.persister != nil {
		builds = l.builds
	}
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	case request := <-builds:
		var err error
		request.build, err = l.buildAnew(request.ctx, request.task, build.Candidate{PolicyVersion: request.policy}, "it is being built for a reindex")
		request.done <- err
	}
}

func (l *Loop) closeStorage() {
	if l.persister == nil {
		return
	}
	if err := l.persister.Storage().Close(); err != nil {
		l.config.Log.Warn("cannot close the index cleanly", "error", err)
	}
	l.persister = nil
}

// Close makes the next start quick, and closes the store. refused says that Run returned an error.
// Nothing else may be using a version of the index.
func (l *Loop) Close(refused bool) {
	l.helpers.Wait()
	if l.persister != nil {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		head := l.head
		if storable, err := l.storable(); !storable || err != nil {
			head = nil
		}
		if err := l.persister.Flush(ctx, head); err != nil {
			l.config.Log.Info("the next start will replay the journal", "cause", err)
		}
	}
	if refused && l.madeSlot && l.head == nil {
		// Nobody will read the slot that we made, and it would hold WAL back.
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		if _, err := l.config.Source.Teardown(ctx); err != nil {
			l.config.Log.Warn("cannot drop the unused slot; run allowset teardown", "error", err)
		}
	}
	l.closeStorage()
	l.dropHead()
}

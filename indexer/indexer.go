// Package indexer keeps each user's allowed rows level with PostgreSQL, and durable.
//
// One goroutine, the one in [Indexer.Run], takes committed transactions, has the evaluator say which bits they
// change, publishes the result as a new immutable version, and stores it before PostgreSQL may forget it. Readers take a [Snapshot] of the latest
// version and never wait for it. Whatever goes wrong, a Snapshot is right for the position that it names, or there is none.
package indexer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/datadir"
	"github.com/allowset/allowset/internal/core/access"
)

// Config says what to index and where to keep it.
type Config struct {
	// Postgres is the database's URL.
	Postgres string
	// Name names the publication, and the slot unless Slot is set. Empty means "allowset".
	Name, Slot string
	PolicyFile string
	// DataDir is made if it is missing, and closed to other users.
	DataDir string
	// Shard names the protected tables to index. Empty means all.
	Shard []string
	// CacheBytes bounds the sets held in memory. Zero means 256 MiB.
	CacheBytes int64
	// MaxStaleness is how long the index answers after it was last known to be level with PostgreSQL. Zero means 10 seconds.
	MaxStaleness time.Duration
	// VerifyEvery is the time between verifies of a few random users, which repair what they find. Zero means never.
	VerifyEvery time.Duration
	// Logger is slog.Default when nil.
	Logger *slog.Logger
	// Progress, if set, hears of the builds that the worker starts by itself, one call at a time.
	Progress func(access.Progress)
}

// Indexer is one worker's index. All its methods are safe for concurrent use.
type Indexer struct {
	config  Config
	log     *slog.Logger
	source  *cdc.Source
	dir     *datadir.Dir
	started time.Time
	hooks   hooks

	// life ends with Close, with Teardown, or when Run returns.
	life context.Context
	end  context.CancelFunc
	// running is held by Run, and for reading by admin operations, which use what Run closes.
	running, operating sync.RWMutex

	readState      atomic.Pointer[readState]
	subscribers    subscribers
	catchUpBuffers catchUpBuffers
	meter          meter

	// These reach the writer.
	checkWanted chan struct{}
	switches    chan *switchRequest
	revivals    chan *revival

	// Each holds a token while its operation runs.
	reindexing, planning, verifying chan struct{}
}

// hooks let tests inject faults.
type hooks struct {
	// reached is called at each point where a crash would find something different on disk.
	reached   func(point string)
	freeSpace func() int64
}

// Open locks the data directory. It does not reach PostgreSQL or read the index: Run does.
func Open(config Config) (*Indexer, error) {
	if config.PolicyFile == "" || config.DataDir == "" {
		return nil, errors.New("an index needs a policy file and a data directory")
	}
	if config.CacheBytes < 0 || config.MaxStaleness < 0 || config.VerifyEvery < 0 {
		return nil, errors.New("the cache size, the staleness bound and the verify interval cannot be negative")
	}
	config.CacheBytes = cmp.Or(config.CacheBytes, 256<<20)
	config.MaxStaleness = cmp.Or(config.MaxStaleness, 10*time.Second)
	if len(config.Shard) == 0 {
		config.Shard = nil
	}
	ix := &Indexer{
		config: config, log: cmp.Or(config.Logger, slog.Default()), started: time.Now(),
		hooks:       hooks{reached: func(string) {}},
		checkWanted: make(chan struct{}, 1), switches: make(chan *switchRequest), revivals: make(chan *revival),
		reindexing: make(chan struct{}, 1), planning: make(chan struct{}, 1), verifying: make(chan struct{}, 1),
	}
	var err error
	if ix.source, err = cdc.New(config.following()); err != nil {
		return nil, err
	}
	if ix.dir, err = datadir.Open(config.DataDir); err != nil {
		return nil, err
	}
	ix.life, ix.end = context.WithCancel(context.Background())
	ix.readState.Store(&readState{state: access.Starting, reason: "the worker is starting", superseded: make(chan struct{})})
	return ix, nil
}

func (c Config) following() cdc.Config {
	name := cmp.Or(c.Name, "allowset")
	return cdc.Config{URL: c.Postgres, Publication: name, Slot: cmp.Or(c.Slot, name), SpoolDir: c.DataDir}
}

// Close stops Run, waits for it, and unlocks the data directory.
func (ix *Indexer) Close() error {
	ix.stop()
	return ix.dir.Close()
}

func (ix *Indexer) stop() {
	ix.end()
	ix.running.Lock()
	defer ix.running.Unlock()
	ix.stopAnswering()
}

// Teardown stops Run, and drops the slot and the publication. A publication that the DBA made, or that another worker uses, stays.
func (ix *Indexer) Teardown(ctx context.Context) error {
	ix.stop()
	_, err := ix.source.Teardown(ctx)
	return err
}

// Teardown is [Indexer.Teardown] with no worker running. It needs only Postgres, Name and Slot.
func Teardown(ctx context.Context, config Config) error {
	source, err := cdc.New(config.following())
	if err != nil {
		return err
	}
	_, err = source.Teardown(ctx)
	return err
}

// Alone reports whether PostgreSQL has no slot that could be another worker's.
func (ix *Indexer) Alone(ctx context.Context) (bool, error) { return ix.source.Alone(ctx) }

// History lists the policies that have been in force, newest first, with their texts.
func (ix *Indexer) History() ([]access.PolicyVersion, error) { return ix.dir.History() }

func (ix *Indexer) readPolicy() (access.PolicyVersion, error) {
	source, err := os.ReadFile(ix.config.PolicyFile)
	if err != nil {
		return access.PolicyVersion{}, badPolicy(fmt.Errorf("cannot read the policy: %w", err))
	}
	return access.PolicyVersion{Hash: datadir.Hash(source), Source: source}, nil
}

// policyError has the class access.BadPolicy, and keeps the compiler's diagnostics within reach of errors.As.
type policyError struct{ error }

func badPolicy(cause error) error { return policyError{cause} }

func (e policyError) Unwrap() []error {
	return []error{access.Errorf(access.BadPolicy, "%v", e.error), e.error}
}

func is[T error](err error) bool {
	_, found := errors.AsType[T](err)
	return found
}

// operate ties an admin operation to the worker's life. The caller must call done.
func (ix *Indexer) operate(ctx context.Context) (_ context.Context, done func()) {
	ix.operating.RLock()
	ctx, cancel := context.WithCancelCause(ctx)
	stopped := func() { cancel(access.Errorf(access.Unavailable, "the worker has stopped")) }
	if ix.life.Err() != nil {
		stopped()
	}
	unlink := context.AfterFunc(ix.life, stopped)
	return ctx, func() {
		unlink()
		cancel(nil)
		ix.operating.RUnlock()
	}
}

// takeTurn waits to put a token in a channel. The caller takes it out again.
func takeTurn(ctx context.Context, turn chan<- struct{}) error {
	select {
	case turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// offer puts a value in a channel unless it is full.
func offer[T any](c chan<- T, value T) bool {
	select {
	case c <- value:
		return true
	default:
		return false
	}
}

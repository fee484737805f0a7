package indexer

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/apply"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/datadir"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/reindex"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/verify"
	"github.com/allowset/allowset/indexer/internal/version"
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
	// CacheBytes bounds the kept parts of sets. Those that do not fit are evaluated at each fetch. Zero means 256 MiB.
	CacheBytes int64
	// MaxStaleness is how long the index answers after it was last known to have caught up with PostgreSQL. Zero means 10 seconds.
	MaxStaleness time.Duration
	// VerifyEvery is the time between verifies of a few random users, which repair what they find. Zero means never.
	VerifyEvery time.Duration
	// SetIdentity lets the worker alter a table that has no replica identity. It gets that of a suitable unique index, or else FULL.
	SetIdentity bool
	// Logger is slog.Default when nil.
	Logger *slog.Logger
	// Progress, if set, hears of the builds that the worker starts by itself, one call at a time.
	Progress func(access.Progress)
	// Trial, if set, makes this a trial on a database: the index is built from one snapshot, with no slot or publication,
	// and never follows a change, though it answers as if it did. Trial gets that snapshot once the index is built. It
	// stays open until Run returns. DataDir must be new.
	Trial func(*cdc.Snapshot)
}

// Indexer is one worker's index. All its methods are safe for concurrent use.
type Indexer struct {
	config  Config
	started time.Time

	source    *cdc.Source
	dir       *datadir.Dir
	meter     meter.Meter
	partReads evaluator.PartReads
	builder   *build.Builder
	reads     *readstate.Publisher
	feed      *catchup.Feed
	loop      *apply.Loop
	reindexer *reindex.Reindexer
	verifier  *verify.Verifier

	// life ends with Close, with Teardown, or when Run returns.
	life context.Context
	end  context.CancelFunc
	// running is held by Run.
	running sync.Mutex
	// operating is held for reading by each admin operation, so that Run does not close the store under it.
	operating sync.RWMutex
}

// Open locks the data directory. It does not reach PostgreSQL or read the index: Run does.
func Open(config Config) (*Indexer, error) { return open(config, nil) }

// open takes the store's measure of free disk space, which tests replace. Nil means the real one.
func open(config Config, freeSpace func() int64) (*Indexer, error) {
	if config.PolicyFile == "" || config.DataDir == "" {
		return nil, errors.New("an index needs a policy file and a data directory")
	}
	if config.CacheBytes < 0 || config.MaxStaleness < 0 || config.VerifyEvery < 0 {
		return nil, errors.New("the cache size, the staleness bound and the verify interval cannot be negative")
	}
	config.CacheBytes = cmp.Or(config.CacheBytes, 256<<20)
	config.MaxStaleness = cmp.Or(config.MaxStaleness, 10*time.Second)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	if len(config.Shard) == 0 {
		config.Shard = nil
	}
	ix := &Indexer{config: config, started: time.Now()}
	var err error
	if ix.source, err = cdc.New(config.following()); err != nil {
		return nil, err
	}
	if ix.dir, err = datadir.Open(config.DataDir); err != nil {
		return nil, err
	}
	ix.life, ix.end = context.WithCancel(context.Background())
	ix.wire(freeSpace)
	return ix, nil
}

// wire makes the parts and connects them.
func (ix *Indexer) wire(freeSpace func() int64) {
	config, log := ix.config, ix.config.Logger
	checkEvery := min(time.Second, max(config.MaxStaleness/4, time.Millisecond))
	ix.reads = readstate.NewPublisher(config.MaxStaleness)
	ix.feed = catchup.NewFeed(ix.source, ix.reads)
	ix.builder = &build.Builder{
		Source: ix.source, PolicyFile: config.PolicyFile, Shard: config.Shard, Slot: config.following().Slot, Meter: &ix.meter, Log: log,
		KeepSnapshots: config.Trial != nil,
	}
	ix.loop = apply.New(apply.Config{
		Source: ix.source, Dir: ix.dir, Builder: ix.builder, Reads: ix.reads, Feed: ix.feed, Meter: &ix.meter, Log: log,
		CheckEvery: checkEvery, Progress: config.Progress, Trial: config.Trial,
		Storage: version.StorageOptions{
			Files: store.Options{Logger: log, FreeSpace: freeSpace}, PartsBytes: config.CacheBytes, PartReads: &ix.partReads, TendEvery: checkEvery,
		},
		Repair: func(ctx context.Context) error { return ix.reindexer.Repair(ctx) },
		Reindex: func(ctx context.Context, policy access.PolicyVersion) error {
			return ix.reindexer.Rebuild(ctx, policy, false)
		},
	})
	ix.reindexer = reindex.New(reindex.Config{
		Builder: ix.builder, Loop: ix.loop, Reads: ix.reads, Feed: ix.feed, Meter: &ix.meter, Progress: config.Progress, Life: ix.life,
	})
	ix.verifier = verify.New(verify.Config{
		Source: ix.source, Reads: ix.reads, Feed: ix.feed, Meter: &ix.meter, Log: log,
		Rebuild: func(ctx context.Context) error { return ix.reindexer.Rebuild(ctx, access.PolicyVersion{}, true) },
	})
}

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
	var scheduled sync.WaitGroup
	scheduled.Go(func() { ix.source.Watch(ix.life, ix.config.Logger) })
	if ix.config.VerifyEvery > 0 {
		scheduled.Go(ix.verifyOnSchedule)
	}
	err := ix.loop.Run(ix.life)
	ix.end()
	ix.reads.Stop()
	scheduled.Wait()
	ix.operating.Lock()
	defer ix.operating.Unlock()
	ix.loop.Close(err != nil)
	return err
}

func (c Config) following() cdc.Config {
	name := cmp.Or(c.Name, "allowset")
	return cdc.Config{URL: c.Postgres, Publication: name, Slot: cmp.Or(c.Slot, name), SpoolDir: c.DataDir, SetIdentity: c.SetIdentity}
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
	ix.reads.Stop()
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

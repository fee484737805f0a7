// Package verify is the index's anti-entropy check: it compares users' sets with PostgreSQL's own answers.
//
// Both sides must stand at the same position, while writes go on. For example, the index is at 0/100 when a verify
// begins, and a temporary slot exports a snapshot at 0/140. The verify moves a private version to exactly 0/140, and for
// each user compares its keys with those that the rule, as plain SQL, gives in that snapshot.
package verify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
)

// mostTries bounds how often a verify starts again because its snapshot gave way to the application's DDL.
const mostTries = 3

// Config lists the parts that a Verifier works with.
type Config struct {
	Source *cdc.Source
	Reads  *readstate.Publisher
	Feed   *catchup.Feed
	Meter  *meter.Meter
	Log    *slog.Logger
	// Rebuild replaces the index with one made from a new copy.
	Rebuild func(context.Context) error
}

// Verifier runs one verify at a time, and remembers the last result. It is safe for concurrent use.
type Verifier struct {
	config  Config
	running work.Mutex

	mu   sync.Mutex
	last Result
}

// Result is what status shows of past verifies.
type Result struct {
	// Finished is when the last verify did, and Differences counts the sets that it found wrong.
	Finished    time.Time
	Differences int
	// WrongGeneration is the ID of the last generation in which a verify found a difference.
	WrongGeneration string
}

// New returns a Verifier that has not run.
func New(config Config) *Verifier { return &Verifier{config: config, running: work.NewMutex()} }

// Last returns the result of the verifies so far.
func (v *Verifier) Last() Result {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.last
}

func (v *Verifier) record(change func(*Result)) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change(&v.last)
}

// Verify compares the sets that the options choose, and repairs the index if they ask for that.
func (v *Verifier) Verify(ctx context.Context, options access.VerifyOptions) (access.VerifyReport, error) {
	if options.Sample < 0 {
		return access.VerifyReport{}, access.Errorf(access.Invalid, "a sample cannot have %d users", options.Sample)
	}
	if options.Rows < 0 {
		return access.VerifyReport{}, access.Errorf(access.Invalid, "a sample cannot have %d rows", options.Rows)
	}
	if err := v.running.Lock(ctx); err != nil {
		return access.VerifyReport{}, err
	}
	defer v.running.Unlock()
	began, seed := time.Now(), rand.Int32()
	report, err := v.compare(ctx, options, seed)
	for tries := 1; tries < mostTries && errors.Is(err, cdc.ErrGaveWay); tries++ {
		report, err = v.compare(ctx, options, seed)
	}
	if err != nil {
		return access.VerifyReport{}, err
	}
	v.config.Meter.Count(func(c *access.Counters) {
		c.Verifies++
		c.VerifyDifferences += uint64(report.Different)
	})
	v.record(func(r *Result) { r.Finished, r.Differences = time.Now(), report.Different })
	if report.Different > 0 {
		v.config.Log.Error("the index differs from PostgreSQL", "sets", report.Different, "first", report.Differences[0])
		if options.Repair {
			if report.Repaired, err = v.repair(ctx, report.Differences, options.Rows, seed); err != nil {
				return report, fmt.Errorf("%d sets differ, and repairing them failed: %w", report.Different, err)
			}
		}
	}
	report.Seconds = time.Since(began).Seconds()
	return report, nil
}

// repair builds everything again, since the local tables may be what is wrong. It reports whether that helped,
// on the same draw of rows.
func (v *Verifier) repair(ctx context.Context, differences []access.Difference, rows int, seed int32) (bool, error) {
	if err := v.config.Rebuild(ctx); err != nil {
		return false, err
	}
	again := access.VerifyOptions{Rows: rows}
	for _, difference := range differences {
		again.Users, again.Tables = append(again.Users, difference.User), append(again.Tables, difference.Table)
	}
	report, err := v.compare(ctx, again, seed)
	return err == nil && report.Different == 0, err
}

func (v *Verifier) compare(ctx context.Context, options access.VerifyOptions, seed int32) (access.VerifyReport, error) {
	task := v.config.Meter.Start("verify", nil)
	defer task.Finish()
	c, err := v.align(ctx)
	if err != nil {
		return access.VerifyReport{}, err
	}
	defer c.postgres.Close()
	users, err := chooseUsers(c.version, options)
	if err != nil {
		return access.VerifyReport{}, err
	}
	questions, err := chooseQuestions(c.version, options.Tables, users)
	if err != nil {
		return access.VerifyReport{}, err
	}
	c.report = access.VerifyReport{Position: c.version.Mark.Position, Users: len(users), Differences: []access.Difference{}}
	c.rows, c.seed = options.Rows, seed
	task.Begin(access.Comparing, int64(len(users)*len(slices.Concat(questions...))))
	for _, ofTable := range questions {
		for _, user := range users {
			for _, question := range ofTable {
				question.User = user
				if err := c.compare(ctx, question); err != nil {
					return access.VerifyReport{}, err
				}
				task.Step()
			}
		}
	}
	slices.SortStableFunc(c.report.Differences, func(a, b access.Difference) int { return strings.Compare(a.User, b.User) })
	if c.report.Different > 0 {
		v.record(func(r *Result) { r.WrongGeneration = c.version.ID })
	}
	return c.report, nil
}

// align takes a snapshot of PostgreSQL, and brings a version to its position. The caller must close the snapshot.
func (v *Verifier) align(ctx context.Context) (*comparison, error) {
	if _, err := v.config.Reads.Ready(); err != nil {
		return nil, err
	}
	current, err := v.config.Reads.Fresh(ctx, readstate.Scope{All: true})
	if err != nil {
		return nil, err
	}
	buffer, err := v.config.Feed.Open(current.Version.Generation)
	if err != nil {
		return nil, err
	}
	defer buffer.Close()
	start := buffer.Start
	if len(start.Paused) > 0 {
		return nil, access.Errorf(access.Unavailable, "cannot verify until the stopped tables are back; see allowset status")
	}
	postgres, err := v.config.Source.Snapshot(ctx, cdc.TemporarySlot, start.Selections)
	if err != nil {
		return nil, err
	}
	c, fork := &comparison{postgres: postgres}, buffer.Fork(start.State.Tables(), cdc.NewProjection(start.Selections))
	if err = buffer.Await(ctx, postgres.Origin, postgres.Mark.Position); err == nil {
		_, err = fork.Advance(ctx, postgres.Mark.Position)
	}
	// The database's own policies read now(), which stands still in the snapshot's transaction.
	var now int64
	if err == nil {
		err = postgres.Query(ctx, "SELECT (extract(epoch FROM now()) * 1000000)::int8", func(row [][]byte) (err error) {
			now, err = strconv.ParseInt(string(row[0]), 10, 64)
			return err
		})
	}
	if err == nil {
		c.version, _, err = start.Advance(ctx, fork.Tables.At(time.UnixMicro(now)), postgres.Mark, nil)
	}
	if err != nil {
		postgres.Close()
		return nil, err
	}
	return c, nil
}

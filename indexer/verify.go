package indexer

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

const (
	listedDifferences = 1000
	scheduledSample   = 5
)

// Verify compares the index with PostgreSQL's own answers at one position, while writes go on. It needs a free replication slot.
func (ix *Indexer) Verify(ctx context.Context, options access.VerifyOptions) (access.VerifyReport, error) {
	ctx, done := ix.operate(ctx)
	defer done()
	if options.Sample < 0 {
		return access.VerifyReport{}, access.Errorf(access.Invalid, "a sample cannot have %d users", options.Sample)
	}
	if err := takeTurn(ctx, ix.verifying); err != nil {
		return access.VerifyReport{}, err
	}
	defer func() { <-ix.verifying }()
	began := time.Now()
	report, err := ix.verify(ctx, options)
	if err != nil {
		return access.VerifyReport{}, err
	}
	ix.meter.count(func(m *counters) {
		m.Verifies++
		m.VerifyDifferences += uint64(report.Different)
		m.lastVerify, m.lastVerifyDifferences = time.Now(), report.Different
	})
	if report.Different > 0 {
		ix.log.Error("the index differs from PostgreSQL", "sets", report.Different, "first", report.Differences[0])
		if options.Repair {
			if report.Repaired, err = ix.repair(ctx, report.Differences); err != nil {
				return report, fmt.Errorf("%d sets differ, and repairing them failed: %w", report.Different, err)
			}
		}
	}
	report.Seconds = time.Since(began).Seconds()
	return report, nil
}

// repair builds everything again, since the local tables may be what is wrong, and looks whether that helped.
func (ix *Indexer) repair(ctx context.Context, differences []access.Difference) (bool, error) {
	if err := ix.replaceUnasked(ctx, order{full: true, force: true}); err != nil {
		return false, err
	}
	var again access.VerifyOptions
	for _, difference := range differences {
		again.Users, again.Tables = append(again.Users, difference.User), append(again.Tables, difference.Table)
	}
	report, err := ix.verify(ctx, again)
	return err == nil && report.Different == 0, err
}

func (ix *Indexer) verifyOnSchedule() {
	every(ix.life, ix.config.VerifyEvery, func() {
		if _, err := ix.Snapshot(); err != nil {
			return
		}
		_, err := ix.Verify(ix.life, access.VerifyOptions{Sample: scheduledSample, Repair: true})
		if err != nil && ix.life.Err() == nil {
			ix.meter.count(func(m *counters) { m.Errors++ })
			ix.log.Warn("the scheduled verify failed", "error", err)
		}
	})
}

// verifier holds a version and a snapshot of PostgreSQL at exactly the same position.
type verifier struct {
	version  *version
	postgres *cdc.Snapshot
	report   access.VerifyReport
	// lastSQL and lastKeys spare PostgreSQL the same query twice in a row.
	lastSQL  string
	lastKeys keyset.Set
}

func (ix *Indexer) verify(ctx context.Context, options access.VerifyOptions) (access.VerifyReport, error) {
	t := ix.startTask("verify", nil)
	defer t.finish()
	v, err := ix.newVerifier(ctx)
	if err != nil {
		return access.VerifyReport{}, err
	}
	defer v.postgres.Close()
	users, err := v.version.chooseUsers(options)
	if err != nil {
		return access.VerifyReport{}, err
	}
	questions, err := v.version.chooseQuestions(options.Tables, users)
	if err != nil {
		return access.VerifyReport{}, err
	}
	v.report = access.VerifyReport{Position: v.version.mark.Position, Users: len(users), Differences: []access.Difference{}}
	t.begin(access.Comparing, int64(len(users)*len(questions)))
	for _, user := range users {
		for _, question := range questions {
			question.User = user
			if err := v.compare(ctx, question); err != nil {
				return access.VerifyReport{}, err
			}
			t.step()
		}
	}
	if v.report.Different > 0 {
		ix.meter.count(func(m *counters) { m.wrong = v.version.id })
	}
	return v.report, nil
}

func (ix *Indexer) newVerifier(ctx context.Context) (*verifier, error) {
	current, err := ix.Snapshot()
	if err != nil {
		return nil, err
	}
	kept, err := ix.catchUpBuffers.attach(current.version.generation)
	if err != nil {
		return nil, err
	}
	defer kept.detach()
	postgres, err := ix.source.Snapshot(ctx, cdc.TemporarySlot, kept.start.Selections)
	if err != nil {
		return nil, err
	}
	v := &verifier{postgres: postgres}
	if err = ix.awaitTapped(ctx, kept, postgres.Origin, postgres.Mark.Position); err == nil {
		v.version, err = kept.carry(ctx, kept.start, postgres.Mark.Position)
	}
	if err != nil {
		postgres.Close()
		return nil, err
	}
	return v, nil
}

func (v *version) chooseUsers(options access.VerifyOptions) ([]string, error) {
	if len(options.Users) > 0 {
		for _, user := range options.Users {
			if _, err := v.state.UserOrdinal(user); err != nil {
				return nil, err
			}
		}
		return slices.Compact(slices.Sorted(slices.Values(options.Users))), nil
	}
	users := v.state.Users()
	if options.Sample == 0 || options.Sample >= len(users) {
		return users, nil
	}
	rand.Shuffle(len(users), func(i, j int) { users[i], users[j] = users[j], users[i] })
	return users[:options.Sample], nil
}

// chooseQuestions takes tables by any of their names.
func (v *version) chooseQuestions(tables, users []string) (questions []access.Target, err error) {
	chosen := map[string]bool{}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(tables))) {
		for _, user := range users {
			// Only an answer says which table a name means.
			set, err := v.state.Set(v.set, access.Target{User: user, Table: name, Right: access.Delete})
			if err == nil {
				chosen[set.Table.Name] = true
				break
			}
			if access.CodeOf(err) != access.Evaluation || user == users[len(users)-1] {
				return nil, err
			}
		}
	}
	for _, table := range v.state.Protected() {
		if len(tables) == 0 || chosen[table.Name] {
			questions = append(questions, v.rowQuestions(table.Name)...)
		}
	}
	return questions, nil
}

func (v *verifier) compare(ctx context.Context, question access.Target) error {
	set, err := v.version.state.Set(v.version.set, question)
	var expected keyset.Set
	if err == nil {
		expected, err = v.ask(ctx, question, set.Table.Format)
	}
	if access.CodeOf(err) == access.Evaluation || failsOnData(err) {
		v.report.Skipped++
		return nil
	}
	if err != nil {
		return err
	}
	v.report.Sets++
	v.report.Keys += int64(expected.Len())
	indexed := keysOf(set)
	if indexed.Equal(expected) {
		return nil
	}
	if v.report.Different++; len(v.report.Differences) < listedDifferences {
		d := access.Difference{User: set.User, Table: question.Table, Right: question.Right, Field: fieldOf(question)}
		d.Extra, d.ExtraKeys = countAndSample(indexed.Difference(expected))
		d.Missing, d.MissingKeys = countAndSample(expected.Difference(indexed))
		v.report.Differences = append(v.report.Differences, d)
	}
	return nil
}

// failsOnData picks out a division by zero and its like, which PostgreSQL may meet on a row that it later rules out.
func failsOnData(err error) bool {
	failure, ok := errors.AsType[*cdc.QueryError](err)
	return ok && (strings.HasPrefix(failure.Code, "21") || strings.HasPrefix(failure.Code, "22"))
}

func (v *verifier) ask(ctx context.Context, question access.Target, format keyset.Format) (keyset.Set, error) {
	sql, err := v.version.state.SQL(question)
	if err != nil || sql == v.lastSQL {
		return v.lastKeys, err
	}
	var (
		numbers []int64
		texts   []string
	)
	err = v.postgres.Query(ctx, sql, func(row [][]byte) error {
		if !format.Integer() {
			texts = append(texts, string(row[0]))
			return nil
		}
		number, err := strconv.ParseInt(string(row[0]), 10, 64)
		numbers = append(numbers, number)
		return err
	})
	if err != nil {
		return keyset.Set{}, fmt.Errorf("asking PostgreSQL what user %q may %s in %s: %w", question.User, question.Right, question.Table, err)
	}
	if v.lastSQL, v.lastKeys = sql, keyset.FromTexts(texts); format.Integer() {
		v.lastKeys = keyset.FromInts(numbers)
	}
	return v.lastKeys, nil
}

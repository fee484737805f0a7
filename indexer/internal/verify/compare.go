package verify

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

const listedDifferences = 1000

// comparison holds a version and a snapshot of PostgreSQL at exactly the same position.
type comparison struct {
	version  *version.Version
	postgres *cdc.Snapshot
	report   access.VerifyReport
	// answers spares PostgreSQL a query that it has run already. Most rights and fields of a table share a few restrictions.
	// It is keyed by the SQL, and holds the answers for one user and table, which answered names.
	answers  map[string]keyset.Set
	answered [2]string
	// rows is about how many rows of a table to compare, or 0 for all.
	// Comparisons with the same seed draw the same rows, as far as those have not moved.
	rows  int
	seed  int32
	drawn draw
}

func chooseUsers(v *version.Version, options access.VerifyOptions) ([]string, error) {
	if len(options.Users) > 0 {
		for _, user := range options.Users {
			if _, err := v.State.UserOrdinal(user); err != nil {
				return nil, err
			}
		}
		return slices.Compact(slices.Sorted(slices.Values(options.Users))), nil
	}
	users := v.State.Callers()
	if options.Sample == 0 || options.Sample >= len(users) {
		return users, nil
	}
	rand.Shuffle(len(users), func(i, j int) { users[i], users[j] = users[j], users[i] })
	return users[:options.Sample], nil
}

// chooseQuestions takes tables by any of their names, and returns the questions about each.
func chooseQuestions(v *version.Version, tables, users []string) (questions [][]access.Target, err error) {
	chosen := map[string]bool{}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(tables))) {
		for _, user := range users {
			// Only an answer says which table a name means.
			set, err := v.State.Set(nil, access.Target{User: user, Table: name, Right: access.Delete})
			if err == nil {
				chosen[set.Table.Name] = true
				break
			}
			if access.CodeOf(err) != access.Evaluation || user == users[len(users)-1] {
				return nil, err
			}
		}
	}
	for _, table := range v.State.Protected() {
		if len(tables) == 0 || chosen[table.Name] {
			questions = append(questions, v.RowQuestions(table.Name))
		}
	}
	return questions, nil
}

func (c *comparison) compare(ctx context.Context, question access.Target) error {
	set, err := c.version.State.Set(nil, question)
	var expected keyset.Set
	if err == nil {
		err = c.draw(ctx, question, set.Table.Format)
	}
	if err == nil {
		expected, err = c.ask(ctx, question, set.Table.Format)
	}
	if access.CodeOf(err) == access.Evaluation || failsOnData(err) {
		c.report.Skipped++
		return nil
	}
	if err != nil {
		return err
	}
	c.report.Sets++
	c.report.Keys += int64(expected.Len())
	indexed := version.KeysOf(set)
	if !c.drawn.passed.IsEmpty() {
		indexed = indexed.Difference(c.drawn.passed)
	}
	if indexed.Equal(expected) {
		return nil
	}
	if c.report.Different++; len(c.report.Differences) < listedDifferences {
		d := access.Difference{User: set.User, Table: question.Table, Right: question.Right, Field: version.FieldOf(question)}
		d.Extra, d.ExtraKeys = version.CountAndSample(indexed.Difference(expected))
		d.Missing, d.MissingKeys = version.CountAndSample(expected.Difference(indexed))
		c.report.Differences = append(c.report.Differences, d)
	}
	return nil
}

// failsOnData picks out a division by zero, a RAISE and their like, which PostgreSQL may meet on a row that it later rules out.
func failsOnData(err error) bool {
	failure, ok := errors.AsType[*cdc.QueryError](err)
	return ok && slices.Contains([]string{"21", "22", "P0"}, failure.Code[:min(2, len(failure.Code))])
}

func (c *comparison) ask(ctx context.Context, question access.Target, format keyset.Format) (keyset.Set, error) {
	native, err := c.nativeQuery(ctx, question)
	var (
		setup []string
		sql   string
	)
	if native != nil {
		setup, sql = native.Setup, native.Keys
		c.report.UnderRole++
	} else if err == nil {
		sql, err = c.version.State.FrozenSQL(question, c.drawn.sample)
	}
	if err != nil {
		return keyset.Set{}, err
	}
	if about := [2]string{question.User, question.Table}; about != c.answered || c.answers == nil {
		c.answered, c.answers = about, map[string]keyset.Set{}
	}
	if keys, known := c.answers[sql]; known {
		return keys, nil
	}
	keys, err := c.keys(ctx, setup, sql, format)
	// With no privilege a user's set is empty.
	if err != nil && (native == nil || !isDenied(err)) {
		return keyset.Set{}, fmt.Errorf("asking PostgreSQL what user %q may %s in %s: %w", question.User, question.Right, question.Table, err)
	}
	c.answers[sql] = keys
	return keys, nil
}

func (c *comparison) keys(ctx context.Context, setup []string, sql string, format keyset.Format) (keyset.Set, error) {
	var (
		numbers []int64
		texts   []string
	)
	err := c.postgres.QueryAfter(ctx, setup, sql, func(row [][]byte) error {
		if !format.Integer() {
			texts = append(texts, string(row[0]))
			return nil
		}
		number, err := strconv.ParseInt(string(row[0]), 10, 64)
		numbers = append(numbers, number)
		return err
	})
	if format.Integer() {
		return keyset.FromInts(numbers), err
	}
	return keyset.FromTexts(texts), err
}

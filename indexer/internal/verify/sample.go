package verify

import (
	"context"
	"fmt"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

// draw is the choice of one table's rows to compare. Listing a table's keys is cheap, and judging its rows is dear.
type draw struct {
	table  string
	sample evaluator.Sample
	// passed has the keys that PostgreSQL holds and did not draw. So a key that only the index holds is always compared.
	passed keyset.Set
}

// draw chooses the rows of the question's table, once for all its users.
func (c *comparison) draw(ctx context.Context, question access.Target, format keyset.Format) error {
	if c.rows == 0 || c.drawn.table == question.Table {
		return nil
	}
	list := func(sample evaluator.Sample) (keyset.Set, error) {
		sql, err := c.version.State.SampleSQL(question, sample)
		if err != nil {
			return keyset.Set{}, err
		}
		keys, err := c.keys(ctx, nil, sql, format)
		if err != nil {
			return keyset.Set{}, fmt.Errorf("listing the keys of %s: %w", question.Table, err)
		}
		return keys, nil
	}
	c.drawn = draw{}
	all, err := list(evaluator.Sample{})
	if err != nil {
		return err
	}
	if all.Len() > c.rows {
		sample := evaluator.Sample{Percent: 100 * float64(c.rows) / float64(all.Len()), Seed: c.seed}
		drawn, err := list(sample)
		if err != nil {
			return err
		}
		c.drawn.sample, c.drawn.passed = sample, all.Difference(drawn)
		c.report.Sampled++
	}
	c.drawn.table = question.Table
	return nil
}

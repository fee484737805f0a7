package lint

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/schema"
)

// scan is what planning a restriction showed: the table that it reads through for each user, if any.
type scan struct {
	table *schema.Table
	err   error
}

// slow warns of a rule that must cost users times rows. It reads the plan, and so tells what the engine will really do.
func (l *linter) slow(text rules.Text, scans map[*tree.Restriction]scan) {
	found, known := scans[text.Restriction]
	if !known {
		rule, err := plan.NewPlanner(l.User).Restriction(text.Restriction)
		if found.err = err; err == nil {
			found.table = rule.FullScan()
		}
		scans[text.Restriction] = found
	}
	if found.err != nil {
		l.findings.Errorf(text.Entry.Position, "%v", found.err)
		return
	}
	scanned := found.table
	if scanned == nil {
		return
	}
	estimate := "for each user"
	if users, rows := l.User.Table.EstimatedRows, scanned.EstimatedRows; users > 0 && rows > 0 {
		estimate = fmt.Sprintf("for each user, about %s users × %s rows = %s tests", humanize.Comma(users), humanize.Comma(rows), humanize.Comma(users*rows))
	}
	l.findings.Warnf(text.Entry.Position, "this will be slow with many users: no index serves a condition between the user and a row of %s, "+
		"so that table is read through %s. Compare a value of the row alone with one of the user alone, or add such an equality", scanned, estimate).About(diag.Slow)
}

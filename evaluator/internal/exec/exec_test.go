package exec_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/golden"
)

// The command `sets` prints each user's rows after the case's changes, and checks that the rows' audiences agree.
func TestGolden(t *testing.T) {
	var rows string
	golden.Run(t, func(c golden.Case) string {
		if c.Cmd == "rows" {
			rows = c.Input
			return ""
		}
		e := c.Engine(rows)
		snapshot, rule := e.Transition.After, e.Rule
		users, all := snapshot.Table(rule.Allowed.User.Table).Rows(), snapshot.Table(rule.Allowed.Row.Table).Rows()
		var out strings.Builder
		for user := range roaring.Values(users) {
			set := snapshot.Executor(rule.Allowed, nil).Allowed(user, all)
			fmt.Fprintf(&out, "user %d: %s\n", user, golden.Rows(set))
			for row := range roaring.Values(all) {
				audience := snapshot.Executor(rule.Audience, nil).Audience(row, users)
				if audience.Held.Contains(user) != set.Held.Contains(row) || audience.Failed.Contains(user) != set.Failed.Contains(row) {
					c.T.Errorf("row %d has the audience %s, and user %d the set %s", row, golden.Rows(audience), user, golden.Rows(set))
				}
			}
		}
		return out.String()
	})
}

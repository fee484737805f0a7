package delta_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/delta"
	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/golden"
)

// The command `delta` prints the rectangles that the case's changes affect, and what differs in each.
func TestGolden(t *testing.T) {
	var rows string
	golden.Run(t, func(c golden.Case) string {
		if c.Cmd == "rows" {
			rows = c.Input
			return ""
		}
		e := c.Engine(rows)
		side := func(s *exec.Snapshot) delta.Side { return delta.SideOf(s, e.Rule, e.Meter) }
		users := e.Transition.After.Table(e.Rule.Audience.User.Table).Rows()
		var out strings.Builder
		for _, area := range (delta.Region{}).Affected(e.Transition, e.Rule, users, e.Meter) {
			fmt.Fprintf(&out, "users %v by rows %v\n", area.Users, area.Rows)
			for _, change := range delta.Compare(side(e.Transition.Before), side(e.Transition.After), area, e.Meter) {
				kind := map[bool]string{false: "allowed", true: "failing"}[change.Failed]
				fmt.Fprintf(&out, "  users %v, %s rows: +%v -%v\n", change.Users, kind, change.Added, change.Removed)
			}
		}
		return out.String()
	})
}

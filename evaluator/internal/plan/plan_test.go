package plan_test

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/plan"
)

func ruleOf(c golden.Case) *plan.Rule {
	compiled, restriction, err := c.Restriction()
	if err != nil {
		c.Fatalf(c.T, "%v", err)
	}
	rule, err := plan.NewPlanner(compiled.User).Restriction(restriction)
	if err != nil {
		c.Fatalf(c.T, "%v", err)
	}
	return rule
}

// The command `plan` prints a restriction's rule. `alike` takes several spellings of one, with a line of "==" between
// them, and prints the plan for a user's set once for each that differs from the one before.
func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		if c.Cmd == "plan" {
			return ruleOf(c).String()
		}
		var printed []string
		for _, c.Input = range strings.Split(c.Input, "\n==\n") {
			set, _, _ := strings.Cut(ruleOf(c).String(), "a row's audience")
			if len(printed) == 0 || set != printed[len(printed)-1] {
				printed = append(printed, set)
			}
		}
		return strings.Join(printed, "")
	})
}

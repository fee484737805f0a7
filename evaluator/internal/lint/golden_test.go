package lint

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/policy"
)

// Each case prints the errors, and the warnings of accidents and of branches passed over. TestLint has the other warnings.
func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		written, err := policy.Load("policy.yaml", []byte(c.Policy()))
		if err != nil {
			return err.Error()
		}
		findings := Offline(written).Problems
		if c.Cmd != "offline" {
			findings = Check(written, c.Catalog).Findings
		}
		var lines []string
		for _, d := range findings {
			if !d.Warning || d.Topic != diag.General && d.Topic <= diag.FaultyBranch {
				lines = append(lines, d.Summary())
			}
		}
		return strings.Join(lines, "\n")
	})
}

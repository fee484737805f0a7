package rules_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
)

// Each case gives a policy's roles. It prints who has which right, and which columns must be kept.
func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		written, err := policy.Load("policy.yaml", []byte(c.Head+"\n"+c.Input))
		if err != nil {
			return err.Error()
		}
		compiled, err := rules.Compile(written, c.Catalog)
		if err != nil {
			return err.Error()
		}
		var fields []string
		if listed := c.Argument("fields", ""); listed != "" {
			fields = strings.Split(listed, "+")
		}
		var out strings.Builder
		for _, table := range compiled.Tables {
			for _, right := range slices.Sorted(maps.Keys(table.Grants)) {
				for _, grant := range table.Grants[right] {
					fmt.Fprintf(&out, "%s has %s on %s", grant.Role.Name, right, table.Table)
					for _, entry := range grant.For(fields) {
						fmt.Fprintf(&out, ", restricted on %v by a text with %d parameters in directives", entry.Fields, len(entry.Directives))
					}
					out.WriteString("\n")
				}
			}
		}
		for _, need := range compiled.NeedsOf(compiled.Tables) {
			fmt.Fprintf(&out, "keeps %s:", need.Table)
			for _, column := range need.Columns {
				out.WriteString(" " + need.Table.Columns[column].Name)
			}
			out.WriteString("\n")
		}
		return out.String()
	})
}

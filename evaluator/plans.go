package evaluator

import (
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// PrintedPlan is how one restriction is evaluated. Its Plan is for people, and its wording may change.
type PrintedPlan struct {
	Role  string       `json:"role"`
	Table string       `json:"table"`
	Right access.Right `json:"right"`
	// Fields is nil for all those that no other entry lists.
	Fields []string `json:"fields,omitempty"`
	// Restriction is the text as it is expanded. One with directives has a PrintedPlan for each way that they can go.
	Restriction string `json:"restriction"`
	Plan        string `json:"plan"`
}

// Plans checks a policy file against a catalog, and prints the plans of one table's restrictions, or with "", of all.
func Plans(name string, source []byte, catalog *schema.Catalog, table string) ([]PrintedPlan, error) {
	written, err := policy.Load(name, source)
	if err != nil {
		return nil, err
	}
	compiled, report := rules.Inspect(written, catalog)
	if err := report.Problems.Err(); err != nil {
		return nil, err
	}
	var wanted *rules.Table
	if table != "" {
		if wanted, err = compiled.Table(table); err != nil {
			return nil, err
		}
	}
	planner, printed := plan.NewPlanner(compiled.User), []PrintedPlan{}
	for _, text := range report.Texts {
		if wanted != nil && text.Table != wanted {
			continue
		}
		rule, err := planner.Restriction(text.Restriction)
		if err != nil {
			return nil, fmt.Errorf("role %s, %s on %s: %w", text.Grant.Role.Name, text.Right, text.Table.Table, err)
		}
		printed = append(printed, PrintedPlan{
			Role: text.Grant.Role.Name, Table: text.Table.Table.String(), Right: text.Right, Fields: text.Entry.Fields,
			Restriction: text.Restriction.Text, Plan: rule.String(),
		})
	}
	return printed, nil
}

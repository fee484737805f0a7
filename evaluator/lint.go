package evaluator

import (
	"github.com/allowset/allowset/evaluator/internal/lint"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/internal/schema"
)

// LintReport is what is wrong with a policy file.
type LintReport struct {
	// Restrictions counts each once for each role, table, right and field entry where it stands.
	Restrictions int
	// Failures has an error for each restriction that does not expand or parse, and Problems all other errors and warnings.
	Failures, Problems Diagnostics
}

// Lint checks a policy file against a catalog. With a nil catalog it only expands and parses.
// Its error is for a file that cannot be read as a policy at all.
func Lint(name string, source []byte, catalog *schema.Catalog) (LintReport, error) {
	written, err := policy.Load(name, source)
	if err != nil {
		return LintReport{}, err
	}
	report := LintReport(lint.Offline(written))
	if catalog == nil {
		return report, nil
	}
	report.Problems = nil
	failed := map[string]bool{}
	for _, failure := range report.Failures {
		failed[failure.Error()] = true
	}
	for _, finding := range lint.Check(written, catalog) {
		if !failed[finding.Error()] {
			report.Problems = append(report.Problems, finding)
		}
	}
	return report, nil
}

package evaluator

import (
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/lint"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/internal/core/schema"
)

// LintReport is what is wrong with a policy file.
type LintReport struct {
	// Restrictions counts each once for each role, table, right and field entry where it stands.
	// Dormant is how many of them grant nothing.
	Restrictions, Dormant int
	// Failures has one for each restriction that fails, and Problems all other errors and warnings.
	Failures []Failure
	Problems Diagnostics
}

// Failure is why a restriction does not expand, parse or compile, and where it stands.
type Failure = rules.Failure

// Findings returns the failures and the problems in the file's order, each once.
func (r LintReport) Findings() Diagnostics {
	// Of equal findings the first is kept, and a dormant restriction's warning must not stand for another's error.
	var errors, warnings Diagnostics
	for _, failure := range r.Failures {
		if failure.Warning {
			warnings = append(warnings, failure.Diagnostic)
		} else {
			errors = append(errors, failure.Diagnostic)
		}
	}
	return slices.Concat(errors, r.Problems, warnings).Sorted()
}

// Lint checks a policy file against a catalog. With a nil catalog it only expands and parses.
// Its error is for a file that cannot be read as a policy at all.
func Lint(name string, source []byte, catalog *schema.Catalog) (LintReport, error) {
	written, err := policy.Load(name, source)
	if err != nil {
		return LintReport{}, err
	}
	if catalog == nil {
		return LintReport(lint.Offline(written)), nil
	}
	checked := lint.Check(written, catalog)
	report := LintReport(lint.OfflineExcept(written, checked.Sound))
	failed := map[policy.Place]bool{}
	for _, failure := range report.Failures {
		failed[failure.Place] = true
	}
	report.Failures = append(report.Failures, slices.DeleteFunc(checked.Failures, func(f Failure) bool { return failed[f.Place] })...)
	told, places := map[string]bool{}, map[int]bool{}
	for _, failure := range report.Failures {
		told[failure.Error()], places[failure.Offset] = true, true
	}
	report.Problems = nil
	for _, finding := range checked.Findings {
		if !places[finding.Offset] || !told[finding.Error()] {
			report.Problems = append(report.Problems, finding)
		}
	}
	return report, nil
}

// mostWarnings keeps a thoroughly suspect policy from flooding the log and the status.
const mostWarnings = 10

// Warnings lists, one a line, the policy's conditions that cannot test what their author meant,
// and the rights under row_security that cannot be indexed.
func (p *Program) Warnings() (warnings []string) {
	for _, d := range p.rules.Accidents {
		warnings = append(warnings, d.Summary())
	}
	if more := len(warnings) - mostWarnings; more > 0 {
		warnings = append(warnings[:mostWarnings], fmt.Sprintf("the policy has %d more warnings; `allowset policy lint` lists them", more))
	}
	return append(warnings, p.unindexed()...)
}

// Failures is the part of Lint that tells which restrictions do not compile against a catalog, and which other errors there are.
func Failures(name string, source []byte, catalog *schema.Catalog) ([]Failure, Diagnostics, error) {
	written, err := policy.Load(name, source)
	if err != nil {
		return nil, nil, err
	}
	_, report := rules.Inspect(written, catalog)
	return report.Failures, report.Elsewhere(), nil
}

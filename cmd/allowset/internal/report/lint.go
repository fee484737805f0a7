package report

import (
	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/evaluator"
)

const (
	// fewFindings is the most findings that are printed in full without being asked for.
	fewFindings = 40
	// A summary has up to mostCauses groups, of a heading and mostExamples lines each.
	mostCauses   = 50
	mostExamples = 3
)

// Findings prints what lint found: each finding in full if there are few or if all is set, and otherwise examples of each cause.
func Findings(out *output.Printer, findings evaluator.Diagnostics, all bool) {
	if all || len(findings) <= fewFindings {
		for _, finding := range findings {
			out.Linef("%s", finding)
		}
		return
	}
	groups := findings.ByCause()
	for _, group := range groups[:min(len(groups), mostCauses)] {
		severity := "error"
		if group[0].Warning {
			severity = "warning"
		}
		if len(group) == 1 {
			out.Linef("1 %s:", severity)
		} else {
			out.Linef("%d %ss with one cause, such as:", len(group), severity)
		}
		for _, finding := range group[:min(len(group), mostExamples)] {
			out.Linef("  %s", finding.Summary())
		}
	}
	if len(groups) > mostCauses {
		out.Linef("and %d more causes", len(groups)-mostCauses)
	}
	out.Linef("\nThe worst come first. --all prints each finding with its text, and --json lists them.")
}

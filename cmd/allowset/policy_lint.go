package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

type lintResult struct {
	Restrictions int       `json:"restrictions"`
	Dormant      int       `json:"dormant"`
	Failed       int       `json:"failed"`
	Failures     []failure `json:"failures"`
	Problems     []finding `json:"problems"`
}

type failure struct {
	Role    string       `json:"role"`
	Table   string       `json:"table"`
	Right   access.Right `json:"right"`
	Dormant bool         `json:"dormant,omitempty"`
	finding
}

type finding struct {
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Warning bool   `json:"warning,omitempty"`
	Message string `json:"message"`
	// Text is the finding as it is printed, with its source line and its notes.
	Text string `json:"text"`
}

func policyLintCommand() *cobra.Command {
	var (
		postgres         string
		offline, showAll bool
	)
	cmd := &cobra.Command{
		Use:   "lint FILE",
		Short: "Find a policy's errors, and what is probably not meant",
		Long: `Check a policy against a database, which is only read. With --offline, only expand and parse its restrictions.
The exit status is 1 if there are errors. Warnings alone leave it 0.`,
		Example: "  allowset policy lint policy.yaml --postgres postgres://localhost/shop\n  allowset policy lint --offline --json policy.yaml",
		Args:    operands(1, 1),
	}
	settings.Secret(cmd.Flags(), &postgres, "postgres", "the database's `URL`")
	cmd.Flags().BoolVar(&offline, "offline", false, "use no database")
	cmd.Flags().BoolVar(&showAll, "all", false, "print every finding in full, where many would be grouped by cause")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		var catalog *schema.Catalog
		if !offline {
			if err := settings.Require(cmd, "postgres"); err != nil {
				return err
			}
			if _, catalog, err = readCatalog(cmd.Context(), cdc.Config{URL: postgres}); err != nil {
				return err
			}
		}
		found, err := evaluator.Lint(args[0], source, catalog)
		if err != nil {
			return err
		}
		out, all := printer(cmd), found.Findings()
		return negativeUnless(all.Err() == nil, out.Result(resultOf(found), func() {
			report.Findings(out, all, showAll)
			warnings := 0
			for _, diagnostic := range all {
				if diagnostic.Warning {
					warnings++
				}
			}
			out.Linef("%d restrictions, %d errors, %d warnings", found.Restrictions, len(all)-warnings, warnings)
		}))
	}
	return cmd
}

func readCatalog(ctx context.Context, config cdc.Config) (*cdc.Source, *schema.Catalog, error) {
	source, err := cdc.New(config)
	if err != nil {
		return nil, nil, err
	}
	catalog, err := source.Catalog(ctx)
	return source, catalog, err
}

func resultOf(report evaluator.LintReport) lintResult {
	result := lintResult{report.Restrictions, report.Dormant, len(report.Failures), []failure{}, findings(report.Problems)}
	for _, f := range report.Failures {
		result.Failures = append(result.Failures, failure{f.Role, f.Table, f.Right, f.Dormant, findings(evaluator.Diagnostics{f.Diagnostic})[0]})
	}
	return result
}

func findings(diagnostics evaluator.Diagnostics) []finding {
	listed := []finding{}
	for _, diagnostic := range diagnostics {
		line, column := diagnostic.LineColumn()
		listed = append(listed, finding{line, column, diagnostic.Warning, diagnostic.Message, diagnostic.Error()})
	}
	return listed
}

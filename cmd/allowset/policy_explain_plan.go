package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/evaluator"
)

func policyExplainPlanCommand() *cobra.Command {
	var postgres string
	cmd := &cobra.Command{
		Use:   "explain-plan FILE [TABLE]",
		Short: "Print how each restriction is evaluated, and what a change costs",
		Long: `Print the plan of each restriction in a policy, or of those on one table: its formula, the derived columns, indexes and
parts that are kept for it, and what a change to each table makes the worker evaluate again. The database is only read.`,
		Example: "  allowset policy explain-plan policy.yaml invoices --postgres postgres://localhost/shop",
		Args:    operands(1, 2),
	}
	settings.Secret(cmd.Flags(), &postgres, "postgres", "the database's `URL`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := settings.Require(cmd, "postgres"); err != nil {
			return err
		}
		source, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		_, catalog, err := readCatalog(cmd.Context(), cdc.Config{URL: postgres})
		if err != nil {
			return err
		}
		plans, err := evaluator.Plans(args[0], source, catalog, strings.Join(args[1:], ""))
		if err != nil {
			return err
		}
		out := printer(cmd)
		return out.Result(plans, func() {
			for _, p := range plans {
				out.Linef("== role %s, %s on %s", p.Role, strings.Join(append([]string{string(p.Right)}, p.Fields...), " "), p.Table)
				out.Document(strings.TrimSpace(p.Restriction) + "\n\n" + p.Plan + "\n")
			}
		})
	}
	return cmd
}

package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/transport/wire"
)

type setupResult struct {
	Steps []cdc.SetupStep `json:"steps"`
}

func policySetupCommand() *cobra.Command {
	var (
		config cdc.Config
		role   string
	)
	cmd := &cobra.Command{
		Use:   "setup FILE",
		Short: "Print the SQL that prepares a database for a policy",
		Long: `Print what a DBA must run so that a worker can follow a policy with a role that may only read:
replica identities first, then the role, its grants and the publication. The database is only read.
Run it again after the policy has come to read more tables.`,
		Example: "  allowset policy setup policy.yaml --postgres postgres://localhost/shop > setup.sql",
		Args:    operands(1, 1),
	}
	settings.Secret(cmd.Flags(), &config.URL, "postgres", "the database's `URL`")
	cmd.Flags().StringVar(&config.Publication, "name", wire.DefaultName, "the deployment's `NAME`, which its publication takes")
	cmd.Flags().StringVar(&role, "worker-role", "allowset", "the PostgreSQL `ROLE` that the worker will connect as")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		text, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		if err := settings.Require(cmd, "postgres"); err != nil {
			return err
		}
		source, catalog, err := readCatalog(cmd.Context(), config)
		if err != nil {
			return err
		}
		program, err := evaluator.Compile(args[0], text, catalog, nil)
		if err != nil {
			return err
		}
		steps, err := source.Setup(cmd.Context(), role, program.Needs())
		if err != nil {
			return err
		}
		out := printer(cmd)
		return out.Result(setupResult{steps}, func() {
			var blocks []string
			for _, step := range steps {
				blocks = append(blocks, strings.Join(append([]string{"-- " + step.Purpose}, step.Statements...), "\n")+"\n")
			}
			out.Document(strings.Join(blocks, "\n"))
		})
	}
	return cmd
}

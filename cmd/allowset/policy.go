package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

func policyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Check, test, preview, translate and import policies",
		Example: `  allowset policy lint policy.yaml --postgres postgres://localhost/shop
  allowset policy plan policy.yaml
  allowset policy import-1c ./dump --schema schema.sql > policy.yaml`,
		// Without this, a misspelled subcommand would print the help and exit 0, which CI reads as success.
		RunE: func(cmd *cobra.Command, args []string) error {
			var names []string
			for _, child := range cmd.Commands() {
				names = append(names, child.Name())
			}
			problem := "policy needs a subcommand"
			if len(args) > 0 {
				problem = fmt.Sprintf("policy has no subcommand %q", args[0])
			}
			return fmt.Errorf("%s: choose one of %s", problem, strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(
		policyLintCommand(),
		policyTestCommand(),
		policySetupCommand(),
		policySchemaCommand(),
		policyPlanCommand(),
		policySQLCommand(),
		policyExplainPlanCommand(),
		policyHistoryCommand(),
		policyImportCommand(),
	)
	return cmd
}

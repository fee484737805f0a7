package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/configs"
)

func policySchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "schema",
		Short:   "Print the JSON Schema of the policy file, for editors",
		Example: "  allowset policy schema > policy.schema.json",
		Args:    operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), configs.PolicySchema)
			return err
		},
	}
}

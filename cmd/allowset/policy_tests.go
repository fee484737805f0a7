package main

import (
	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/internal/app/policytest"
)

func policyTestCommand() *cobra.Command {
	var server string
	cmd := &cobra.Command{
		Use:   "test FILE",
		Short: "Hold a policy against fixtures and expected answers",
		Long: `Load a test file's fixtures into a throwaway PostgreSQL, and compare the policy's answers with the expected ones.
It needs no worker. The exit status is 1 if one differs.`,
		Example: "  allowset policy test configs/managers/tests.yaml",
		Args:    operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			result, err := policytest.Run(cmd.Context(), args[0], server)
			if err != nil {
				return err
			}
			out := printer(cmd)
			return negativeUnless(len(result.Failures) == 0, out.Result(result, func() {
				for _, failure := range result.Failures {
					out.Linef("%s: %s\n  want %s\n   got %s", failure.Step, failure.Question, failure.Want, failure.Got)
				}
				out.Linef("%d passed, %d failed", result.Passed, len(result.Failures))
			}))
		},
	}
	// It is not --postgres, lest ALLOWSET_POSTGRES aim fixtures at production.
	settings.Secret(cmd.Flags(), &server, "scratch-postgres", "the `URL` of a server on which to make and drop a database, in place of a throwaway one")
	return cmd
}

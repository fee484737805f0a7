package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
)

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "allowset",
		Short: "Keep each user's allowed rows of a PostgreSQL database, and serve them over NATS",
		Long: `allowset follows a PostgreSQL database, keeps the set of rows that each user may access
under a policy of record-level restrictions, and serves those sets over NATS.

A flag beats its ALLOWSET_* variable (--nats is ALLOWSET_NATS), which beats the --config file.
Exit status: 0 done or allowed, 1 denied or differences found, 2 error.`,
		Example: `  allowset demo
  allowset serve --postgres postgres://localhost/shop --policy policy.yaml --data ./index
  allowset ids 42 invoices`,
		Version:           buildVersion().Version,
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return settings.Apply(cmd) },
	}
	settings.Path(root.PersistentFlags(), new(string), settings.ConfigFlag, "read settings from this YAML `FILE`, whose keys are the flags' names")
	root.PersistentFlags().Bool("json", false, "print the result as JSON")
	settings.YieldsTo(root.PersistentFlags(), "json", "format")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", settings.Explain(err), cmd.CommandPath())
	})

	addGroup(root, "Run:", demoCommand(), initCommand(), benchCommand(), serveCommand(), statusCommand(), teardownCommand())
	addGroup(root, "Ask:", idsCommand(), filterCommand(), checkCommand(), whoCommand(), rightsCommand(), explainCommand(), watchCommand())
	addGroup(root, "Administer:", policyCommand(), reindexCommand(), verifyCommand(), moveCommand())
	root.AddCommand(versionCommand())
	return root
}

func addGroup(parent *cobra.Command, title string, commands ...*cobra.Command) {
	parent.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		parent.AddCommand(cmd)
	}
}

// printer writes a command's result to standard output, as JSON under --json.
func printer(cmd *cobra.Command) *output.Printer {
	return output.New(cmd.OutOrStdout(), wantsJSON(cmd))
}

func wantsJSON(cmd *cobra.Command) bool { return cmd.Flag("json").Value.String() == "true" }

// many is the upper bound of a list of arguments that has none.
const many = -1

// operands checks the number of a command's arguments, and shows its usage line if that is wrong.
func operands(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		usage := strings.TrimSuffix(cmd.UseLine(), " [flags]")
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing; usage: %s", usage)
		case most != many && len(args) > most:
			return fmt.Errorf("too many arguments; usage: %s", usage)
		}
		return nil
	}
}

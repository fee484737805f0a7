package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/app/discover"
	"github.com/allowset/allowset/internal/transport/wire"
)

type initResult struct {
	Policy string `json:"policy"`
	evaluator.Coverage
	Setup []cdc.SetupStep `json:"setup"`
}

func initCommand() *cobra.Command {
	var (
		config  cdc.Config
		choices discover.Choices
		worker  string
	)
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Print a policy file for the row security that a database has",
		Long: `Print a policy file that takes its rules from the database's own CREATE POLICY statements. Its comments list
the tables that can be indexed, the cause for each that cannot, and the SQL that prepares the database.
The database is only read. Check the settings: they must be what your application sets for a user.`,
		Example: "  allowset init --postgres postgres://localhost/app > policy.yaml",
		Args:    operands(0, 0),
	}
	settings.Secret(cmd.Flags(), &config.URL, "postgres", "the database's `URL`")
	cmd.Flags().StringVar(&config.Publication, "name", wire.DefaultName, "the deployment's `NAME`, which its publication takes")
	cmd.Flags().StringVar(&choices.Users, "users", "", "the `TABLE` that has a row for each user, if it cannot be found out")
	cmd.Flags().StringVar(&choices.Role, "role", "", "the `ROLE` that a user's queries run as, if it cannot be found out")
	cmd.Flags().StringVar(&worker, "worker-role", "allowset", "the PostgreSQL `ROLE` that the worker will connect as")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := settings.Require(cmd, "postgres"); err != nil {
			return err
		}
		source, catalog, err := readCatalog(cmd.Context(), config)
		if err != nil {
			return err
		}
		var result initResult
		if result.Policy, err = discover.Policy(catalog, choices); err != nil {
			return err
		}
		program, err := evaluator.Compile("policy.yaml", []byte(result.Policy), catalog, nil)
		if err != nil {
			return err
		}
		result.Coverage = program.Coverage()
		if result.Setup, err = source.Setup(cmd.Context(), worker, program.Needs()); err != nil {
			return err
		}
		out := printer(cmd)
		return out.Result(result, func() { out.Document(result.document()) })
	}
	return cmd
}

func (r initResult) document() string {
	var setup []string
	for _, step := range r.Setup {
		setup = slices.Concat(setup, []string{"-- " + step.Purpose}, step.Statements)
	}
	return r.Policy + comment("These tables can be indexed:", r.Indexed) + comment("Asking about these gives an error:", r.Faults) +
		comment("Run this SQL before `allowset serve`; `allowset policy setup` prints it on its own:", setup)
}

const yamlLineEnds = "\n\r\u0085\u2028\u2029"

// comment puts each line behind a #, so that no name from the database can become part of the policy.
func comment(heading string, lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	text := "\n# " + heading + "\n"
	for line := range strings.FieldsFuncSeq(strings.Join(lines, "\n"), func(r rune) bool { return strings.ContainsRune(yamlLineEnds, r) }) {
		text += "#   " + line + "\n"
	}
	return text
}

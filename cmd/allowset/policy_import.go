package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/internal/app/onec"
	"github.com/allowset/allowset/internal/app/onec/infobase"
)

func policyImportCommand() *cobra.Command {
	var (
		schemaFile, mappingFile, infobaseURL string
		options                              onec.Options
		strict                               bool
	)
	cmd := &cobra.Command{
		Use:   "import-1c DUMP",
		Short: "Turn a 1C configuration's roles and metadata into a policy",
		Long: `Find a configuration in or below the folder DUMP, dumped by the Designer or kept as an EDT project, and print it as a policy.
With --infobase the policy is written for the platform's own tables in that database, which is only read.
A summary on standard error, which --json makes JSON, counts what was imported and lists what was not.
A right whose restriction cannot be carried over is withheld. Session parameters are left unset, for you to fill in.
If a file of the dump is missing or damaged, the summary says so first, and the rest is imported unless --strict is given.`,
		Example: "  allowset policy import-1c ./dump --infobase postgres://localhost/upp --mapping upp.yaml > policy.yaml\n" +
			"  allowset policy import-1c ./dump --schema schema.sql > policy.yaml",
		Args: operands(1, 1),
	}
	settings.Path(cmd.Flags(), &schemaFile, "schema", "write PostgreSQL tables that match the policy to this `FILE`")
	settings.Path(cmd.Flags(), &mappingFile, "mapping", "take parameters, users' roles, replaced restrictions and your own names of tables from this YAML `FILE`")
	settings.Secret(cmd.Flags(), &infobaseURL, "infobase", "write the policy for the infobase at this PostgreSQL `URL`")
	settings.Rivals(cmd.Flags(), "infobase", "schema")
	settings.Rivals(cmd.Flags(), "infobase-file", "schema")
	cmd.Flags().StringSliceVar(&options.Objects, "objects", nil, "protect only these `OBJECTS`, such as Document.Order,Catalog.*")
	cmd.Flags().BoolVar(&options.TrustAlias, "trust-alias", false, "take a restriction's leading alias for the protected row even where FROM declares it on another table")
	cmd.Flags().BoolVar(&strict, "strict", false, "fail, and write nothing, if a file of the dump is missing or damaged")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		// The import holds nothing that needs tidying up, so a signal may end it at once.
		signal.Reset(os.Interrupt, syscall.SIGTERM)
		if mappingFile != "" {
			if options.Mapping, err = onec.ReadMapping(mappingFile); err != nil {
				return err
			}
		}
		if infobaseURL != "" {
			if options.Infobase, err = infobase.Read(cmd.Context(), infobaseURL); err != nil {
				return err
			}
		}
		result, err := onec.Import(args[0], options)
		if err != nil {
			return err
		}
		summary := output.New(cmd.ErrOrStderr(), wantsJSON(cmd))
		printSummary := func() error { return summary.Result(result.Summary, func() { summary.Linef("%s", result.Summary) }) }
		if strict && result.Summary.Damage != nil {
			return errors.Join(printSummary(), errors.New("the dump is damaged, so no policy was written: restore the files that the summary names, or leave out --strict"))
		}
		if schemaFile != "" {
			ddl, err := result.DDL()
			if err == nil {
				err = os.WriteFile(schemaFile, []byte(ddl), 0o666)
			}
			if err != nil {
				return err
			}
		}
		out := printer(cmd)
		out.Document(result.Policy)
		if err := out.Flush(); err != nil {
			return err
		}
		return printSummary()
	}
	return cmd
}

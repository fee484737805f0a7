package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/internal/app/bench"
)

func benchCommand() *cobra.Command {
	var (
		options bench.Options
		files   = "allowset-bench"
	)
	cmd := &cobra.Command{
		Use:   "bench --postgres URL --policy FILE",
		Short: "Measure what allowset would gain on your own database",
		Long: `Build a throwaway index from one snapshot of the database. For each table and a sample of users, time a whole set,
a count and a first page against the same rule run by PostgreSQL, and check that the answers agree.

It only reads, makes no slot or publication, and runs one statement at a time on one core of the server.
The exit status is 1 if an answer differs.`,
		Example: `  allowset bench --postgres postgres://localhost/shop --policy policy.yaml
  allowset bench --config allowset.yaml --tables invoices --users 42,43 --report ./reports/invoices`,
		Args: operands(0, 0),
	}
	flags := cmd.Flags()
	settings.Secret(flags, &options.Postgres, "postgres", "the database's `URL`")
	settings.Path(flags, &options.PolicyFile, "policy", "the policy `FILE`")
	flags.StringSliceVar(&options.Tables, "tables", nil, "index and measure these `TABLES`, separated by commas (default all)")
	flags.IntVar(&options.Sample, "sample", 10, "ask about `N` users for each table")
	flags.StringSliceVar(&options.Users, "users", nil, "ask about these `USERS`, separated by commas")
	flags.DurationVar(&options.StatementTimeout, "statement-timeout", 10*time.Second, "cancel one of PostgreSQL's answers after this long")
	flags.DurationVar(&options.Budget, "budget", 2*time.Minute, "ask about no more users once PostgreSQL has spent this long on answers")
	flags.StringVar(&files, "report", files, "write the report to `NAME`.html and NAME.json; empty for neither")
	settings.Rivals(flags, "sample", "users")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := settings.Require(cmd, "postgres", "policy"); err != nil {
			return err
		}
		if _, err := os.Stat(filepath.Dir(files)); err != nil {
			return fmt.Errorf("--report: %w", err)
		}
		progress := output.NewProgress(cmd.ErrOrStderr())
		options.Progress = progress.Report
		report, err := bench.Run(cmd.Context(), options)
		if progress.Close(); report == nil {
			return err
		}
		out := printer(cmd)
		err = errors.Join(err, out.Result(report, func() { printBench(out, report) }), saveBench(cmd, report, files))
		return negativeUnless(report.Agrees(), err)
	}
	return cmd
}

func printBench(out *output.Printer, report *bench.Report) {
	rows := [][]string{{"TABLE", "WORK", "USERS", "POSTGRESQL", "ALLOWSET", "SET CACHED", "GAIN"}}
	for _, table := range report.Tables {
		for _, w := range table.Works {
			times := []string{"-", "-", "-"}
			if w.Measured() {
				times = []string{w.PostgreSQL.String(), w.Fetched.String(), w.Cached.String()}
			}
			rows = append(rows, []string{table.Name, w.Name, strconv.Itoa(len(w.Fetched.Samples)), times[0], times[1], times[2], w.Gain()})
		}
	}
	out.Table(rows)
	out.Linef("")
	for _, finding := range report.Findings {
		out.Linef("%s", finding)
	}
	for _, warning := range report.Warnings {
		out.Linef("warning: %s", warning)
	}
	out.Linef("\n%s\n\n%s", report.Sizing(), bench.Method)
}

// saveBench keeps the files private, since a note or a difference names users and keys.
func saveBench(cmd *cobra.Command, report *bench.Report, name string) error {
	if name == "" {
		return nil
	}
	var page bytes.Buffer
	encoded, err := json.MarshalIndent(report, "", "  ")
	if err := errors.Join(err, report.WriteHTML(&page)); err != nil {
		return err
	}
	if err := errors.Join(os.WriteFile(name+".html", page.Bytes(), 0o600), os.WriteFile(name+".json", encoded, 0o600)); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "The report is in %s.html and %[1]s.json.\n", output.Name(name))
	return nil
}

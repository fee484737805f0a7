package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
)

func verifyCommand() *cobra.Command {
	var (
		f       caller
		options access.VerifyOptions
	)
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare the index with PostgreSQL's own answer at one position",
		Long: `Compare the index with PostgreSQL's own answer at one position, while writes go on.
It runs one query for each user, table and right, so take a --sample on a busy database.
PostgreSQL may need a minute to judge a million rows: on large tables, give --rows.
The exit status is 1 if anything differed, repaired or not.`,
		Example: "  allowset verify --sample 20\n  allowset verify --users 42 --tables invoices --rows 10000\n  allowset verify --repair",
		Args:    operands(0, 0),
	}
	flags := cmd.Flags()
	flags.IntVar(&options.Sample, "sample", 0, "compare `N` users drawn at random (default all)")
	flags.StringSliceVar(&options.Users, "users", nil, "compare these `USERS`, separated by commas")
	flags.StringSliceVar(&options.Tables, "tables", nil, "compare these `TABLES`, separated by commas (default all)")
	flags.IntVar(&options.Rows, "rows", 0, "compare about `N` rows of each table, drawn at random (default all)")
	flags.BoolVar(&options.Repair, "repair", false, "rebuild the index if anything differs")
	settings.Rivals(flags, "sample", "users")
	return f.attach(cmd, untilDone, func(ctx context.Context, conn *remote.Conn, _ []string) error {
		if options.Sample < 0 {
			return fmt.Errorf("--sample is %d: it cannot be negative", options.Sample)
		}
		stop := showProgress(ctx, cmd, conn)
		result, err := conn.Verify(ctx, options)
		stop()
		if err != nil {
			return err
		}
		result.Differences = shown(result.Differences)
		out := printer(cmd)
		return negativeUnless(result.Different == 0, out.Result(result, func() { report.Verify(out, result) }))
	})
}

// showProgress shows what the workers' status says of their long work, until stop is called.
func showProgress(ctx context.Context, cmd *cobra.Command, conn *remote.Conn) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		progress := output.NewProgress(cmd.ErrOrStderr())
		defer progress.Close()
		for ticks := time.Tick(500 * time.Millisecond); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
			workers, _ := conn.Status(ctx) // The work itself reports any failure.
			if i := slices.IndexFunc(workers, func(w remote.Worker) bool { return w.Progress != nil }); i >= 0 {
				progress.Report(*workers[i].Progress)
			}
		}
	}()
	return func() { cancel(); <-done }
}

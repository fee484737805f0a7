package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/app/lastrun"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/internal/transport/remote"
)

type statusResult struct {
	// Ready says that every table is answered for, and Reason why not.
	Ready   bool            `json:"ready"`
	Reason  string          `json:"reason,omitempty"`
	Workers []remote.Worker `json:"workers"`
}

func statusCommand() *cobra.Command {
	var (
		f    caller
		wait time.Duration
	)
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Print each worker's state, position, lag, retained WAL and sizes",
		Long: "Print each worker's state, position, lag, retained WAL and sizes.\nThe exit status is 0 when every table is answered for, and 2 when not.\n" +
			"--wait gives up early if the worker that embedded NATS at that address on this machine has just exited.",
		Example: `  allowset status
  allowset status --wait 60s && ./run-tests`,
		Args: operands(0, 0),
	}
	cmd.Flags().DurationVar(&wait, "wait", 0, "wait this long for NATS and the workers to come up and answer for every table")
	return f.attach(cmd, defaultTimeout, func(ctx context.Context, conn *remote.Conn, _ []string) error {
		ask := conn.Status
		if wait > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(cmd.Context(), wait)
			defer cancel()
			ask = func(ctx context.Context) ([]remote.Worker, error) {
				ctx, stop := lastrun.UntilExited(ctx, cmp.Or(f.url, broker.DefaultListen))
				defer stop()
				workers, err := conn.WaitReady(ctx)
				if cause := context.Cause(ctx); err != nil && errors.Is(cause, lastrun.ErrExited) {
					return nil, cause
				}
				return workers, err
			}
		}
		workers, unready := ask(ctx)
		if len(workers) == 0 && unready != nil {
			return unready
		}
		if unready == nil {
			unready = remote.Ready(workers)
		}
		result := statusResult{Ready: unready == nil, Workers: workers}
		if unready != nil {
			result.Reason = unready.Error()
		}
		out := printer(cmd)
		return errors.Join(out.Result(result, func() { report.Workers(out, workers) }), unready)
	})
}

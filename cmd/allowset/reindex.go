package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
)

type reindexResult struct {
	Workers []remote.Reindexed `json:"workers"`
}

func reindexCommand() *cobra.Command {
	var (
		f       caller
		options access.ReindexOptions
	)
	cmd := &cobra.Command{
		Use:   "reindex",
		Short: "Have the workers read their policy file again and rebuild",
		Long: `Have every worker read its policy file again and build a new index beside the old one, which
answers meanwhile. It returns when the new index answers. Ctrl-C cancels it, and the old index stays.`,
		Example: "  allowset policy plan policy.yaml; allowset reindex\n  allowset reindex --full",
		Args:    operands(0, 0),
	}
	cmd.Flags().BoolVar(&options.Full, "full", false, "copy the tables again, and reuse nothing")
	cmd.Flags().BoolVar(&options.Force, "force", false, "accept a policy that takes administration from its last holder")
	return f.attach(cmd, untilDone, func(ctx context.Context, conn *remote.Conn, _ []string) error {
		progress := output.NewProgress(cmd.ErrOrStderr())
		finished, failure := conn.Reindex(ctx, options, func(_ string, p access.Progress) { progress.Report(p) })
		progress.Close()
		if len(finished) == 0 {
			return failure
		}
		out := printer(cmd)
		return errors.Join(failure, out.Result(reindexResult{finished}, func() {
			for _, worker := range finished {
				if len(finished) > 1 || failure != nil {
					out.Linef("The worker of slot %s:", worker.Slot)
				}
				report.Reindex(out, worker.ReindexReport)
			}
		}))
	})
}

package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/transport/remote"
)

func policyPlanCommand() *cobra.Command {
	var f caller
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Show who would gain and lose under a candidate policy",
		Long: `Have the worker compare a candidate policy with the running one, on live data. It changes nothing.
The exit status is 0 if nobody's access would change, else 1.`,
		Example: "  allowset policy plan candidate.yaml",
		Args:    operands(1, 1),
	}
	return f.attach(cmd, untilDone, func(ctx context.Context, conn *remote.Conn, args []string) error {
		candidate, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		stop := showProgress(ctx, cmd, conn)
		plan, err := conn.Plan(ctx, args[0], candidate)
		stop()
		if err != nil {
			return err
		}
		plan.Changes = shown(plan.Changes)
		out := printer(cmd)
		return negativeUnless(len(plan.Changes) == 0, out.Result(plan, func() { report.Plan(out, plan) }))
	})
}

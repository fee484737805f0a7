package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

type explainResult struct {
	Position wal.Position `json:"position"`
	access.Explanation
}

func explainCommand() *cobra.Command {
	var f reader
	cmd := &cobra.Command{
		Use:   "explain USER TABLE KEY",
		Short: "Say why a user may access a row, or may not",
		Long: `Say why a user may access a row, or may not: each role's expanded restriction, its parameters,
its verdict, and the rows that decided it. The exit status is that of check.`,
		Example: "  allowset explain 42 invoices 7\n  allowset explain 42 invoices 7 --right update --json",
		Args:    operands(3, 3),
	}
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		why, answer, err := conn.Explain(ctx, f.wait, f.target(args[0], args[1]), f.Stored(args[2]))
		if err != nil {
			return err
		}
		out := printer(cmd)
		err = out.Result(explainResult{answer.Stamp.Position, why}, func() { report.Explanation(out, why) })
		if err == nil && why.Outcome == access.Erred {
			return errors.New(why.Summary)
		}
		return negativeUnless(why.Outcome == access.True, err)
	})
}

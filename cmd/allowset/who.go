package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

type whoResult struct {
	Position wal.Position `json:"position"`
	Users    []string     `json:"users"`
}

func whoCommand() *cobra.Command {
	var f reader
	cmd := &cobra.Command{
		Use:     "who TABLE KEY",
		Short:   "Print the users who may access a row",
		Example: "  allowset who invoices 7\n  allowset who stock '(7,\"a b\")' --right update",
		Args:    operands(2, 2),
	}
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		users, answer, err := conn.Who(ctx, f.wait, f.target("", args[0]), f.Stored(args[1]))
		if err != nil {
			return err
		}
		users = slices.Collect(f.AllShown(slices.Values(users)))
		if wantsJSON(cmd) {
			return printer(cmd).JSON(whoResult{Position: answer.Stamp.Position, Users: shown(users)})
		}
		return printer(cmd).Keys(slices.Values(users))
	})
}

package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

type sqlResult struct {
	Position wal.Position `json:"position"`
	SQL      string       `json:"sql"`
}

func policySQLCommand() *cobra.Command {
	var f reader
	cmd := &cobra.Command{
		Use:   "sql USER TABLE",
		Short: "Print the plain SQL for a user's allowed keys",
		Long: `Print a query that makes PostgreSQL list a user's allowed keys under the running policy.
It holds the user's roles and directives as they stand now, and reads everything else when it runs.`,
		Example: "  allowset policy sql 42 invoices --right update | psql shop",
		Args:    operands(2, 2),
	}
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		sql, answer, err := conn.SQL(ctx, f.wait, f.target(args[0], args[1]))
		if err != nil {
			return err
		}
		out := printer(cmd)
		return out.Result(sqlResult{answer.Stamp.Position, sql}, func() { out.Document(strings.TrimSpace(sql) + ";\n") })
	})
}

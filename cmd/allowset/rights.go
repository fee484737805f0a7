package main

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

type rightsResult struct {
	Position wal.Position `json:"position"`
	access.Rights
}

func rightsCommand() *cobra.Command {
	var f reader
	cmd := &cobra.Command{
		Use:   "rights USER",
		Short: "Print a user's roles, parameters and rights on tables",
		Long: `Print a user's roles, parameters and rights on tables.
--right lists only that right, and --privileged is denied unless the user has administration.`,
		Example: "  allowset rights 42\n  allowset rights 42 --right delete --json",
		Args:    operands(1, 1),
	}
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		if f.fields != nil {
			return errors.New("rights covers whole tables, so --fields does not apply: use it with ids, check or explain")
		}
		rights, answer, err := conn.Rights(ctx, f.wait, f.Stored(args[0]))
		if err != nil {
			return err
		}
		rights.User = f.Shown(rights.User)
		if f.privileged && !rights.Administration {
			return access.Errorf(access.Denied, "user %s has no role with administration, which privileged mode needs", output.Name(rights.User))
		}
		if cmd.Flags().Changed("right") {
			for i, table := range rights.Tables {
				rights.Tables[i].Rights = slices.DeleteFunc(table.Rights, func(held access.HeldRight) bool {
					return !strings.EqualFold(string(held.Right), f.right)
				})
			}
		}
		out := printer(cmd)
		return out.Result(rightsResult{answer.Stamp.Position, rights}, func() { report.Rights(out, rights) })
	})
}

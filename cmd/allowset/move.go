package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/internal/transport/remote"
)

type moveResult struct {
	Database string   `json:"database"`
	Shards   []string `json:"shards"`
}

func moveCommand() *cobra.Command {
	var f caller
	cmd := &cobra.Command{
		Use:   "move DATABASE",
		Short: "Answer from another database from now on",
		Long: `Move the deployment to another database, which a ready worker must already follow. That worker takes
over, and workers on the former database may no longer lead.

A standby takes over by itself only if its database has every change that readers were told of. Use this
command when it does not, and is the right one all the same: after an upgrade, or a failover that lost commits.
DATABASE is the system identifier, database OID and timeline, as status prints them.`,
		Example: "  allowset status\n  allowset move 7301942851022635180/16384/2",
		Args:    operands(1, 1),
	}
	return f.attach(cmd, defaultTimeout, func(ctx context.Context, conn *remote.Conn, args []string) error {
		shards, failure := conn.Move(ctx, args[0])
		if len(shards) == 0 {
			return failure
		}
		out := printer(cmd)
		return errors.Join(failure, out.Result(moveResult{args[0], shards}, func() {
			for _, shard := range shards {
				out.Linef("Shard %s is answered from %s.", shard, args[0])
			}
		}))
	})
}

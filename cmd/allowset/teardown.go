package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/teardown"
	"github.com/allowset/allowset/internal/transport/remote"
)

type teardownFlags struct {
	caller
	index indexer.Config
}

type teardownResult struct {
	Name string `json:"name"`
	// By is "worker", or "command" when none was running.
	By string `json:"by"`
}

func teardownCommand() *cobra.Command {
	var f teardownFlags
	cmd := &cobra.Command{
		Use:   "teardown",
		Short: "Drop the slot, publication and stream",
		Long: `Drop the slot, publication and stream, so that PostgreSQL keeps no more WAL for allowset.
Running workers do it themselves, and stop. With none running, give --postgres, and the --slot of a standby or shard.`,
		Example: "  allowset teardown\n  allowset teardown --postgres postgres://localhost/shop",
		Args:    operands(0, 0),
	}
	declareIndex(cmd, &f.index)
	return f.attach(cmd, defaultTimeout, func(ctx context.Context, conn *remote.Conn, _ []string) error {
		by, err := f.teardown(ctx, cmd, conn)
		if err != nil {
			return err
		}
		out := printer(cmd)
		return out.Result(teardownResult{f.name, by}, func() { out.Linef("%s is torn down. Its data directory can be deleted.", f.name) })
	})
}

func (f *teardownFlags) teardown(ctx context.Context, cmd *cobra.Command, workers *remote.Conn) (by string, _ error) {
	config, err := f.remoteConfig()
	if err != nil {
		return "", err
	}
	f.index.Name = f.name
	result, err := teardown.Run(ctx, workers, config, f.index)
	switch {
	case errors.Is(err, teardown.ErrNeedsPostgres):
		return "", fmt.Errorf("%w, and %w", err, settings.Require(cmd, "postgres"))
	case result.ByWorker:
		return "worker", err
	case result.StreamKept:
		fmt.Fprintln(cmd.ErrOrStderr(), "NATS does not answer. An embedded server's stream went with its worker; for any other, run teardown again once it is up.")
	}
	return "command", err
}

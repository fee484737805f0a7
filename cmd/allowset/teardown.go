package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query/service"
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
	server, err := remote.Dial(config.URL, config.NATS...)
	if err != nil {
		return "", err
	}
	defer server.Close()
	if server.IsConnected() {
		if err := workers.Teardown(ctx); !remote.NoWorker(err) {
			return "worker", err
		}
	}
	if err := settings.Require(cmd, "postgres"); err != nil {
		return "", fmt.Errorf("no worker answers, so teardown must reach PostgreSQL itself, and %w", err)
	}
	f.index.Name = f.name
	if err := indexer.Teardown(ctx, f.index); err != nil {
		return "", err
	}
	if server.IsConnected() {
		return "command", service.Forget(ctx, server, f.index)
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "NATS does not answer. An embedded server's stream went with its worker; for any other, run teardown again once it is up.")
	return "command", nil
}

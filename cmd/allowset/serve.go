package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/lastrun"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/broker"
)

// httpOff is the value of --http that serves nothing.
const httpOff = "off"

type serveFlags struct {
	connection
	worker              worker.Config
	readersFile         string
	logFormat, logLevel string
}

func serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve --postgres URL --policy FILE --data DIR",
		Short: "Run the worker",
		Long: `Run the worker: follow PostgreSQL, keep the index in the data directory, and answer over NATS.

SIGHUP makes it read its policy file again, as reindex does. A second worker with the same --name
and its own --slot and --data is a standby. With --shard, workers split the protected tables.`,
		Example: `  allowset serve --postgres postgres://localhost/shop --policy policy.yaml --data ./index
  allowset serve --config /etc/allowset/allowset.yaml
  allowset serve --config allowset.yaml --nats nats://nats:4222 --slot allowset_standby --data ./standby`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if f.url != "" {
				return f.serve(cmd)
			}
			return lastrun.Record(f.worker.Listen, func() error { return f.serve(cmd) })
		},
	}
	flags, config := cmd.Flags(), &f.worker
	declareIndex(cmd, &config.Index)
	settings.Path(flags, &config.Index.PolicyFile, "policy", "the policy `FILE`")
	config.Index.CacheBytes = 256 << 20
	flags.Var((*settings.Size)(&config.Index.CacheBytes), "cache", "the most memory that the kept parts of sets may take")
	flags.DurationVar(&config.Index.MaxStaleness, "max-staleness", 10*time.Second, "stop answering when this far behind PostgreSQL, or cut off from it this long")
	flags.BoolVar(&config.Index.SetIdentity, "set-identity", false, "give a table that has no replica identity that of a unique index, or else FULL")
	flags.DurationVar(&config.Index.VerifyEvery, "verify-every", 0, "verify a sample of the index this often; 0 is never")
	f.declare(cmd, "join the NATS servers at these `URL`s, separated by commas, instead of embedding one")
	flags.StringVar(&config.Listen, "listen", broker.DefaultListen, "the embedded NATS server's `ADDRESS`")
	flags.IntVar(&config.Replicas, "stream-replicas", 0, "keep `N` replicas of the NATS stream (default 3 where NATS can place them, else 1)")
	settings.Alternatives(flags, []string{"nats"}, []string{"listen"})
	flags.StringVar(&config.HTTP, "http", worker.DefaultHTTP, "the `ADDRESS` of the HTTP API, console, metrics and health checks, or off")
	flags.StringSliceVar(&config.HTTPHosts, "http-hosts", nil, "the host `NAMES`, other than localhost, by which HTTP may be reached")
	settings.Path(flags, &f.readersFile, "readers-file", "a `FILE` of further readers, one NAME:TOKEN a line")
	settings.Path(flags, &config.TLSCert, "tls-cert", "serve the embedded NATS and HTTP over TLS, with the certificate in this PEM `FILE`")
	settings.Path(flags, &config.TLSKey, "tls-key", "the PEM `FILE` of that certificate's key")
	flags.StringVar(&f.logFormat, "log-format", "text", "the log's `FORMAT`: text or json")
	flags.StringVar(&f.logLevel, "log-level", "info", "the least `LEVEL` to log: debug, info, warn or error")
	settings.YieldsTo(flags, "log-format", "json")
	complete(cmd, "log-format", "text", "json")
	complete(cmd, "log-level", "debug", "info", "warn", "error")
	return cmd
}

// declareIndex declares the flags that say which index is meant.
func declareIndex(cmd *cobra.Command, config *indexer.Config) {
	flags := cmd.Flags()
	settings.Secret(flags, &config.Postgres, "postgres", "the database's `URL`")
	settings.Path(flags, &config.DataDir, "data", "the `DIR` that holds the index")
	flags.StringVar(&config.Slot, "slot", "", "the replication slot's `NAME`, which each standby and shard needs of its own (default --name)")
	flags.StringSliceVar(&config.Shard, "shard", nil, "the protected `TABLES` of this worker, separated by commas (default all)")
}

func (f *serveFlags) serve(cmd *cobra.Command) error {
	config, err := f.config(cmd)
	if err != nil {
		return err
	}
	progress := output.NewProgress(cmd.ErrOrStderr())
	defer progress.Close()
	if wantsJSON(cmd) && !cmd.Flags().Changed("log-format") {
		f.logFormat = "json"
	}
	logger, err := progress.Logger(f.logFormat, f.logLevel)
	if err != nil {
		return err
	}
	config.Index.Logger, config.Index.Progress = logger, progress.Report

	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	logger.Info("starting", "version", config.Version, "name", config.Index.Name)
	w, err := worker.Start(config)
	if err != nil {
		return err
	}
	if w.ConsoleURL != "" && config.AdminToken == "" && output.IsTerminal(cmd.ErrOrStderr()) {
		fmt.Fprintln(progress, "Console:", w.ConsoleURL) // For the person at the terminal; a log never gets the token.
	}
	for {
		select {
		case <-hangups:
			reindexOnSignal(cmd.Context(), w.Index, logger)
		case <-w.Done():
			return w.Close()
		case <-cmd.Context().Done():
			logger.Info("stopping")
			return w.Close()
		}
	}
}

func (f *serveFlags) config(cmd *cobra.Command) (worker.Config, error) {
	config := f.worker
	if err := settings.Require(cmd, "postgres", "policy", "data"); err != nil {
		return config, err
	}
	if config.Index.MaxStaleness <= 0 || config.Index.CacheBytes <= 0 || config.Index.VerifyEvery < 0 {
		return config, errors.New("--max-staleness and --cache must be above zero, and --verify-every cannot be below it")
	}
	config.Index.Name, config.Version = f.name, buildVersion().Version
	config.NATS, config.Credentials, config.AdminToken = f.url, f.credentials, broker.Secret(f.adminToken)
	if config.HTTP == httpOff {
		config.HTTP = ""
	}
	if f.readersFile != "" {
		var err error
		if config.Readers, err = settings.ReadLogins(f.readersFile); err != nil {
			return config, fmt.Errorf("--readers-file: %w", err)
		}
	}
	if f.readerToken != "" {
		config.Readers = append(config.Readers, broker.Login{User: readerUser, Password: broker.Secret(f.readerToken)})
	}
	for _, reader := range config.Readers {
		if reader.Password == config.AdminToken {
			return config, fmt.Errorf("the token of the reader %q is the admin's too: give each its own", reader.User)
		}
	}
	return config, nil
}

func reindexOnSignal(ctx context.Context, index *indexer.Indexer, logger *slog.Logger) {
	logger.Info("SIGHUP: reading the policy again")
	if _, err := index.Reindex(ctx, access.ReindexOptions{}, func(access.Progress) {}); err != nil && ctx.Err() == nil {
		logger.Error("SIGHUP: the policy in force stays", "error", err)
	}
}

package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/demo"
	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/configs"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/transport/broker"
)

func demoCommand() *cobra.Command {
	var (
		options demo.Options
		once    bool
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run PostgreSQL, NATS, the worker and sample data, and give a tour",
		Long: `Run a throwaway PostgreSQL, an embedded NATS and the worker on an example, give a tour, and stay up
until Ctrl-C. SIGHUP makes it read its policy file again, as serve does. It uses the PostgreSQL in
$PGBIN, or an installed one of version 15 or later, and else downloads one.`,
		Example: "  allowset demo\n  allowset demo --once --example " + demo.DefaultExample,
		Args:    operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("listen") {
				options.Listen = demo.OrFree(options.Listen)
			}
			if !cmd.Flags().Changed("http") {
				options.HTTP = demo.OrFree(options.HTTP)
			} else if options.HTTP == httpOff {
				options.HTTP = ""
			}
			options.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelError}))
			fmt.Fprintln(cmd.ErrOrStderr(), "Starting PostgreSQL, NATS and the worker...")
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			stage, err := demo.Start(cmd.Context(), options)
			if err != nil {
				return err
			}
			return errors.Join(present(cmd, stage, once, hangups), stage.Close())
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&once, "once", false, "exit after the tour")
	flags.StringVar(&options.Example, "example", demo.DefaultExample, "the example's `NAME`: "+strings.Join(configs.Names(), ", "))
	flags.StringVar(&options.Listen, "listen", broker.DefaultListen, "the NATS server's `ADDRESS`; a free port if the default is taken")
	flags.StringVar(&options.HTTP, "http", worker.DefaultHTTP, "the console's `ADDRESS`, or off; a free port if the default is taken")
	complete(cmd, "example", configs.Names()...)
	return cmd
}

func present(cmd *cobra.Command, stage *demo.Stage, once bool, hangups <-chan os.Signal) error {
	hadTerminal := output.IsTerminal(cmd.OutOrStdout())
	tour, err := stage.Tour(cmd.Context())
	if err != nil {
		return err
	}
	out := printer(cmd)
	err = out.Result(tour, func() {
		tour.Print(out)
		if !once {
			tour.PrintSuggestions(out, programName())
		}
	})
	if err != nil || once {
		return err
	}
	for {
		select {
		case <-hangups:
			// A terminal that closes sends SIGHUP too, and then nobody is left to press Ctrl-C.
			if hadTerminal && !output.IsTerminal(cmd.OutOrStdout()) {
				return nil
			}
			reindexOnSignal(cmd.Context(), stage.Worker.Index, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
		case <-cmd.Context().Done():
			return nil
		case <-stage.Worker.Done():
			return nil
		}
	}
}

// programName is how the person called allowset. What `go run` builds lies in a directory of Go's own.
func programName() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/allowset"
	}
	return os.Args[0]
}

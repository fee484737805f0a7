// Command benchmarks measures allowset beside what a PostgreSQL user would do instead, and beside the floors that no
// design can beat. Every scenario also checks that all of them gave the same answers. See docs/performance.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/allowset/allowset/internal/app/pgserver"
)

// options are the flags.
type options struct {
	size
	workloads, scenarios []string
	postgres, nats       string
	out                  string
	profile              bool
	cacheMiB             int64
	// samples, repeats, rate and the durations say how hard to look.
	samples, repeats int
	rate, backlog    int
	followers        int
	load, churn      time.Duration
}

func parseOptions(args []string) (options, error) {
	var o options
	flags := pflag.NewFlagSet("benchmarks", pflag.ContinueOnError)
	flags.IntVar(&o.Rows, "rows", 1_000_000, "invoices")
	flags.IntVar(&o.Users, "users", 2000, "users; groups and counterparties grow with them")
	flags.StringSliceVar(&o.workloads, "workloads", []string{"erp", "erp-upp"}, "all, or some of: "+strings.Join(workloadNames(), ", "))
	flags.StringSliceVar(&o.scenarios, "scenarios", scenarioNames(true), "all, or some of: "+strings.Join(scenarioNames(false), ", "))
	flags.StringVar(&o.postgres, "postgres", "", "`URL` of a server of your own, on which a scratch database is made and dropped")
	flags.StringVar(&o.nats, "nats", "", "`URL` of a NATS server of your own, with JetStream")
	flags.StringVar(&o.out, "out", "benchmarks/results", "`DIR` for results.json, results.txt (for benchstat), plots and profiles")
	flags.BoolVar(&o.profile, "profile", false, "write the worker's CPU and heap profiles for each scenario")
	flags.Int64Var(&o.cacheMiB, "cache", 0, "the worker's cache in `MiB`; 0 is its default")
	flags.IntVar(&o.samples, "samples", 100, "users to sample")
	flags.IntVar(&o.repeats, "repeats", 3, "times to repeat builds, restarts and catch-ups")
	flags.IntVar(&o.rate, "rate", 1000, "transactions a second under load")
	flags.IntVar(&o.backlog, "backlog", 100_000, "transactions to catch up on, and rows in the large transaction")
	flags.IntVar(&o.followers, "followers", 100, "clients in the followers scenario")
	flags.DurationVar(&o.load, "load", 5*time.Second, "how long each run at a fixed rate lasts")
	flags.DurationVar(&o.churn, "churn", 10*time.Minute, "how long the churn scenario lasts")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 || o.Rows < 1000 || o.Users < 40 || min(o.samples, o.repeats, o.rate, o.backlog, o.followers) < 1 {
		return o, errors.New("give only flags, with at least 1000 --rows and 40 --users, and counts above zero")
	}
	return o, errors.Join(choose(&o.workloads, workloadNames()), choose(&o.scenarios, scenarioNames(false)))
}

func choose(chosen *[]string, known []string) error {
	if slices.Equal(*chosen, []string{"all"}) {
		*chosen = known
	}
	for _, name := range *chosen {
		if !slices.Contains(known, name) {
			return fmt.Errorf("unknown name %q: choose among %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

func workloadNames() (names []string) {
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return names
}

func main() {
	serveIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	o, err := parseOptions(os.Args[1:])
	if err == nil {
		_, err = run(ctx, o, os.Stdout, os.Stderr)
	}
	if stop(); err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "benchmarks:", err)
		os.Exit(2)
	}
}

// run saves and prints what it has measured even when a scenario fails.
func run(ctx context.Context, o options, results, progress io.Writer) (r *report, err error) {
	if err := os.MkdirAll(o.out, 0o750); err != nil {
		return nil, err
	}
	if o.postgres == "" {
		server, startErr := pgserver.Start(ctx, pgserver.Options{Settings: map[string]string{
			"fsync": "on", "synchronous_commit": "on", "full_page_writes": "on", "jit": "off", "shared_buffers": "2GB",
			"work_mem": "64MB", "maintenance_work_mem": "512MB", "max_wal_size": "16GB", "checkpoint_timeout": "30min", "random_page_cost": "1.1",
		}})
		if startErr != nil {
			return nil, startErr
		}
		defer func() { err = errors.Join(err, server.Stop()) }()
		o.postgres = server.URL("postgres")
	}
	r = newReport(o)
	for _, w := range workloads {
		if slices.Contains(o.workloads, w.name) && err == nil {
			err = runWorkload(ctx, o, w, r, progress)
		}
	}
	r.print(results)
	return r, errors.Join(err, r.save(o.out))
}

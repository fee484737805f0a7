// Command benchmarks measures allowset on many shapes of data, beside the best that a PostgreSQL user would do instead,
// and beside the floors that no design can beat. Every scenario also checks the answers. See README.md.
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

const usage = `usage: benchmarks [run] [FLAGS]   measure, and add the results to those in --out
       benchmarks prepare [FLAGS] load the shapes once, for later runs with --postgres to copy
       benchmarks report [FLAGS]  write the tables and plots of --page from the results in --out
`

// options are the command and its flags.
type options struct {
	command                  string
	shapes, sizes, scenarios []string
	postgres, nats           string
	out, page                string
	profile                  bool
	cacheMiB                 int64
	// The rest say how hard to look.
	samples, repeats, rate, backlog, followers int
	load, churn, budget, patience              time.Duration
}

func parseOptions(args []string) (options, error) {
	o := options{command: "run"}
	flags := pflag.NewFlagSet("benchmarks", pflag.ContinueOnError)
	flags.Usage = func() { fmt.Fprint(os.Stderr, usage, "\n", flags.FlagUsages()) }
	flags.StringSliceVar(&o.shapes, "shapes", shapeNames(), "names of shapes, or paths of their files")
	flags.StringSliceVar(&o.sizes, "sizes", []string{fullSize}, "scales such as 0.25 or 4, or large for the shapes that have that size")
	flags.StringSliceVar(&o.scenarios, "scenarios", scenarioNames(false), "all, or some of: "+strings.Join(scenarioNames(true), ", "))
	flags.StringVar(&o.postgres, "postgres", "", "`URL` of a superuser on a server of your own, where scratch databases are made and dropped")
	flags.StringVar(&o.nats, "nats", "", "`URL` of a NATS server of your own, with JetStream")
	flags.StringVar(&o.out, "out", "benchmarks/results", "`DIR` for results.json, results.txt (for benchstat) and profiles")
	flags.StringVar(&o.page, "page", "docs/performance.md", "the Markdown `FILE` that report fills in; the plots go beside it")
	flags.BoolVar(&o.profile, "profile", false, "write the worker's CPU and heap profiles for each scenario")
	flags.Int64Var(&o.cacheMiB, "cache", 0, "the worker's cache in `MiB`; 0 is its default")
	flags.IntVar(&o.samples, "samples", 30, "users to sample for each read")
	flags.IntVar(&o.repeats, "repeats", 3, "times to repeat builds, restarts, changes and catch-ups")
	flags.IntVar(&o.rate, "rate", 1000, "transactions a second under load")
	flags.IntVar(&o.backlog, "backlog", 20_000, "transactions to catch up on")
	flags.IntVar(&o.followers, "followers", 100, "clients in the followers scenario")
	flags.DurationVar(&o.load, "load", 4*time.Second, "how long each run at a fixed rate lasts")
	flags.DurationVar(&o.churn, "churn", 10*time.Minute, "how long the churn scenario lasts")
	flags.DurationVar(&o.budget, "budget", 300*time.Millisecond, "time after which a peer gets no more samples of one read")
	flags.DurationVar(&o.patience, "patience", 10*time.Minute, "how long to wait for one answer, which may take a whole build")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		o.command = strings.Join(flags.Args(), " ")
	}
	if slices.Equal(o.scenarios, []string{"all"}) {
		o.scenarios = scenarioNames(true)
	}
	for _, name := range o.scenarios {
		if !slices.Contains(scenarioNames(true), name) {
			return o, fmt.Errorf("unknown scenario %q: choose among %s", name, strings.Join(scenarioNames(true), ", "))
		}
	}
	if min(o.samples, o.repeats, o.rate, o.backlog, o.followers) < 1 {
		return o, errors.New("--samples, --repeats, --rate, --backlog and --followers must be above zero")
	}
	return o, nil
}

func main() {
	serveIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	o, err := parseOptions(os.Args[1:])
	if err == nil {
		err = execute(ctx, o, os.Stdout)
	}
	if stop(); err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "benchmarks:", err)
		os.Exit(2)
	}
}

func execute(ctx context.Context, o options, output io.Writer) (err error) {
	if o.command != "run" && o.command != "prepare" && o.command != "report" {
		return fmt.Errorf("unknown command %q\n%s", o.command, usage)
	}
	saved, err := openResults(o.out)
	if err != nil {
		return err
	} else if o.command == "report" {
		return saved.writePage(o.page)
	}
	ownServer := o.postgres == ""
	if ownServer {
		started, startErr := pgserver.Start(ctx, pgserver.Options{Settings: postgresSettings})
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, started.Stop()) }()
		o.postgres = started.URL("postgres")
	}
	s := &suite{options: o, results: saved, output: output, started: time.Now()}
	if s.server, err = connectServer(ctx, o.postgres); err != nil {
		return err
	}
	defer s.server.conn.Close(ctx)
	if o.command == "run" {
		return s.eachDataset(ctx, s.measure)
	}
	if err = s.eachDataset(ctx, s.server.prepare); err == nil && ownServer {
		fmt.Fprintf(output, "Until this is interrupted, runs can use --postgres '%s'\n", o.postgres)
		<-ctx.Done()
	}
	return err
}

// postgresSettings are those of a production server: durable commits, and room for the whole working set.
var postgresSettings = map[string]string{
	"fsync": "on", "synchronous_commit": "on", "full_page_writes": "on", "jit": "off", "shared_buffers": "2GB",
	"work_mem": "64MB", "maintenance_work_mem": "512MB", "max_wal_size": "16GB", "checkpoint_timeout": "30min", "random_page_cost": "1.1",
}

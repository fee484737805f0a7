package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/app/measure"
)

// scenario is one group of measurements. It may leave the worker running or stopped, and the data changed.
type scenario struct {
	name string
	run  func(*bench, context.Context) error
	// An optional scenario runs only when it is named.
	optional bool
}

// scenarios run in this order, so that those which only read see freshly vacuumed tables, as the peers like them.
var scenarios = []scenario{
	{name: "build", run: (*bench).build},
	{name: "sets", run: (*bench).sets},
	{name: "reads", run: (*bench).reads},
	{name: "pairs", run: (*bench).storedPairs, optional: true},
	{name: "changes", run: (*bench).changes},
	{name: "catchup", run: (*bench).catchUp},
	{name: "latency", run: (*bench).latency},
	{name: "followers", run: (*bench).following, optional: true},
	{name: "interference", run: (*bench).interference, optional: true},
	{name: "churn", run: (*bench).steadyChurn, optional: true},
	{name: "reindex", run: (*bench).reindex},
	{name: "spellings", run: (*bench).spellings},
}

func scenarioNames(optionalToo bool) (names []string) {
	for _, s := range scenarios {
		if optionalToo || !s.optional {
			names = append(names, s.name)
		}
	}
	return names
}

// suite is one invocation of the command.
type suite struct {
	options
	server  *server
	results *results
	output  io.Writer
	started time.Time
}

func (s *suite) say(d *dataset, what string) {
	fmt.Fprintf(s.output, "%5.0fs  %-12s %s\n", time.Since(s.started).Seconds(), d.name+" "+d.size, what)
}

// eachDataset goes on to the next dataset when one fails, so that a long run gives all that it can.
func (s *suite) eachDataset(ctx context.Context, work func(context.Context, *dataset) error) error {
	var datasets []*dataset
	for _, size := range s.sizes {
		before := len(datasets)
		for _, name := range s.shapes {
			of, err := readShape(name)
			if err != nil {
				return err
			}
			if d, err := s.server.dataset(ctx, of, size); err != nil {
				return err
			} else if d != nil {
				datasets = append(datasets, d)
			}
		}
		if len(datasets) == before {
			return fmt.Errorf("the size %q is not a number, and none of the shapes has a size of that name", size)
		}
	}
	var failures []error
	for _, d := range datasets {
		s.say(d, "loading")
		if err := work(ctx, d); err != nil {
			s.say(d, "FAILED: "+err.Error())
			failures = append(failures, fmt.Errorf("%s at size %s: %w", d.name, d.size, err))
		}
		if ctx.Err() != nil {
			break
		}
	}
	return errors.Join(failures...)
}

// measure runs the chosen scenarios on one dataset, and saves the results of each as it ends.
func (s *suite) measure(ctx context.Context, d *dataset) (err error) {
	b := newBench(s, d)
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.open(ctx); err != nil {
		return err
	}
	for _, next := range scenarios {
		if !slices.Contains(s.scenarios, next.name) {
			continue
		}
		b.scenario, b.recorded, b.peakBytes = next.name, nil, 0
		err := next.run(b, ctx)
		if peak := b.peakMemory(); err == nil && len(b.recorded) > 0 && peak > 0 {
			b.record(cell{memoryTable, next.name, peakMemory}, b.memoryLimit(), measure.Single("worker", measure.Bytes, peak))
		}
		if err != nil {
			// Earlier figures must not stand in for a scenario that now fails.
			b.recorded = []result{{Shape: d.name, Size: d.size, Scenario: next.name, Machine: b.machine, Failure: err.Error()}}
		}
		if ctx.Err() == nil {
			err = errors.Join(err, s.results.replace(d, next.name, b.recorded))
		}
		if err == nil {
			err = b.settle()
		}
		if err != nil {
			return fmt.Errorf("%s: %w", next.name, err)
		}
	}
	return nil
}

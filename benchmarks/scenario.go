package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
)

// scenario is one group of measurements. It may leave the worker running or stopped, and the data changed.
type scenario struct {
	name string
	run  func(*bench, context.Context) error
	// anyWorkload scenarios also run on the variants. optional ones run only when named.
	anyWorkload, optional bool
}

var scenarios = []scenario{
	{name: "build", run: (*bench).build, anyWorkload: true},
	{name: "sets", run: (*bench).sets, anyWorkload: true},
	{name: "reads", run: (*bench).reads},
	{name: "pages", run: (*bench).pages},
	{name: "peers", run: (*bench).otherPeers, optional: true},
	{name: "latency", run: (*bench).latency, anyWorkload: true},
	{name: "revocations", run: (*bench).revocations},
	{name: "interference", run: (*bench).interference},
	{name: "followers", run: (*bench).following, optional: true},
	{name: "reindex", run: (*bench).reindex, optional: true},
	{name: "catchup", run: (*bench).catchUp, anyWorkload: true},
	{name: "churn", run: (*bench).steadyChurn, optional: true},
	{name: "scale", run: (*bench).scale, optional: true},
}

func scenarioNames(defaults bool) (names []string) {
	for _, s := range scenarios {
		if !defaults || !s.optional {
			names = append(names, s.name)
		}
	}
	return names
}

func runWorkload(ctx context.Context, o options, w workload, r *report, progress io.Writer) (err error) {
	b, err := newBench(ctx, o, w, r, progress)
	if err != nil {
		return fmt.Errorf("loading %s: %w", w.name, err)
	}
	defer func() { err = errors.Join(err, b.close()) }()
	for _, s := range scenarios {
		if !slices.Contains(o.scenarios, s.name) || !s.anyWorkload && !w.isReference() {
			continue
		}
		b.scenario = s.name
		b.step(s.name)
		err := s.run(b, ctx)
		if err == nil && o.profile {
			err = b.stopWorker()
		} else if err == nil && b.worker != nil {
			// The client would go on following every set that this scenario fetched, at the cost of the next.
			b.worker.client.Close()
			b.worker.client, err = b.newClient()
		}
		if err != nil {
			return fmt.Errorf("%s on %s: %w", s.name, w.name, err)
		}
	}
	if err := b.stopWorker(); err != nil || b.peakBytes == 0 {
		return err
	}
	b.record("peak resident memory", atMost(1000, "MB"), series{Name: "worker", Unit: "MB", Samples: []float64{megabytes(b.peakBytes)}})
	return nil
}

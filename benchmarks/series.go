package main

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// series is repeated measurements of one thing.
type series struct {
	Name    string    `json:"name"`
	Unit    string    `json:"unit"`
	Samples []float64 `json:"samples"`
}

func timings(name string) series { return series{Name: name, Unit: "ms"} }

func single(name, unit string, v float64) series {
	return series{Name: name, Unit: unit, Samples: []float64{v}}
}

func (s *series) add(d time.Duration) { s.Samples = append(s.Samples, d.Seconds()*1000) }

// time adds how long work takes.
func (s *series) time(work func() error) error { return s.timeEach(1, work) }

// timeEach adds the mean of n runs, for work that is too quick for the clock.
func (s *series) timeEach(n int, work func() error) error {
	start := time.Now()
	for range n {
		if err := work(); err != nil {
			return fmt.Errorf("%s: %w", s.Name, err)
		}
	}
	s.Samples = append(s.Samples, time.Since(start).Seconds()*1000/float64(n))
	return nil
}

// quantile is by nearest rank, so it is always a value that was measured.
func (s series) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(s.Samples))
	return sorted[max(0, int(math.Ceil(q*float64(len(sorted))))-1)]
}

func (s series) median() float64 { return s.quantile(0.5) }

func megabytes(bytes int64) float64 { return float64(bytes) / 1e6 }

// figure is what a result comes to. Low and High are its spread.
type figure struct {
	Value float64 `json:"value"`
	Low   float64 `json:"low"`
	High  float64 `json:"high"`
	Unit  string  `json:"unit"`
	// Target is empty, and Met false, where there is none.
	Target string `json:"target,omitempty"`
	Met    bool   `json:"met"`
}

// summary makes a figure of ours and, for those that compare, a peer. A bound of zero is no target.
type summary func(ours, peer series) figure

// ratio is the median of a over b, sample by sample, with the 10th and 90th percentiles.
// Samples are paired: the same user, or the same repeat.
func ratio(a, b series, unit string) figure {
	var ratios series
	for i := range min(len(a.Samples), len(b.Samples)) {
		ratios.Samples = append(ratios.Samples, a.Samples[i]/b.Samples[i])
	}
	return figure{Value: ratios.median(), Low: ratios.quantile(0.1), High: ratios.quantile(0.9), Unit: unit}
}

func (f figure) bounded(relation string, bound float64) figure {
	if bound != 0 {
		f.Target = fmt.Sprintf("%s %.4g", relation, bound)
		f.Met = relation == "≥" && f.Value >= bound || relation == "≤" && f.Value <= bound
	}
	return f
}

func timesFaster(least float64) summary {
	return func(ours, peer series) figure { return ratio(peer, ours, "× as fast").bounded("≥", least) }
}

func timesAsMuch(most float64) summary {
	return func(ours, peer series) figure { return ratio(ours, peer, "× as much").bounded("≤", most) }
}

// tailWithin is how far our 99th percentile lies above the peer's. Its spread runs from the medians to the maxima.
func tailWithin(milliseconds float64) summary {
	return func(ours, peer series) figure {
		above := func(q float64) float64 { return ours.quantile(q) - peer.quantile(q) }
		return figure{Value: above(0.99), Low: above(0.5), High: above(1), Unit: "ms more at p99"}.bounded("≤", milliseconds)
	}
}

func atMost(bound float64, unit string) summary {
	return func(ours, _ series) figure {
		return figure{Value: ours.quantile(1), Low: ours.quantile(0), High: ours.quantile(1), Unit: unit}.bounded("≤", bound)
	}
}

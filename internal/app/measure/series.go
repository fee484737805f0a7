// Package measure holds what `allowset bench` and the benchmark suite have in common: series of samples, their
// comparison and printing, and the check that two sides gave the same answer.
package measure

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Unit is what a sample counts.
type Unit string

// The units of samples.
const (
	Milliseconds Unit = "ms"
	Bytes        Unit = "bytes"
	Count        Unit = "count"
)

// Series is repeated measurements of one thing.
type Series struct {
	Name    string    `json:"name"`
	Unit    Unit      `json:"unit"`
	Samples []float64 `json:"samples"`
}

// Timings returns an empty series of durations.
func Timings(name string) Series { return Series{Name: name, Unit: Milliseconds} }

// Single returns a series of one sample.
func Single(name string, unit Unit, sample int64) Series {
	return Series{Name: name, Unit: unit, Samples: []float64{float64(sample)}}
}

// Add appends a duration. A coarse clock can give zero, which counts as a nanosecond so that ratios stay finite.
func (s *Series) Add(d time.Duration) { s.Samples = append(s.Samples, max(d, 1).Seconds()*1000) }

// Time appends how long work takes.
func (s *Series) Time(work func() error) error { return s.TimeEach(1, work) }

// TimeEach appends the mean of n runs, for work that is too quick for the clock.
func (s *Series) TimeEach(n int, work func() error) error {
	start := time.Now()
	for range n {
		if err := work(); err != nil {
			return fmt.Errorf("%s: %w", s.Name, err)
		}
	}
	s.Add(time.Since(start) / time.Duration(n))
	return nil
}

// Quantile is by nearest rank, so it is always a value that was measured. It is zero for an empty series.
func (s Series) Quantile(q float64) float64 {
	if len(s.Samples) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(s.Samples))
	return sorted[max(0, int(math.Ceil(q*float64(len(sorted))))-1)]
}

// Median is Quantile(0.5).
func (s Series) Median() float64 { return s.Quantile(0.5) }

// Ratios divides a by b, sample by sample. Samples must be paired: the same user, or the same repeat.
// Where one series is shorter, the rest of the other is left out.
func Ratios(a, b Series) Series {
	ratios := Series{Name: a.Name + " / " + b.Name, Unit: Count}
	for i := range min(len(a.Samples), len(b.Samples)) {
		ratios.Samples = append(ratios.Samples, a.Samples[i]/b.Samples[i])
	}
	return ratios
}

// Package cputime has benchmarks report processor time, which a busy machine disturbs far less than time on the clock.
package cputime

import "testing"

// Loop runs a benchmark, and reports as cpu-ns/op the time that all the process's threads took, the collector's included.
func Loop(b *testing.B, work func()) {
	b.Helper()
	before := used(b)
	for b.Loop() {
		work()
	}
	b.ReportMetric(float64(used(b)-before)/float64(b.N), "cpu-ns/op")
}

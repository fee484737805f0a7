// Package monitor holds what operators watch a worker by: metrics, health checks and profiles.
package monitor

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/allowset/allowset/internal/core/access"
)

var states = []access.State{
	access.Starting, access.Building, access.CatchingUp, access.Ready, access.Stale, access.Failed, access.Stopped,
}

// Metrics serves a worker's status, and the Go runtime's figures, to Prometheus.
func Metrics(status func() access.Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(status), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// A collector reads the status once a scrape, so that its figures belong together.
type collector func() access.Status

// Describe names nothing, which makes the collector unchecked: its tables come and go with the policy.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (status collector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		description := prometheus.NewDesc("allowset_"+name, help, nil, labels)
		metric, err := prometheus.NewConstMetric(description, kind, value)
		if err != nil {
			metric = prometheus.NewInvalidMetric(description, err)
		}
		out <- metric
	}
	gauge := func(name, help string, value float64) { emit(prometheus.GaugeValue, name, help, value, nil) }
	counter := func(name, help string, value uint64) {
		emit(prometheus.CounterValue, name+"_total", help, float64(value), nil)
	}

	s := status()
	for _, state := range states {
		var current float64
		if state == s.State {
			current = 1
		}
		emit(prometheus.GaugeValue, "state", "1 for the worker's state and 0 for the others. Only ready answers.", current, prometheus.Labels{"state": string(state)})
	}
	for _, table := range s.Tables {
		emit(prometheus.GaugeValue, "table_rows", "Rows of a protected table.", float64(table.Rows), prometheus.Labels{"table": table.Name})
	}
	if s.Policy.Hash != "" {
		emit(prometheus.GaugeValue, "policy_info", "The SHA-256 of the policy in force.", 1, prometheus.Labels{"hash": s.Policy.Hash})
	}
	gauge("lag_seconds", "Time since the index was last known to be level with PostgreSQL.", s.LagSeconds)
	gauge("lag_bytes", "Log between the index's position and PostgreSQL's.", float64(s.LagBytes))
	gauge("retained_wal_bytes", "Log that PostgreSQL keeps for the worker's slot.", float64(s.RetainedWALBytes))
	gauge("users", "Rows of the users table.", float64(s.Users))
	gauge("followed_rows", "Rows of all the followed tables.", float64(s.Sizes.Rows))
	gauge("disk_bytes", "Size of the index on disk.", float64(s.Sizes.DiskBytes))
	gauge("cache_bytes", "Memory that cached sets take.", float64(s.Sizes.CacheBytes))
	gauge("cache_limit_bytes", "The cap on that memory.", float64(s.Sizes.CacheLimitBytes))
	gauge("warnings", "Warnings that status shows.", float64(len(s.Warnings)))
	if !s.LastVerify.IsZero() {
		gauge("last_verify_timestamp_seconds", "When a verify last finished.", float64(s.LastVerify.Unix()))
		gauge("last_verify_differences", "Sets that the last verify found wrong.", float64(s.LastVerifyDifferences))
	}

	c := s.Counters
	counter("transactions", "Transactions applied.", c.Transactions)
	counter("row_changes", "Row changes applied.", c.RowChanges)
	counter("batches", "Batches of transactions applied.", c.Batches)
	counter("checkpoints", "Checkpoints written.", c.Checkpoints)
	counter("errors", "Faults met: lost connections, failed builds, damage.", c.Errors)
	counter("copies", "Copies taken of PostgreSQL's tables.", c.Copies)
	counter("rebuilds", "Indexes that the worker replaced by itself.", c.Rebuilds)
	counter("reindexes", "Indexes replaced on request.", c.Reindexes)
	counter("verifies", "Verifies finished.", c.Verifies)
	counter("verify_differences", "Sets that verifies found wrong.", c.VerifyDifferences)
	counter("cache_hits", "Sets found in memory.", c.CacheHits)
	counter("cache_misses", "Sets not found in memory.", c.CacheMisses)
}

// Package monitor holds what operators watch a worker by: metrics, health checks and profiles.
//
// They follow what a reader would get. A worker whose index is ready but that has lost NATS, for example,
// shows allowset_state{state="ready"} 1 and allowset_answering 0, and /readyz is 503.
package monitor

import (
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query/service"
)

var states = []access.State{
	access.Starting, access.Building, access.CatchingUp, access.Ready, access.Stale, access.Failed, access.Stopped,
}

// Sources are where a worker's figures are read from.
type Sources struct {
	Status func() access.Status
	Health func() service.Health
}

// Metrics are a worker's figures, and the Go runtime's, for Prometheus.
type Metrics struct {
	registry  *prometheus.Registry
	requests  *prometheus.HistogramVec
	published prometheus.Histogram
}

// NewMetrics reads the sources at each scrape.
func NewMetrics(sources Sources) *Metrics {
	buckets := []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30}
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "allowset_request_duration_seconds", Buckets: buckets,
			Help: "Time from a request's arrival over NATS until its reply was sent. Those that waited asked for a fresh answer or a position.",
		}, []string{"op", "waited"}),
		published: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "allowset_commit_to_publish_seconds", Buckets: buckets,
			Help: "Time from the oldest commit of a batch, by PostgreSQL's clock, until the leader had published it, by its own.",
		}),
	}
	m.registry.MustRegister(collector(sources), m.requests, m.published,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Gatherer gives the figures to the console.
func (m *Metrics) Gatherer() prometheus.Gatherer { return m.registry }

// Handler serves /metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// ObserveReply is a service.Options.OnReply.
func (m *Metrics) ObserveReply(operation string, waited bool, took time.Duration) {
	m.requests.WithLabelValues(operation, strconv.FormatBool(waited)).Observe(took.Seconds())
}

// ObservePublish is a service.Options.OnPublish.
func (m *Metrics) ObservePublish(delay time.Duration) { m.published.Observe(delay.Seconds()) }

// A collector reads the status once a scrape, so that its figures belong together.
type collector Sources

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// Describe names nothing, which makes the collector unchecked: its tables come and go with the policy.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (sources collector) Collect(out chan<- prometheus.Metric) {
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

	s, health := sources.Status(), sources.Health()
	for _, state := range states {
		emit(prometheus.GaugeValue, "state", "1 for the state of the worker's index and 0 for the others.", oneIf(state == s.State), prometheus.Labels{"state": string(state)})
	}
	gauge("answering", "1 while a reader would get answers, as /readyz says.", oneIf(readiness(s, health) == string(access.Ready)))
	gauge("nats_connected", "1 while the worker is connected to NATS and may hear requests.", oneIf(health.Connected))
	gauge("lead_refused", "1 while the worker may not lead until an admin acts.", oneIf(health.Refused))
	emit(prometheus.GaugeValue, "leader", "1 while the worker holds its shard's lease.", oneIf(health.Leading), prometheus.Labels{"shard": health.Shard})
	for _, table := range s.Tables {
		ofTable := func(name, help string, value float64) {
			emit(prometheus.GaugeValue, "table_"+name, help, value, prometheus.Labels{"table": table.Name})
		}
		ofTable("rows", "Rows of a protected table.", float64(table.Rows))
		ofTable("answering", "1 while the worker's index answers for a table.", oneIf(table.Answering))
		ofTable("lag_seconds", "Time since a table was last known to have caught up with PostgreSQL.", table.LagSeconds)
		emit(prometheus.GaugeValue, "table_state", "1 for a table's state.", 1, prometheus.Labels{"table": table.Name, "state": string(table.State)})
	}
	if s.Policy.Hash != "" {
		emit(prometheus.GaugeValue, "policy_info", "The SHA-256 of the policy in force.", 1, prometheus.Labels{"hash": s.Policy.Hash})
	}
	gauge("lag_seconds", "Time since the index was last known to have caught up with PostgreSQL.", s.LagSeconds)
	gauge("lag_bytes", "Log between the index's position and PostgreSQL's.", float64(s.LagBytes))
	gauge("retained_wal_bytes", "Log that PostgreSQL keeps for the worker's slot.", float64(s.RetainedWALBytes))
	gauge("users", "Rows of the users table.", float64(s.Users))
	gauge("followed_rows", "Rows of all the followed tables.", float64(s.Sizes.Rows))
	gauge("disk_bytes", "Size of the index on disk.", float64(s.Sizes.DiskBytes))
	gauge("cache_bytes", "Memory that the kept parts of sets take.", float64(s.Sizes.CacheBytes))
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
	counter("cache_hits", "Parts of sets that a fetch found kept.", c.CacheHits)
	counter("cache_misses", "Parts of sets that a fetch had to evaluate.", c.CacheMisses)
}

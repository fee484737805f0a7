package console

import (
	"net/http"
	"slices"

	dto "github.com/prometheus/client_model/go"

	"github.com/allowset/allowset/internal/core/access"
)

// overview is all that the page polls for.
type overview struct {
	access.Status
	Costs access.Costs `json:"costs"`
	// Aliases has the policy's own name for each table that it calls otherwise than PostgreSQL does.
	Aliases map[string]string `json:"aliases"`
	// Requests leaves out those that waited for a position. Lag is from a commit to its publication.
	Requests histogram `json:"requests"`
	Lag      histogram `json:"lag"`
}

// histogram counts since the worker started. The page plots the differences between two polls.
type histogram struct {
	// Counts[i] is the number of samples of at most Bounds[i] seconds.
	Bounds []float64 `json:"bounds"`
	Counts []uint64  `json:"counts"`
	Total  uint64    `json:"total"`
}

func (h *histogram) add(more *dto.Histogram) {
	for i, bucket := range more.GetBucket() {
		if i == len(h.Bounds) {
			h.Bounds, h.Counts = append(h.Bounds, bucket.GetUpperBound()), append(h.Counts, 0)
		}
		h.Counts[i] += bucket.GetCumulativeCount()
	}
	h.Total += more.GetSampleCount()
}

func (c *console) status(*http.Request) (overview, error) {
	o := overview{Status: c.index.Status(), Costs: c.index.Costs(), Aliases: map[string]string{}}
	if snapshot, err := c.index.Snapshot(); err == nil {
		for _, table := range snapshot.Tables() {
			if len(table.Aliases) > 0 {
				o.Aliases[table.Name] = table.Aliases[0]
			}
		}
	}
	waited := func(label *dto.LabelPair) bool { return label.GetName() == "waited" && label.GetValue() == "true" }
	wanted := map[string]*histogram{"allowset_request_duration_seconds": &o.Requests, "allowset_commit_to_publish_seconds": &o.Lag}
	families, _ := c.metrics.Gather() // It returns all that it can, and /metrics reports the rest.
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			if into := wanted[family.GetName()]; into != nil && !slices.ContainsFunc(metric.GetLabel(), waited) {
				into.add(metric.GetHistogram())
			}
		}
	}
	return o, nil
}

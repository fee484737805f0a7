package bench

import (
	_ "embed"
	"html/template"
	"io"
	"math"

	"github.com/allowset/allowset/internal/app/measure"
)

//go:embed page.html
var pageText string

// The plots' axis is logarithmic, from 1 µs to 100 s. Times are in milliseconds.
const leastPower, mostPower = -3, 5

var page = template.Must(template.New("page").Funcs(template.FuncMap{
	"position": position,
	"time":     measure.Milliseconds.Format,
	"count":    func(n int) string { return measure.Count.Format(float64(n)) },
	"sides":    func(w Work) []measure.Series { return []measure.Series{w.PostgreSQL, w.Fetched, w.Cached} },
	"ticks":    func() []float64 { return []float64{0.01, 0.1, 1, 10, 100, 1000, 10_000} },
	"method":   func() string { return Method },
}).Parse(pageText))

// position is how far along the axis a time lies, in percent.
func position(milliseconds float64) float64 {
	return math.Round(1000*min(max((math.Log10(milliseconds)-leastPower)/(mostPower-leastPower), 0), 1)) / 10
}

// WriteHTML writes the report as one page that loads nothing else.
func (r *Report) WriteHTML(w io.Writer) error { return page.Execute(w, r) }

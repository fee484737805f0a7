package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// report is a whole run. It is saved as results.json.
type report struct {
	Version    int       `json:"version"`
	Started    time.Time `json:"started"`
	Size       size      `json:"size"`
	Platform   string    `json:"platform"`
	Cores      int       `json:"cores"`
	PostgreSQL string    `json:"postgresql"`
	Results    []result  `json:"results"`
}

// result is one comparison. Its first series is allowset's.
type result struct {
	Workload string   `json:"workload"`
	Name     string   `json:"name"`
	Figure   figure   `json:"figure"`
	Series   []series `json:"series"`
}

func newReport(o options) *report {
	return &report{
		Version: 1, Started: time.Now(), Size: o.size, Cores: runtime.NumCPU(),
		Platform: fmt.Sprintf("%s %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH),
	}
}

// record adds a result. Targets are for the reference workload only.
func (b *bench) record(name string, summarize summary, all ...series) {
	figure := summarize(all[0], all[len(all)-1])
	if !b.workload.isReference() {
		figure.Target, figure.Met = "", false
	}
	b.report.Results = append(b.report.Results, result{Workload: b.workload.name, Name: name, Figure: figure, Series: all})
}

// rounded keeps three digits, with no exponent.
func rounded(v float64) string {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
	return strconv.FormatFloat(short, 'f', -1, 64)
}

func (r *report) print(w io.Writer) {
	fmt.Fprintf(w, "\n%d rows, %d users; %d cores, %s, PostgreSQL %s\n\n", r.Size.Rows, r.Size.Users, r.Cores, r.Platform, r.PostgreSQL)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "WORKLOAD\tWORK\tRESULT\tSPREAD\tTARGET\tMEDIANS (p99)")
	for _, result := range r.Results {
		f := result.Figure
		target := f.Target
		if target != "" {
			target += map[bool]string{true: " met", false: " MISSED"}[f.Met]
		}
		var medians []string
		for _, s := range result.Series {
			text := fmt.Sprintf("%s %s %s", s.Name, rounded(s.median()), s.Unit)
			if len(s.Samples) >= 30 {
				text += fmt.Sprintf(" (%s)", rounded(s.quantile(0.99)))
			}
			medians = append(medians, text)
		}
		fmt.Fprintf(table, "%s\t%s\t%s %s\t%s to %s\t%s\t%s\n",
			result.Workload, result.Name, rounded(f.Value), f.Unit, rounded(f.Low), rounded(f.High), target, strings.Join(medians, "; "))
	}
	table.Flush()
}

func (r *report) save(dir string) error {
	encoded, err := json.Marshal(r)
	return errors.Join(err,
		os.WriteFile(filepath.Join(dir, "results.json"), encoded, 0o600),
		os.WriteFile(filepath.Join(dir, "results.txt"), []byte(r.benchstat()), 0o600),
		r.plot(dir))
}

var notInName = regexp.MustCompile(`[^\pL\pN]+`)

func slug(text string) string { return strings.Trim(notInName.ReplaceAllString(text, "-"), "-") }

// benchstat gives each sample a line of Go's benchmark format.
func (r *report) benchstat() string {
	var lines strings.Builder
	fmt.Fprintf(&lines, "goos: %s\ngoarch: %s\nrows: %d\nusers: %d\n", runtime.GOOS, runtime.GOARCH, r.Size.Rows, r.Size.Users)
	for _, result := range r.Results {
		for _, s := range result.Series {
			scale, unit := 1.0, s.Unit
			if unit == "ms" {
				scale, unit = 1e6, "ns/op"
			}
			// benchstat's statistics are for tens of samples, so a long series is thinned evenly.
			const mostLines = 100
			for chunk := range slices.Chunk(s.Samples, (len(s.Samples)+mostLines-1)/mostLines) {
				fmt.Fprintf(&lines, "BenchmarkAllowset/workload=%s/work=%s/by=%s 1 %g %s\n",
					result.Workload, slug(result.Name), slug(s.Name), chunk[0]*scale, unit)
			}
		}
	}
	return lines.String()
}

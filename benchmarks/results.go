package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/measure"
)

const (
	resultsVersion = 2
	// fullSize is the scale at which the targets hold.
	fullSize = "1"
	// largeSize names the size of 10,000,000 rows, in the shapes that have one.
	largeSize = "large"
)

// results is the latest measurement of each scenario on each dataset, from any number of runs. It is kept in results.json.
type results struct {
	Version int      `json:"version"`
	Results []result `json:"results"`

	dir string
}

// cell is a result's place in the tables. Row tells apart the rows of one shape.
type cell struct {
	Table  string `json:"table"`
	Row    string `json:"row,omitempty"`
	Column string `json:"column"`
}

// result is one figure and its samples, or else the failure of a scenario.
type result struct {
	Shape    string  `json:"shape"`
	Size     string  `json:"size"`
	Scenario string  `json:"scenario"`
	Machine  machine `json:"machine"`
	cell
	figure
	// Series has allowset's samples, and then those of the peer or floor.
	Series  []measure.Series `json:"series,omitempty"`
	Failure string           `json:"failure,omitempty"`
}

type machine struct {
	Cores      int    `json:"cores"`
	CPU        string `json:"cpu,omitempty"`
	Platform   string `json:"platform"`
	PostgreSQL string `json:"postgresql"`
}

var cpuModel = regexp.MustCompile(`model name\s*: (.+)`)

func thisMachine() machine {
	m := machine{Cores: runtime.NumCPU(), CPU: runtime.GOARCH, Platform: runtime.GOOS + ", " + runtime.Version()}
	info, _ := os.ReadFile("/proc/cpuinfo") // Only Linux has it.
	if match := cpuModel.FindSubmatch(info); match != nil {
		m.CPU = string(match[1])
	}
	return m
}

func (m machine) String() string {
	version, _, _ := strings.Cut(m.PostgreSQL, " ")
	return fmt.Sprintf("%d cores (%s), %s and PostgreSQL %s", m.Cores, m.CPU, m.Platform, version)
}

// record adds a result to the running scenario's, and prints it.
func (b *bench) record(c cell, j judge, series ...measure.Series) {
	r := result{
		Shape: b.data.name, Size: b.data.size, Scenario: b.scenario, Machine: b.machine,
		cell: c, figure: j(series[0], series[len(series)-1]), Series: series,
	}
	b.recorded = append(b.recorded, r)
	line := fmt.Sprintf("%-64s %s", strings.Join(slices.DeleteFunc([]string{c.Table, c.Row, c.Column}, isEmpty), " / "), r.text())
	if len(series) > 1 {
		line += fmt.Sprintf(" (%s: %v)", series[1].Name, series[1])
	}
	if r.Missed {
		line += "  MISSED: " + r.Target
	}
	b.say(b.data, line)
}

func isEmpty(text string) bool { return text == "" }

func (f figure) text() string {
	return strings.Join(slices.DeleteFunc([]string{f.Amount, f.Comparison}, isEmpty), ", ")
}

func openResults(dir string) (*results, error) {
	r, path := &results{Version: resultsVersion, dir: dir}, filepath.Join(dir, "results.json")
	encoded, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r, os.MkdirAll(dir, 0o750)
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(encoded, r); err != nil || r.Version != resultsVersion {
		return nil, errors.Join(fmt.Errorf("%s does not hold results of version %d: move it away, or choose another --out", path, resultsVersion), err)
	}
	return r, nil
}

// replace saves new results in place of the earlier ones of a scenario on a dataset.
func (r *results) replace(d *dataset, scenario string, with []result) error {
	r.Results = append(slices.DeleteFunc(r.Results, func(old result) bool {
		return old.Shape == d.name && old.Size == d.size && old.Scenario == scenario
	}), with...)
	encoded, err := json.Marshal(r)
	if err != nil {
		return err
	}
	// The rename keeps an interrupted run from losing the earlier ones' results.
	path := filepath.Join(r.dir, "results.json")
	if err := os.WriteFile(path+".new", encoded, 0o600); err != nil {
		return err
	}
	return errors.Join(os.Rename(path+".new", path), os.WriteFile(filepath.Join(r.dir, "results.txt"), []byte(r.benchstat()), 0o600))
}

var notInName = regexp.MustCompile(`[^\pL\pN]+`)

func slug(text string) string { return strings.Trim(notInName.ReplaceAllString(text, "-"), "-") }

// benchstat gives each sample a line of Go's benchmark format.
func (r *results) benchstat() string {
	var text strings.Builder
	for _, result := range r.Results {
		for side, s := range result.Series {
			scale, unit := 1.0, string(s.Unit)
			if s.Unit == measure.Milliseconds {
				scale, unit = 1e6, "ns/op"
			}
			// benchstat's statistics are for tens of samples, so a long series is thinned evenly.
			const mostLines = 100
			for chunk := range slices.Chunk(s.Samples, 1+len(s.Samples)/mostLines) {
				fmt.Fprintf(&text, "BenchmarkAllowset/shape=%s/size=%s/work=%s/by=%s 1 %g %s\n", result.Shape, result.Size,
					slug(result.Table+" "+result.Row+" "+result.Column), [...]string{"allowset", "other"}[side], chunk[0]*scale, unit)
			}
		}
	}
	return text.String()
}

package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// plot draws, for each workload, the speed-ups, and then each latency and each series over time.
func (r *report) plot(dir string) error {
	var failures []error
	save := func(p *plot.Plot, err error, height vg.Length, name ...string) {
		if err == nil {
			err = saveSVG(p, height, filepath.Join(dir, slug(strings.Join(name, " "))+".svg"))
		}
		failures = append(failures, err)
	}
	speedUps := map[string][]result{}
	for _, result := range r.Results {
		switch {
		case strings.HasSuffix(result.Figure.Unit, "as fast"):
			speedUps[result.Workload] = append(speedUps[result.Workload], result)
		case strings.HasSuffix(result.Figure.Unit, "at p99"):
			p, err := percentiles(result)
			save(p, err, 9*vg.Centimeter, result.Workload, result.Name)
		case result.Figure.Unit == growthUnit:
			p, err := overTime(result)
			save(p, err, 9*vg.Centimeter, result.Workload, result.Name)
		}
	}
	for workload, results := range speedUps {
		p, err := ratios(workload, results)
		save(p, err, vg.Length(3+len(results))*0.8*vg.Centimeter, workload, "ratios")
	}
	return errors.Join(failures...)
}

// saveSVG also names the fonts with the same widths as the one that the plot was laid out in, which few readers have.
func saveSVG(p *plot.Plot, height vg.Length, path string) error {
	drawing, err := p.WriterTo(24*vg.Centimeter, height, "svg")
	if err != nil {
		return err
	}
	var svg strings.Builder
	if _, err := drawing.WriteTo(&svg); err != nil {
		return err
	}
	const font = "font-family:Liberation Serif"
	return os.WriteFile(path, []byte(strings.ReplaceAll(svg.String(), font, font+",Times New Roman,Times,serif")), 0o600)
}

func newPlot(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Legend.Top, p.Legend.Left = true, true
	p.Add(plotter.NewGrid())
	return p
}

func ratios(workload string, results []result) (*plot.Plot, error) {
	p := newPlot(workload+": allowset against its peers", "times as fast: median, 10th to 90th percentile", "")
	p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
	var (
		names  []string
		points plotutil.ErrorPoints
	)
	for _, result := range slices.Backward(results) {
		f := result.Figure
		points.XYs = append(points.XYs, plotter.XY{X: f.Value, Y: float64(len(names))})
		points.XErrors = append(points.XErrors, struct{ Low, High float64 }{f.Value - f.Low, f.High - f.Value})
		names = append(names, result.Name+" / "+result.Series[len(result.Series)-1].Name)
	}
	p.NominalY(names...)
	p.Y.Padding = 2 * vg.Centimeter // room for a wider font
	err := errors.Join(plotutil.AddScatters(p, points.XYs), plotutil.AddXErrorBars(p, &points))
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = min(p.X.Min, 1)/2, max(p.X.Max, 1)*2, -0.5, float64(len(names))-0.5
	return p, err
}

func percentiles(r result) (*plot.Plot, error) {
	p := newPlot(r.Workload+": "+r.Name, "percentile", "ms")
	return p, addLines(p, r.Series, func(s series) (points plotter.XYs) {
		for percent := 1.0; percent <= 99; percent++ {
			points = append(points, plotter.XY{X: percent, Y: s.quantile(percent / 100)})
		}
		return points
	})
}

func overTime(r result) (*plot.Plot, error) {
	p := newPlot(r.Workload+": "+r.Name, "percent of the run", r.Series[0].Unit)
	return p, addLines(p, r.Series, func(s series) (points plotter.XYs) {
		for i, v := range s.Samples {
			points = append(points, plotter.XY{X: 100 * float64(i+1) / float64(len(s.Samples)), Y: v})
		}
		return points
	})
}

func addLines(p *plot.Plot, all []series, pointsOf func(series) plotter.XYs) error {
	for i, s := range all {
		line, err := plotter.NewLine(pointsOf(s))
		if err != nil {
			return err
		}
		line.Color, line.Width = plotutil.Color(i), vg.Points(1.5)
		p.Add(line)
		p.Legend.Add(s.Name, line)
	}
	p.Y.Min = 0
	return nil
}

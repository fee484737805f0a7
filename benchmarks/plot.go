package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// drawing makes a plot of the results that it is about, or nil if there are none.
type drawing func(all []result) (*plot.Plot, error)

// plots go to NAME.svg. The page asks for one with the lines <!-- NAME plot --> and <!-- end -->.
var plots = map[string]drawing{"ratios": drawRatios, "latency": drawLatency}

// savePlot returns the Markdown that shows the plot, or nothing if there is nothing to draw.
func savePlot(dir, name string, draw drawing, all []result) (string, error) {
	p, err := draw(all)
	if p == nil || err != nil {
		return "", err
	}
	canvas, err := p.WriterTo(24*vg.Centimeter, 11*vg.Centimeter, "svg")
	if err != nil {
		return "", err
	}
	var svg strings.Builder
	if _, err := canvas.WriteTo(&svg); err != nil {
		return "", err
	}
	// Few readers have the font that the plot was laid out in, so this also names those with the same widths.
	const font = "font-family:Liberation Serif"
	portable := strings.ReplaceAll(svg.String(), font, font+",Times New Roman,Times,serif")
	return fmt.Sprintf("![%s](%s.svg)\n", p.Title.Text, name), os.WriteFile(filepath.Join(dir, name+".svg"), []byte(portable), 0o600)
}

// newPlot has the shapes of some results along the bottom, and a logarithmic axis up the side.
func newPlot(title, y string, of []result) (p *plot.Plot, shapes []string) {
	for _, group := range groups(of, func(r result) string { return r.Shape }) {
		shapes = append(shapes, group[0].Shape)
	}
	p = plot.New()
	p.Title.Text, p.Y.Label.Text = title, y
	p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
	p.Legend.Top = true
	p.Add(plotter.NewGrid())
	p.NominalX(shapes...)
	return p, shapes
}

// mark is a point with a bar through it, above a shape's name.
type mark struct {
	shape             string
	low, middle, high float64
}

// addMarks draws the nth of count rows of marks, which stand side by side above each shape.
func addMarks(p *plot.Plot, shapes []string, name string, n, count int, marks []mark) error {
	var points plotutil.ErrorPoints
	for _, m := range marks {
		x := float64(slices.Index(shapes, m.shape)) + 0.7*(float64(n)+0.5)/float64(count) - 0.35
		points.XYs = append(points.XYs, plotter.XY{X: x, Y: m.middle})
		points.YErrors = append(points.YErrors, struct{ Low, High float64 }{m.middle - m.low, m.high - m.middle})
	}
	dots, dotsErr := plotter.NewScatter(points)
	bars, barsErr := plotter.NewYErrorBars(points)
	if err := errors.Join(dotsErr, barsErr); err != nil {
		return err
	}
	dots.Color, dots.Shape, dots.Radius, bars.Color = plotutil.DarkColors[n], plotutil.Shape(n), vg.Points(3), plotutil.DarkColors[n]
	p.Add(bars, dots)
	p.Legend.Add(name, dots)
	// The legend stands in the room on the right.
	p.X.Min, p.X.Max = -0.5, float64(len(shapes))*1.3
	return nil
}

func drawRatios(all []result) (*plot.Plot, error) {
	reads := inTable(all, readsTable)
	if len(reads) == 0 {
		return nil, nil
	}
	p, shapes := newPlot("allowset against the best peer", "times as fast: median, and 10th to 90th percentile", reads)
	columns := groups(reads, byColumn)
	for n, column := range columns {
		var marks []mark
		for _, r := range column {
			marks = append(marks, mark{r.Shape, r.SpeedUp[0], r.SpeedUp[1], r.SpeedUp[2]})
		}
		if err := addMarks(p, shapes, column[0].Column, n, len(columns), marks); err != nil {
			return nil, err
		}
	}
	parity, err := plotter.NewLine(plotter.XYs{{X: -0.5, Y: 1}, {X: float64(len(shapes)) - 0.5, Y: 1}})
	if err == nil {
		p.Add(parity)
	}
	return p, err
}

func drawLatency(all []result) (*plot.Plot, error) {
	loads := slices.DeleteFunc(inTable(all, writesTable), func(r result) bool { return r.Column != visibleAtP99 })
	if len(loads) == 0 {
		return nil, nil
	}
	p, shapes := newPlot("Commit to visible, under each shape's mix", "ms: median, and 1st to 99th percentile", loads)
	for side, series := range loads[0].Series {
		var marks []mark
		for _, r := range loads {
			s := r.Series[side]
			marks = append(marks, mark{r.Shape, s.Quantile(0.01), s.Median(), s.Quantile(0.99)})
		}
		if err := addMarks(p, shapes, series.Name, side, 2, marks); err != nil {
			return nil, err
		}
	}
	return p, nil
}

package main

import (
	"fmt"
	"math"
	"slices"

	"github.com/allowset/allowset/internal/app/measure"
)

// figure is what a measurement comes to, and whether that meets its target.
type figure struct {
	// Amount is allowset's own time or size, as it is printed.
	Amount string `json:"amount"`
	// Comparison is the ratio to, or the distance from, a peer or a floor. It is empty where there is none.
	Comparison string `json:"comparison,omitempty"`
	// Cost orders the figures of one column from best to worst.
	Cost float64 `json:"cost"`
	// SpeedUp is the 10th, 50th and 90th percentiles of how many times as fast as a peer allowset was.
	SpeedUp []float64 `json:"speed_up,omitempty"`
	// Target is empty where there is none.
	Target string `json:"target,omitempty"`
	Missed bool   `json:"missed,omitempty"`
}

// judge makes a figure of allowset's series and, for those that compare, another. A bound of zero is no target.
type judge func(ours, other measure.Series) figure

func (f figure) held(bound float64, target string, met bool) figure {
	if bound != 0 {
		f.Target, f.Missed = target, !met
	}
	return f
}

func times(ratio float64) string { return measure.Number(ratio) + "×" }

func plain(ours, _ measure.Series) figure { return figure{Amount: ours.String(), Cost: ours.Median()} }

func atMost(bound float64) judge {
	return func(ours, other measure.Series) figure {
		return plain(ours, other).held(bound, "at most "+ours.Unit.Format(bound), ours.Median() <= bound)
	}
}

// timesFaster pairs the samples, which are of the same users in the same order.
func timesFaster(least float64) judge {
	return func(ours, peer measure.Series) figure {
		ratios := measure.Ratios(peer, ours)
		f := figure{
			Amount: ours.String(), Comparison: times(ratios.Median()) + " as fast", Cost: 1 / ratios.Median(),
			SpeedUp: []float64{ratios.Quantile(0.1), ratios.Median(), ratios.Quantile(0.9)},
		}
		return f.held(least, times(least)+" as fast", ratios.Median() >= least)
	}
}

// timesFasterOrNear is also content with a time near a floor, which nothing could beat by much.
func timesFasterOrNear(least, near float64, floor measure.Series) judge {
	return func(ours, peer measure.Series) figure {
		f := timesFaster(least)(ours, peer)
		target := fmt.Sprintf("%s, or within %s of a %s", f.Target, times(near), floor.Name)
		return f.held(least, target, !f.Missed || !timesAsMuch(near)(ours, floor).Missed)
	}
}

func timesAsMuch(most float64) judge { return timesAsMuchAnd(most, 0) }

// timesAsMuchAnd compares the medians, and allows a fixed amount beyond the multiple.
func timesAsMuchAnd(most, slack float64) judge {
	return func(ours, floor measure.Series) figure {
		ratio, target := ours.Median()/floor.Median(), "at most "+times(most)
		if slack > 0 {
			target += " and " + ours.Unit.Format(slack)
		}
		f := figure{Amount: ours.String(), Comparison: times(ratio), Cost: ratio}
		return f.held(most, target, ours.Median() <= most*floor.Median()+slack)
	}
}

// above is how far a quantile of ours lies above the same quantile of a floor.
func above(quantile, milliseconds float64) judge {
	return func(ours, floor measure.Series) figure {
		more := ours.Quantile(quantile) - floor.Quantile(quantile)
		f := figure{Amount: ours.Unit.Format(ours.Quantile(quantile)), Comparison: "+" + ours.Unit.Format(more), Cost: more}
		if more < 0 {
			f.Comparison = "−" + ours.Unit.Format(math.Abs(more))
		}
		return f.held(milliseconds, "at most +"+ours.Unit.Format(milliseconds), more <= milliseconds)
	}
}

// levelsOff compares the highest sample of the last third of a run with that of the middle third.
func levelsOff(ours, _ measure.Series) figure {
	const most = 1.15
	third := len(ours.Samples) / 3
	last := slices.Max(ours.Samples[2*third:])
	growth := last / slices.Max(ours.Samples[third:2*third])
	f := figure{Amount: ours.Unit.Format(last), Comparison: fmt.Sprintf("%.2f×", growth), Cost: growth}
	return f.held(most, fmt.Sprintf("at most %.2f×", most), growth <= most)
}

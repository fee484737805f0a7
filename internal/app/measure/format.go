package measure

import (
	"math"
	"strconv"

	"github.com/dustin/go-humanize"
)

// Number prints two significant digits below 100, and a whole number with commas from there on.
func Number(v float64) string {
	if math.Abs(v) >= 100 {
		return humanize.Comma(int64(math.Round(v)))
	}
	short, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 2, 64), 64)
	return strconv.FormatFloat(short, 'f', -1, 64)
}

// Format prints a sample with the multiple of its unit that suits its size.
func (u Unit) Format(v float64) string {
	switch size := math.Abs(v); {
	case u == Count:
		return humanize.Comma(int64(math.Round(v)))
	case u == Bytes && size >= 1e9:
		return Number(v/1e9) + " GB"
	case u == Bytes && size >= 1e6:
		return Number(v/1e6) + " MB"
	case u == Bytes && size >= 1e3:
		return Number(v/1e3) + " kB"
	case u == Bytes:
		return Number(v) + " B"
	case size >= 1000:
		return Number(v/1000) + " s"
	case size < 0.1:
		return Number(v*1000) + " µs"
	}
	return Number(v) + " ms"
}

// String prints the median.
func (s Series) String() string { return s.Unit.Format(s.Median()) }

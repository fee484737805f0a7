package sqlgen

import "fmt"

// Sample draws some of a table's rows at random. In one snapshot, equal samples draw the same rows.
// The zero Sample is the whole table.
type Sample struct {
	// Percent is each row's chance of being drawn.
	Percent float64
	Seed    int32
}

func (s Sample) clause() string {
	if s == (Sample{}) {
		return ""
	}
	return fmt.Sprintf(" TABLESAMPLE BERNOULLI (%g) REPEATABLE (%d)", s.Percent, s.Seed)
}

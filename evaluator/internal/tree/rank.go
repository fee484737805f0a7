package tree

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// Ranking compares the rows of a query with a Limit: by its Order, and then by its first width columns.
func Ranking(order []Order, width int) func(a, b []value.Value) int {
	return func(a, b []value.Value) int {
		for _, by := range order {
			if sign := compareNullsLast(a[by.Column], b[by.Column]); sign != 0 && by.Descending {
				return -sign
			} else if sign != 0 {
				return sign
			}
		}
		return slices.CompareFunc(a[:width], b[:width], compareNullsLast)
	}
}

func compareNullsLast(a, b value.Value) int {
	switch {
	case a.IsNull() && b.IsNull():
		return 0
	case a.IsNull():
		return 1
	case b.IsNull():
		return -1
	}
	return value.Compare(a, b)
}

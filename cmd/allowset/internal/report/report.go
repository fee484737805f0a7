// Package report words the worker's reports for people.
package report

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
)

// Counted puts a number before a noun: 1 row, 2,000 rows.
func Counted[N int | int64 | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(n)) + " " + noun
}

// Sample lists the first of count names, and says how many are left.
func Sample[N int | int64](names []string, count N) string {
	safe := make([]string, len(names))
	for i, name := range names {
		safe[i] = output.Name(name)
	}
	text := strings.Join(safe, ", ")
	if rest := int64(count) - int64(len(names)); rest > 0 && len(names) > 0 {
		text += fmt.Sprintf(" and %s more", humanize.Comma(rest))
	}
	return text
}

func list(names []string) string { return Sample(names, len(names)) }

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func duration(seconds float64) time.Duration {
	return time.Duration(seconds * float64(time.Second)).Round(time.Millisecond)
}

func moment(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func shortHash(hash string) string { return hash[:min(len(hash), 12)] }

func warnings(out *output.Printer, all []string) {
	for _, warning := range all {
		out.Linef("warning: %s", warning)
	}
}

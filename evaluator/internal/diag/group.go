package diag

import (
	"cmp"
	"slices"
)

// severity lists the topics of warnings, worst first: wider access than was meant, then errors that users will meet,
// then cost, then inconvenience.
var severity = []Topic{Accident, VoidedRestriction, FaultyBranch, EmptyArgument, General, SearchLimit, AuthorsMessage, Slow, HiddenFolders, ClosedReference, Unused}

// ByCause groups the diagnostics that say the same of different things. Errors come first, then warnings from the worst
// to the mildest, and within one topic the larger groups. Each group keeps the list's order.
func (l List) ByCause() (groups []List) {
	type cause struct {
		warning bool
		topic   Topic
		wording string
	}
	places := map[cause]int{}
	for _, d := range l {
		key := cause{d.Warning, d.Topic, d.format}
		// A message that is only another error's text has no wording of its own.
		if d.format == "" || d.format == "%v" || d.format == "%s" {
			key.wording = d.Message
		}
		if _, known := places[key]; !known {
			places[key], groups = len(groups), append(groups, nil)
		}
		groups[places[key]] = append(groups[places[key]], d)
	}
	rank := func(group List) int {
		if !group[0].Warning {
			return -1
		}
		return slices.Index(severity, group[0].Topic)
	}
	slices.SortStableFunc(groups, func(a, b List) int { return cmp.Or(rank(a)-rank(b), len(b)-len(a)) })
	return groups
}

package value

import "slices"

// BestOverloads returns the indexes of the candidates that fit a call best: one, none, or several if the call is ambiguous.
// Each candidate lists its parameters' types. A nil candidate fits only a call with no arguments.
//
// It follows the "Type Conversion" chapter of PostgreSQL's manual. Of the candidates that the arguments convert to, it keeps
// those with the most exact matches, then those with the most preferred types, and then those that take a string for each
// untyped literal. So for round(1), where an integer converts to both numeric and double precision, it picks the
// preferred double precision. The winner may need a conversion that Convert refuses, because it depends on the time zone.
func BestOverloads(candidates [][]Type, args []Type) (best []int) {
	for i, parameters := range candidates {
		if slices.EqualFunc(args, parameters, func(arg, parameter Type) bool {
			return arg.class == unknown || parameter.class > opaque || arg.Same(parameter) || widens(arg.InUTC(), parameter)
		}) {
			best = append(best, i)
		}
	}
	keepHighest := func(counts func(arg, parameter Type) bool) {
		scores, highest := map[int]int{}, 0
		for _, i := range best {
			for at, arg := range args {
				if counts(arg, candidates[i][at]) {
					scores[i]++
				}
			}
			highest = max(highest, scores[i])
		}
		best = slices.DeleteFunc(best, func(i int) bool { return scores[i] < highest })
	}
	keepHighest(Type.Same)
	keepHighest(func(arg, parameter Type) bool {
		return arg.class != unknown && (arg.Same(parameter) || parameter.isPreferred())
	})
	keepHighest(func(arg, parameter Type) bool { return arg.class == unknown && parameter.IsText() })
	keepHighest(func(arg, parameter Type) bool { return arg.class == unknown && parameter.isPreferred() })
	// Last, an untyped literal is taken to have the type of the other arguments.
	keepHighest(func(arg, parameter Type) bool {
		return arg.class == unknown && slices.ContainsFunc(args, parameter.Same)
	})
	return best
}

// isPreferred reports whether t is the type that PostgreSQL prefers in its category.
func (t Type) isPreferred() bool {
	return t.class == boolean || t.class == float8 || t.class == text || t.class == timestamptz
}

// two adapts a rule for the two operands of an operator to builtin.match.
func two(match func(a, b Type) (left, right Type, ok bool)) func([]Type) []Type {
	return func(args []Type) []Type {
		if len(args) != 2 {
			return nil
		}
		if left, right, ok := match(args[0], args[1]); ok {
			return []Type{left, right}
		}
		return nil
	}
}

// orElse gives an untyped literal the type fallback.
func (t Type) orElse(fallback Type) Type {
	if t.class == unknown {
		return fallback
	}
	return t
}

package diag

import (
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// maxCompared is longer than any real name; edit distance is quadratic.
const maxCompared = 200

// Nearest returns the known name that a mistyped one most likely means, or "" if none is close.
func Nearest(name string, known []string) string {
	name = strings.ToLower(name)
	length := utf8.RuneCountInString(name)
	if length > maxCompared {
		return ""
	}
	best, limit := "", max(2, length/3)
	for _, candidate := range known {
		other := utf8.RuneCountInString(candidate)
		if other-length > limit || length-other > limit {
			continue
		}
		distance := levenshtein.ComputeDistance(name, strings.ToLower(candidate))
		if distance > limit || distance >= max(length, other) {
			continue
		}
		if best == "" || distance < limit || candidate < best {
			best, limit = candidate, distance
		}
	}
	return best
}

// Suggest returns `; did you mean "X"?` for the end of a message, or "" if no known name is close.
func Suggest(name string, known []string) string {
	if nearest := Nearest(name, known); nearest != "" {
		return `; did you mean "` + nearest + `"?`
	}
	return ""
}

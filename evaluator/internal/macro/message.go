package macro

import (
	"regexp"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// Unintended reports whether the text comes from a branch that names a field by an argument which the call does not use,
// as T.#Fifth does in a call with two. Its author never lets the parameters lead there.
func (e *Expansion) Unintended() bool {
	return slices.ContainsFunc(e.taken, func(a takenArm) bool { return a.lacksField() })
}

func (a *arm) lacksField() bool {
	for i, c := range a.chunks {
		if c.unused && i > 0 && strings.HasSuffix(a.chunks[i-1].text, ".") && (i+1 == len(a.chunks) || syntax.WordLength(a.chunks[i+1].text) == 0) {
			return true
		}
	}
	return false
}

// Deliberate reports whether a syntax error at offset comes from an author's error message in a branch.
func (e *Expansion) Deliberate(offset int) bool {
	starts := make([]int, len(e.chunks)+1)
	for i, c := range e.chunks {
		starts[i+1] = starts[i] + len(c.text)
	}
	for _, a := range e.taken {
		// A message of a word or two passes for a name, and the error comes just after it.
		start, end := starts[a.first], len(e.Text)-len(syntax.SkipBlank(e.Text[starts[a.end]:]))
		if start <= offset && offset <= end && a.isMessage() {
			return true
		}
	}
	return false
}

var (
	errorWord = regexp.MustCompile(`(?i)^[^\p{L}\d"'(&]*(error|ошибка)(\s*$|\s*[^\p{L}\d\s_.=<>]|\s+\p{L})`)
	headline  = regexp.MustCompile(`^[\p{L}\d_\s]+(:[^:]|![^=])`)
	quotedRun = regexp.MustCompile(`"[^"]*"`)
	wordRun   = regexp.MustCompile(`[\p{L}_][\p{L}\d_]*(\.[\p{L}\d_]+)*`)
)

// isMessage reports whether an arm's own text starts like words for a person, and not like a query with a slip in it.
func (a *arm) isMessage() bool {
	chunks := a.chunks
	if a.forks != nil {
		chunks = chunks[:a.forks[0].after]
	}
	text := strings.TrimSpace(join(chunks))
	first := text[:syntax.WordLength(text)]
	if keyword := syntax.Keyword(first); text == "" || keyword != "" && keyword != "NOT" && keyword != "IN" && keyword != "FOR" {
		return false
	}
	if errorWord.MatchString(text) || headline.MatchString(text+" ") && !startsRestriction(text) {
		return true
	}
	bare := quotedRun.ReplaceAllString(text, "")
	if strings.ContainsAny(bare, "=<>&") || strings.ContainsAny(text[:1], "(),") || startsRestriction(bare) {
		return false
	}
	word := wordRun.FindString(bare)
	return !strings.Contains(word, ".") && (word != "" || bare != text)
}

// startsRestriction reports whether one of the first two words is WHERE or FROM, even misspelled.
func startsRestriction(text string) bool {
	return slices.ContainsFunc(wordRun.FindAllString(text, 2), func(word string) bool {
		return syntax.Keyword(word) == "FROM" || misspells(word, "WHERE") || misspells(word, "ГДЕ") || misspells(word, "FROM")
	})
}

// misspells reports whether word is keyword with one slip: a letter lost, added, changed, or swapped with the next.
func misspells(word, keyword string) bool {
	a, b := []rune(strings.ToUpper(word)), []rune(keyword)
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}

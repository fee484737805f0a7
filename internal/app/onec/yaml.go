package onec

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// writer writes YAML. The library's encoder would put any text with a tab or a trailing space on one line
// of escapes, and real templates have thousands of lines with both.
type writer struct {
	strings.Builder
	anchors map[string]string
}

const indent = "  "

func (w *writer) line(depth int, text string) {
	w.WriteString(strings.Repeat(indent, depth))
	w.WriteString(text)
	w.WriteByte('\n')
}

func (w *writer) comment(depth int, text string) {
	w.line(depth, "# "+strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " "))
}

func (w *writer) heading(key string, entries int) {
	if entries == 0 {
		w.line(0, "\n"+key+": {}")
	} else {
		w.line(0, "\n"+key+":")
	}
}

func (w *writer) block(depth int, key string, lines []string) {
	if lines != nil {
		w.line(depth, key+":")
	}
	for _, line := range lines {
		w.line(depth+1, line)
	}
}

// text writes a key and a string that reads back exactly.
func (w *writer) text(depth int, key, text string) {
	if !strings.Contains(text, "\n") || text != strings.TrimSpace(text) || strings.ContainsFunc(text, needsEscape) {
		w.line(depth, scalar(key)+": "+scalar(text))
		return
	}
	w.line(depth, scalar(key)+": |-")
	for line := range strings.SplitSeq(text, "\n") {
		if line == "" {
			w.WriteByte('\n')
		} else {
			w.line(depth+1, line)
		}
	}
}

// anchored returns a value with an anchor, and from then on its alias.
func (w *writer) anchored(value string) string {
	if anchor, ok := w.anchors[value]; ok {
		return "*" + anchor
	}
	w.anchors[value] = "types" + strconv.Itoa(len(w.anchors)+1)
	return "&" + w.anchors[value] + " " + value
}

func needsEscape(r rune) bool { return !unicode.IsGraphic(r) && r != '\n' && r != '\t' }

var (
	plainScalar = regexp.MustCompile(`^[\pL_][\pL\pN_.]*$`)
	yamlWord    = regexp.MustCompile(`(?i)^(true|false|null|yes|no|on|off|y|n)$`)
)

func scalar(text string) string {
	switch {
	case plainScalar.MatchString(text) && !yamlWord.MatchString(text):
		return text
	case strings.Contains(text, "\n") || strings.ContainsFunc(text, needsEscape):
		return strconv.Quote(text) // Go's escapes are all YAML's too.
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

func list(items []string) string {
	spelled := make([]string, len(items))
	for i, item := range items {
		spelled[i] = scalar(item)
	}
	return "[" + strings.Join(spelled, ", ") + "]"
}

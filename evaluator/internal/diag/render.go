package diag

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// window is how many characters of a line are shown on each side of the caret.
	window = 70
	// maxMessage bounds a message that quotes an enormous name, in bytes.
	maxMessage = 2000
)

func render(out *strings.Builder, at Position, severity, message string) {
	if len(message) > maxMessage {
		message = strings.ToValidUTF8(message[:maxMessage/2]+"…"+message[len(message)-maxMessage/2:], "")
	}
	if at.File == nil {
		fmt.Fprintf(out, "%s: %s", severity, Inert(message))
		return
	}
	line, column := at.LineColumn()
	fmt.Fprintf(out, "%s:%d:%d: %s: %s\n", Inert(at.File.Name), line, column, severity, Inert(message))

	before := at.File.Text[at.File.LineStart(line):at.Offset]
	after := strings.TrimSuffix(at.File.Text[at.Offset:at.File.LineStart(line+1)], "\n")
	if cut := lastRunes(before, window); len(cut) < len(before) {
		before = "…" + cut
	}
	if cut := fmt.Sprintf("%.*s", window, after); len(cut) < len(after) {
		after = cut + "…"
	}
	before = Inert(before)
	fmt.Fprintf(out, "    %s%s\n    %s^", before, Inert(after), strings.Repeat(" ", utf8.RuneCountInString(before)))
}

func lastRunes(text string, count int) string {
	start := len(text)
	for ; count > 0 && start > 0; count-- {
		_, size := utf8.DecodeLastRuneInString(text[:start])
		start -= size
	}
	return text[start:]
}

// Inert spells out control and invisible characters, so that text can neither steer a terminal nor hide in it.
func Inert(text string) string {
	var out strings.Builder
	for _, r := range text {
		switch {
		case r == '\t':
			out.WriteByte(' ')
		case unicode.IsGraphic(r):
			out.WriteRune(r)
		default:
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return out.String()
}

package diag

import (
	"sort"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"
)

// File is a decoded file, with "\n" for line ends.
type File struct {
	Name string
	Text string

	index      sync.Once
	lineStarts []int
}

// LineStart returns the offset of a line, counted from 1, or the file's length past the last line.
func (f *File) LineStart(line int) int {
	starts := f.lines()
	if line > len(starts) {
		return len(f.Text)
	}
	return starts[max(line, 1)-1]
}

func (f *File) lines() []int {
	f.index.Do(func() {
		f.lineStarts = []int{0}
		for i := range len(f.Text) {
			if f.Text[i] == '\n' {
				f.lineStarts = append(f.lineStarts, i+1)
			}
		}
	})
	return f.lineStarts
}

// Position is a byte offset in a file. The zero Position is nowhere.
type Position struct {
	File   *File
	Offset int
}

// LineColumn counts from 1, and counts columns in characters. It gives zeros for nowhere.
func (p Position) LineColumn() (line, column int) {
	if p.File == nil {
		return 0, 0
	}
	line = sort.SearchInts(p.File.lines(), p.Offset+1)
	return line, utf8.RuneCountInString(p.File.Text[p.File.LineStart(line):p.Offset]) + 1
}

// Text is a string that was written in a file, perhaps quoted, folded or indented there.
type Text struct {
	Value string
	// Position is where the value's spelling starts, after any opening quote or block header.
	Position
	// Quote is the YAML quote around the spelling, or 0.
	Quote byte
}

// NewText returns a Text that is the whole of a file of its own.
func NewText(name, value string) Text {
	return Text{Value: value, Position: Position{File: &File{Name: name, Text: value}}}
}

// At returns the place of a byte of the value. It takes time in step with offset, so call it only to report.
func (t Text) At(offset int) Position {
	if t.File == nil {
		return Position{}
	}
	// YAML changes only white space and escapes, so the nth visible character is the same in both.
	offset = min(offset, len(t.Value))
	visible := 0
	for _, r := range t.Value[:offset] {
		if !unicode.IsSpace(r) {
			visible++
		}
	}
	next, _ := utf8.DecodeRuneInString(t.Value[offset:])
	onVisible := offset < len(t.Value) && !unicode.IsSpace(next)
	at := t.Offset
	for at < len(t.File.Text) && (visible > 0 || onVisible) {
		size, blank := t.spelling(t.File.Text[at:])
		if !blank {
			if visible == 0 {
				break
			}
			visible--
		}
		at += size
	}
	return Position{File: t.File, Offset: min(at, len(t.File.Text))}
}

// spelling measures the first character of source as YAML spells it.
func (t Text) spelling(source string) (size int, blank bool) {
	switch {
	case t.Quote == '\'' && strings.HasPrefix(source, "''"):
		return 2, false
	case t.Quote == '"' && source[0] == '\\' && len(source) > 1:
		digits := map[byte]int{'x': 2, 'u': 4, 'U': 8}[source[1]]
		return 2 + digits, strings.IndexByte("tnvfrN_LP \t\n", source[1]) >= 0
	}
	r, size := utf8.DecodeRuneInString(source)
	return size, unicode.IsSpace(r)
}

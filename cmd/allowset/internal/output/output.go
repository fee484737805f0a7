// Package output writes the commands' results, for people or as JSON.
// Names and data from the database can never steer a terminal.
package output

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// Printer writes results. It keeps the first failure to write, which Flush returns.
type Printer struct {
	out      *bufio.Writer
	asJSON   bool
	terminal bool
}

// New returns a Printer on w.
func New(w io.Writer, asJSON bool) *Printer {
	return &Printer{out: bufio.NewWriterSize(w, 64<<10), asJSON: asJSON, terminal: IsTerminal(w)}
}

// IsTerminal reports whether a reader or writer is a terminal.
func IsTerminal[Stream any](stream Stream) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Result writes value as one line of JSON if that was asked for, and calls text if not.
func (p *Printer) Result(value any, text func()) error {
	if p.asJSON {
		return p.JSON(value)
	}
	text()
	return p.Flush()
}

// JSON writes value as one line.
func (p *Printer) JSON(value any) error {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, _ = p.out.WriteString(Text(encoded.String()))
	return p.Flush()
}

// Linef writes a line, or several, of text for people.
func (p *Printer) Linef(format string, args ...any) {
	_, _ = p.out.WriteString(Text(fmt.Sprintf(format, args...)) + "\n")
}

// Table writes rows in aligned columns.
func (p *Printer) Table(rows [][]string) {
	aligned := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Name(cell)
		}
		fmt.Fprintln(aligned, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	_ = aligned.Flush()
}

// Document writes a whole file, such as a policy: byte for byte unless it goes to a terminal.
func (p *Printer) Document(text string) {
	if p.terminal {
		text = Text(strings.ReplaceAll(text, "\r\n", "\n"))
	}
	_, _ = p.out.WriteString(text)
}

// Keys writes one key a line: exactly for a program, and quoted where needed for a terminal.
// It writes nothing if a program would take one key for two. It ranges over keys twice.
func (p *Printer) Keys(keys iter.Seq[string]) error {
	if !p.terminal {
		for key := range keys {
			if strings.ContainsAny(key, "\r\n") {
				return fmt.Errorf("the key %q holds a line break, so it cannot be printed one a line: use --json", key)
			}
		}
	}
	for key := range keys {
		if p.terminal {
			key = Name(key)
		}
		_, _ = p.out.WriteString(key)
		if err := p.out.WriteByte('\n'); err != nil {
			return err
		}
	}
	return p.Flush()
}

// Binary writes bytes that are no text.
func (p *Printer) Binary(data []byte) error {
	if p.terminal {
		return fmt.Errorf("the result is %d binary bytes: send it to a file or a pipe", len(data))
	}
	_, _ = p.out.Write(data)
	return p.Flush()
}

// Flush writes out what is buffered.
func (p *Printer) Flush() error { return p.out.Flush() }

// steers reports whether a terminal would act on r instead of showing it.
func steers(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Text escapes all that would steer a terminal, except line feeds and tabs. JSON keeps its meaning.
func Text(text string) string {
	var safe strings.Builder
	safe.Grow(len(text))
	for _, r := range text {
		if steers(r) && r != '\n' && r != '\t' {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

// Name keeps a name or a key on one line, by quoting it if it holds anything that would steer a terminal.
func Name(name string) string {
	if strings.ContainsFunc(name, steers) || !utf8.ValidString(name) {
		return strconv.Quote(name)
	}
	return name
}

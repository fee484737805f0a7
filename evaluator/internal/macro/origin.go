package macro

import (
	"fmt"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
)

// frame is one text being expanded: the restriction, one call of a template, or an argument where it is pasted.
type frame struct {
	// text is nil for a pasted argument, whose own pieces came from the places in pasted.
	text   *diag.Text
	pasted []chunk

	template  *template
	arguments [][]chunk
	called    origin
	depth     int
}

// origin is a byte of a frame's text.
type origin struct {
	frame  *frame
	offset int
}

// chunk is a run of expanded text.
type chunk struct {
	text string
	origin
	// generated text, such as a table's name, has one origin for all its bytes.
	generated bool
	// unused marks the place of a trailing argument that the call leaves empty, such as the last two in #T("a", "", "").
	unused bool
}

func join(chunks []chunk) string {
	size := 0
	for _, c := range chunks {
		size += len(c.text)
	}
	var text strings.Builder
	text.Grow(size)
	for _, c := range chunks {
		text.WriteString(c.text)
	}
	return text.String()
}

// locate finds the origin of a byte of the joined chunks, or of their end. With no chunks it is fallback.
func locate(chunks []chunk, offset int, fallback origin) origin {
	for i, c := range chunks {
		if offset >= len(c.text) && i < len(chunks)-1 {
			offset -= len(c.text)
			continue
		}
		if c.generated {
			return c.origin
		}
		return origin{c.frame, c.offset + min(offset, len(c.text))}
	}
	return fallback
}

// written returns the origin in a text of the file.
func (o origin) written() origin {
	for o.frame.text == nil {
		o = locate(o.frame.pasted, o.offset, o.frame.called)
	}
	return o
}

func (o origin) position() diag.Position {
	o = o.written()
	return o.frame.text.At(o.offset)
}

// maxNotes is how many calls are shown at each end of a long chain.
const maxNotes = 3

func (o origin) errorf(format string, args ...any) *diag.Diagnostic {
	d := diag.Errorf(o.position(), format, args...)
	var calls []*frame
	for f := o.written().frame; f.template != nil; f = f.called.written().frame {
		calls = append(calls, f)
	}
	for i, f := range calls {
		if i < maxNotes || i >= len(calls)-maxNotes {
			d.Notef(f.called.position(), "in the template %s, called here", f.template.Name.Value)
		}
	}
	return d
}

// failure is an error that is reported only if its place survives, and is put into words only then.
type failure struct {
	origin
	message func() string
}

func (o origin) failf(format string, args ...any) *failure {
	return &failure{o, func() string { return fmt.Sprintf(format, args...) }}
}

func (f *failure) diagnostic() *diag.Diagnostic { return f.errorf("%s", f.message()) }

package macro

import (
	"errors"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
)

// Expansion is a text ready to be parsed. Comments are gone.
type Expansion struct {
	Text string

	start  origin
	chunks []chunk
	// taken are the arms that gave the text, outermost first.
	taken []takenArm
}

type takenArm struct {
	*arm
	// first and end count chunks.
	first, end int
}

// Errorf returns an error at a byte of Text. It points into the file, with a note for each template call that led there.
func (e *Expansion) Errorf(offset int, format string, args ...any) *diag.Diagnostic {
	return locate(e.chunks, offset, e.start).errorf(format, args...)
}

// Verbatim reports whether a range of Text was written in one piece, with no argument, table name or directive inside it.
func (e *Expansion) Verbatim(start, end int) bool {
	var last *chunk
	for i, at := 0, 0; i < len(e.chunks) && at < end; i++ {
		c := &e.chunks[i]
		if at += len(c.text); at <= start {
			continue
		}
		if c.generated || last != nil && !last.adjoins(c) {
			return false
		}
		last = c
	}
	return true
}

// adjoins reports whether next follows c where they were written, with only a comment or a doubled quote between them.
func (c *chunk) adjoins(next *chunk) bool {
	end := c.offset + len(c.text)
	return c.frame == next.frame && end <= next.offset && (c.frame.text == nil || !strings.Contains(c.frame.text.Value[end:next.offset], "#"))
}

// Expand evaluates the directives. Its error is a *ParameterError or a diagnostic.
// It asks env only about the directives that it reaches.
func (p *Program) Expand(env Environment) (*Expansion, error) {
	e, err := p.expand(func(f *fork) (*arm, error) {
		last := len(f.arms) - 1
		for _, a := range f.arms[:last] {
			chosen, err := holds(a.test.expr, env)
			if unset, ok := errors.AsType[*ParameterError](err); ok {
				return nil, unset
			} else if err != nil {
				return nil, a.errorf("%v", err)
			} else if chosen {
				return a, nil
			}
		}
		return f.arms[last], nil
	})
	if err != nil {
		return nil, err
	}
	return e, nil
}

// expand returns as much as it made even with an error.
func (p *Program) expand(choose func(*fork) (*arm, error)) (*Expansion, error) {
	e := &Expansion{start: p.start}
	err := e.append(&p.body, choose)
	e.Text = join(e.chunks)
	return e, err
}

func (e *Expansion) append(b *block, choose func(*fork) (*arm, error)) error {
	done := 0
	for _, f := range b.forks {
		e.chunks, done = append(e.chunks, b.chunks[done:f.after]...), f.after
		a, err := choose(f)
		if err != nil {
			return err
		}
		index := len(e.taken)
		e.taken = append(e.taken, takenArm{arm: a, first: len(e.chunks)})
		if err := e.append(&a.block, choose); err != nil {
			return err
		}
		e.taken[index].end = len(e.chunks)
	}
	e.chunks = append(e.chunks, b.chunks[done:]...)
	if b.failure != nil {
		return b.failure.diagnostic()
	}
	return nil
}

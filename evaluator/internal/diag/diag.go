// Package diag reports the problems in a user's file as a compiler does: all at once, each with its place.
//
//	policy.yaml:4:14: error: unknown field "ownr"; did you mean "owner"?
//	      Own: WHERE ownr = 1
//	                 ^
//
// A Text remembers where a YAML string was written, so that a byte of its value leads back to a line and a column.
package diag

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Diagnostic is one error or warning.
type Diagnostic struct {
	Position
	Message string
	Warning bool
	Topic   Topic
	Notes   []Note
	// cause is the error that the message was made from, if any.
	cause error
	// format is what the message was made with, which tells diagnostics of one kind.
	format string
}

// Topic sorts out the warnings that some callers treat apart.
type Topic uint8

const (
	// General is every other error or warning.
	General Topic = iota
	// Accident is a condition that cannot test what its author meant. The worker warns of these too.
	Accident
	// EmptyArgument is a branch that was not checked, since it names a field by an argument that the call leaves empty.
	EmptyArgument
	// AuthorsMessage is a branch that was not checked, since it reads as an error message that is meant not to parse.
	AuthorsMessage
	// SearchLimit is a branch that was not checked, since the search for parameter values stopped before it.
	SearchLimit
	// FaultyBranch is a branch that does not compile, in a policy that tolerates that.
	FaultyBranch
	// VoidedRestriction is a role's restriction that another role's unrestricted right outweighs.
	VoidedRestriction
	// Slow is a rule that no index serves.
	Slow
	// HiddenFolders is a restriction that can hide the folders above permitted items.
	HiddenFolders
	// ClosedReference is a readable field that points at rows which the role cannot read.
	ClosedReference
	// Unused is a template or a parameter that nothing reads.
	Unused
)

// Note adds a second place to a Diagnostic, or only words if its Position is zero.
type Note struct {
	Position
	Message string
}

// Errorf returns an error at a place. The first error among args is kept as its cause.
func Errorf(at Position, format string, args ...any) *Diagnostic {
	d := &Diagnostic{Position: at, Message: fmt.Sprintf(format, args...), format: format}
	for _, arg := range args {
		if cause, isError := arg.(error); isError && d.cause == nil {
			d.cause = cause
		}
	}
	return d
}

// Unwrap returns the cause, for errors.Is and errors.As.
func (d *Diagnostic) Unwrap() error { return d.cause }

// Summary is the place and the message on one line, safe to print on a terminal.
func (d *Diagnostic) Summary() string {
	if d.File == nil {
		return Inert(d.Message)
	}
	line, column := d.LineColumn()
	return Inert(fmt.Sprintf("%s:%d:%d: %s", d.File.Name, line, column, d.Message))
}

// Notef adds a note and returns d.
func (d *Diagnostic) Notef(at Position, format string, args ...any) *Diagnostic {
	d.Notes = append(d.Notes, Note{Position: at, Message: fmt.Sprintf(format, args...)})
	return d
}

// Error renders the diagnostic on several lines, safe to print on a terminal.
func (d *Diagnostic) Error() string {
	var out strings.Builder
	severity := "error"
	if d.Warning {
		severity = "warning"
	}
	render(&out, d.Position, severity, d.Message)
	for _, note := range d.Notes {
		out.WriteByte('\n')
		render(&out, note.Position, "note", note.Message)
	}
	return out.String()
}

// List collects diagnostics. Its zero value is ready for use.
type List []*Diagnostic

// Errorf adds an error, and returns it for notes.
func (l *List) Errorf(at Position, format string, args ...any) *Diagnostic {
	d := Errorf(at, format, args...)
	*l = append(*l, d)
	return d
}

// Warnf adds a warning, and returns it for notes.
func (l *List) Warnf(at Position, format string, args ...any) *Diagnostic {
	d := l.Errorf(at, format, args...)
	d.Warning = true
	return d
}

// About sets the topic and returns d.
func (d *Diagnostic) About(topic Topic) *Diagnostic {
	d.Topic = topic
	return d
}

// Add adds what err holds: a List, a Diagnostic, or any other error, which has no place. It ignores nil.
func (l *List) Add(err error) {
	if list, ok := errors.AsType[List](err); ok {
		*l = append(*l, list...)
	} else if d, ok := errors.AsType[*Diagnostic](err); ok {
		*l = append(*l, d)
	} else if err != nil {
		l.Errorf(Position{}, "%v", err)
	}
}

// Sorted returns the list in the file's order, with one of each message at each place.
func (l List) Sorted() List {
	sorted := slices.Clone(l)
	order := func(a, b *Diagnostic) int {
		return cmp.Or(cmp.Compare(a.Offset, b.Offset), cmp.Compare(a.Message, b.Message))
	}
	slices.SortStableFunc(sorted, order)
	return slices.CompactFunc(sorted, func(a, b *Diagnostic) bool { return a.File == b.File && order(a, b) == 0 })
}

// Err returns the Sorted list if it holds an error, and nil if it holds only warnings or nothing.
func (l List) Err() error {
	if slices.ContainsFunc(l, func(d *Diagnostic) bool { return !d.Warning }) {
		return l.Sorted()
	}
	return nil
}

// Unwrap returns the diagnostics, for errors.Is and errors.As.
func (l List) Unwrap() []error {
	all := make([]error, len(l))
	for i, d := range l {
		all[i] = d
	}
	return all
}

// maxRendered keeps the message for a thoroughly broken file readable, and small enough for a reply.
const maxRendered = 200

func (l List) Error() string {
	var parts []string
	for _, d := range l[:min(len(l), maxRendered)] {
		parts = append(parts, d.Error())
	}
	if len(l) > maxRendered {
		parts = append(parts, fmt.Sprintf("and %d more", len(l)-maxRendered))
	}
	return strings.Join(parts, "\n")
}

package macro

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// Limits on one restriction, over all the branches that it can reach.
const (
	// MaxCallDepth bounds templates that call templates.
	MaxCallDepth = 32
	// MaxExpansion is in bytes.
	MaxExpansion = 8 << 20
	// maxPieces stops a text that multiplies while it stays empty.
	maxPieces = 500_000
)

// Scope is what the #Current… forms stand for.
type Scope struct {
	// Table is pasted for #CurrentTable, so odd parts must be in backticks.
	Table string
	// Right is read, insert, update or delete.
	Right string
}

// Program is a text with its templates pasted in, and only the directives that read parameters left. It is immutable.
type Program struct {
	start origin
	body  block
	uses  []Use
}

// Use is a parameter's name, without its &, and a directive that reads it.
type Use struct {
	Name string
	At   func() diag.Position
}

// Parameters lists, once each, the parameters that the remaining directives can read.
func (p *Program) Parameters() []Use { return p.uses }

// block is text with forks in it.
type block struct {
	chunks []chunk
	forks  []*fork
	// failure, if set, stands after all of the above and ends the expansion.
	failure *failure
}

// fork is a conditional that waits for parameters. Its last arm has no test.
type fork struct {
	// after counts the block's chunks that come before it.
	after int
	arms  []*arm
}

type arm struct {
	test *condition
	origin
	block
}

// Prepare does all of the expansion that needs no parameter. Its error is a diagnostic.
func (l *Library) Prepare(text diag.Text, scope Scope) (*Program, error) {
	root := &frame{text: &text}
	p := &preparer{library: l, scope: scope, program: &Program{start: origin{frame: root}}, seen: map[string]bool{}}
	p.pieces(&p.program.body, root, scan(text.Value))
	switch {
	case p.overflow != nil:
		return nil, p.overflow.diagnostic()
	case p.program.body.failure != nil:
		return nil, p.program.body.failure.diagnostic()
	}
	return p.program, nil
}

type preparer struct {
	library *Library
	scope   Scope
	program *Program
	seen    map[string]bool

	bytes, steps int
	// overflow is a passed limit. Unlike other failures it counts in whichever branch it happens.
	overflow *failure
}

func (p *preparer) pieces(out *block, f *frame, pieces []piece) {
	for i := 0; i < len(pieces) && out.failure == nil && p.overflow == nil; i++ {
		piece := &pieces[i]
		at := origin{f, piece.offset}
		if p.steps++; p.steps > maxPieces {
			p.overflow = at.failf("the text expands to more than %d pieces, which is the limit", maxPieces)
		}
		switch piece.kind {
		case plainText:
			p.emit(out, chunk{text: piece.text, origin: at})
		case fault:
			out.failure = at.failf("%s", piece.text)
		case numbered:
			p.argument(out, at, piece.number-1, piece.quoting)
		case named:
			p.named(out, at, piece)
		case conditional:
			p.conditional(out, f, piece.branches)
		default:
			p.emit(out, chunk{text: p.current(piece), origin: at, generated: true})
		}
	}
}

func (p *preparer) emit(out *block, chunks ...chunk) {
	for _, c := range chunks {
		p.steps++
		if p.bytes += len(c.text); p.bytes > MaxExpansion && p.overflow == nil {
			p.overflow = c.failf("the text expands to more than %d MiB, which is the limit", MaxExpansion>>20)
		}
	}
	out.chunks = append(out.chunks, chunks...)
}

func (p *preparer) current(piece *piece) string {
	name := strings.ReplaceAll(p.scope.Table, "`", "")
	switch {
	case piece.kind == currentTable && piece.quoting == inCode:
		return p.scope.Table
	case piece.kind == currentRight:
		name = syntax.RightName(p.scope.Right, piece.russian)
	}
	name = strings.ReplaceAll(name, `"`, `""`)
	if piece.quoting == inString {
		return name
	}
	return `"` + name + `"`
}

func (p *preparer) argument(out *block, at origin, index int, inside quoting) {
	f := at.frame
	switch {
	case f.template == nil:
		out.failure = at.failf("only a template has arguments")
		return
	case index < 0:
		out.failure = at.failf("arguments are counted from 1")
		return
	case index >= len(f.arguments):
		out.failure = at.failf("the template %s reads its argument %d, but the call gives %d", f.template.Name.Value, index+1, len(f.arguments))
		return
	}
	chunks := f.arguments[index]
	isGiven := func(argument []chunk) bool { return len(argument) > 0 }
	if inside == inCode && !slices.ContainsFunc(f.arguments[index:], isGiven) && slices.ContainsFunc(f.arguments, isGiven) {
		p.emit(out, chunk{origin: at, unused: true})
		return
	}
	if inside == inArgument || !slices.ContainsFunc(chunks, func(c chunk) bool { return strings.ContainsAny(c.text, "#/-") }) {
		p.emit(out, chunks...)
		return
	}
	// An argument may hold calls, directives and comments of its own. Its comments end with it.
	text := join(chunks)
	p.bytes += len(text)
	pasted := &frame{pasted: chunks, called: at, depth: f.depth}
	if inside == inString {
		p.pieces(out, pasted, (&scanner{text: text}).quoted(nil, len(text), inString, 0))
	} else {
		p.pieces(out, pasted, scan(text))
	}
}

func (p *preparer) named(out *block, at origin, piece *piece) {
	var names []string
	if at.frame.template != nil {
		names = at.frame.template.arguments
	}
	index := slices.Index(names, piece.folded)
	t := p.library.find(piece.folded)
	switch {
	case index >= 0 && piece.call == nil:
		p.argument(out, at, index, piece.quoting)
	case piece.quoting != inCode:
		p.emit(out, chunk{text: "#" + piece.text, origin: at})
	case t == nil:
		out.failure = &failure{at, func() string {
			known := p.library.names()
			if at.frame.template != nil {
				known = append(known, at.frame.template.Arguments...)
			}
			return fmt.Sprintf("unknown template #%s%s", piece.text, diag.Suggest(piece.text, known))
		}}
	case piece.touchesParenthesis:
		t.used.Store(true)
		out.failure = at.failf("%s", argumentsAreStrings)
	default:
		p.call(out, at, t, piece.call)
	}
}

func (p *preparer) call(out *block, at origin, t *template, c *call) {
	t.used.Store(true)
	callee := &frame{text: &t.Body, template: t, called: at, depth: at.frame.depth + 1}
	if callee.depth > MaxCallDepth {
		p.overflow = at.failf("templates call each other more than %d deep, which is the limit; is %s recursive?", MaxCallDepth, t.Name.Value)
		return
	}
	if c != nil {
		for _, pieces := range c.arguments {
			var argument block
			p.steps++
			if p.pieces(&argument, at.frame, pieces); argument.failure != nil {
				out.failure = argument.failure
				return
			}
			callee.arguments = append(callee.arguments, argument.chunks)
		}
	}
	p.pieces(out, callee, t.body)
}

func (p *preparer) conditional(out *block, f *frame, branches []branch) {
	waiting := &fork{after: len(out.chunks)}
	last := &arm{origin: origin{f, branches[0].offset}}
	// rest is where the text goes if no test so far holds.
	rest := out
	for _, b := range branches {
		at, test := origin{f, b.offset}, always
		if !b.isElse {
			if test, rest.failure = p.condition(at, b.condition); rest.failure != nil || p.overflow != nil {
				break
			}
		}
		if !test.waits {
			if test.formula.certainly(true) {
				p.pieces(rest, f, b.body)
				break
			}
			continue
		}
		// A test that can only fail is kept all the same, since it is an error to read an unset parameter.
		a := &arm{test: test, origin: at}
		waiting.arms, rest = append(waiting.arms, a), &last.block
		p.note(test, at)
		if !test.formula.certainly(false) {
			p.pieces(&a.block, f, b.body)
		}
		if test.formula.certainly(true) {
			break
		}
	}
	if waiting.arms != nil {
		waiting.arms = append(waiting.arms, last)
		out.forks = append(out.forks, waiting)
	}
}

func (p *preparer) note(test *condition, at origin) {
	for _, name := range test.parameters {
		if folded := syntax.Fold(name); !p.seen[folded] {
			p.seen[folded] = true
			p.program.uses = append(p.program.uses, Use{Name: name, At: at.position})
		}
	}
}

func (p *preparer) condition(at origin, pieces []piece) (*condition, *failure) {
	pasted := block{chunks: make([]chunk, 0, len(pieces))}
	if p.pieces(&pasted, at.frame, pieces); pasted.failure != nil || p.overflow != nil {
		return nil, pasted.failure
	}
	if pasted.forks != nil {
		return nil, at.failf("a directive cannot stand inside another's condition; use AND and OR")
	}
	text := join(pasted.chunks)
	c, ok := p.library.conditions.Get(text)
	if !ok {
		c = newCondition(text)
		p.library.conditions.Add(text, c)
	}
	if c.err != nil {
		return nil, locate(pasted.chunks, c.err.Start, at).failf("%s", c.err.Message)
	}
	return c, nil
}

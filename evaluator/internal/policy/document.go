package policy

import (
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// What all the aliases of a file may add to it.
const (
	maxAliasedNodes = 1_000_000
	maxAliasedBytes = MaxSize
)

const (
	quoteIt          = "quote it ('…') or use a | block"
	nonBreakingSpace = `this is a non-breaking space, which YAML does not take for a space; retype it, or write "\u00A0" if it is meant`
)

// document parses the file, and returns nil if its structure cannot be trusted.
func (r *reader) document() *yaml.Node {
	// YAML ends a line at these too, which would let a comment end, and a key hide, where no editor shows it.
	if at := strings.IndexAny(r.file.Text, "\u0085\u2028\u2029"); at >= 0 {
		r.problems.Errorf(diag.Position{File: r.file, Offset: at}, "this invisible character ends a line for YAML only; delete it")
		return nil
	}
	decoder := yaml.NewDecoder(strings.NewReader(r.file.Text))
	var document, second yaml.Node
	if err := decoder.Decode(&document); err != nil {
		r.syntaxError(err)
		return nil
	}
	if err := decoder.Decode(&second); err == nil && !isNull(second.Content[0]) {
		r.problems.Errorf(r.lineStart(second.Line), "a policy is one YAML document, and a second starts here")
		return nil
	} else if err == nil {
		if err = decoder.Decode(&second); !errors.Is(err, io.EOF) {
			r.problems.Errorf(r.lineStart(second.Line), "a policy is one YAML document; remove the --- lines")
			return nil
		}
	} else if !errors.Is(err, io.EOF) {
		r.syntaxError(err)
		return nil
	}
	root := document.Content[0]
	r.offsets = map[*yaml.Node]int{}
	w := walker{reader: r, sizes: map[*yaml.Node]size{}}
	if w.walk(root); w.tooLarge {
		return nil
	}
	r.checkComments(root, w.scalars)
	return root
}

func (r *reader) lineStart(line int) diag.Position {
	return diag.Position{File: r.file, Offset: r.file.LineStart(line)}
}

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)

func (r *reader) syntaxError(err error) {
	if errors.Is(err, io.EOF) {
		r.problems.Errorf(r.lineStart(1), "the policy is empty; it needs the keys users and roles")
		return
	}
	parts := yamlError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	at, advice := r.lineStart(line), "check the indentation, and if a text has : # & or quotes in it, "+quoteIt
	isControl := func(c rune) bool { return c != '\n' && c != '\t' && (c < ' ' || 0x7f <= c && c < 0xa0) }
	if control := strings.IndexFunc(r.file.Text, isControl); control >= 0 {
		at.Offset, advice = control, "delete this character"
	} else if tab := indentingTab.FindStringIndex(r.file.Text[at.Offset:r.file.LineStart(line+2)]); tab != nil {
		at.Offset, advice = at.Offset+tab[1]-1, "indent with spaces, not tabs"
	}
	r.problems.Errorf(at, "this is not valid YAML: %s; %s", parts[2], advice)
}

var indentingTab = regexp.MustCompile(`(?m)^ *\t`)

// blamePasting names what a word processor left in a file that did not load, since YAML's own complaint would not.
func (r *reader) blamePasting() {
	for _, problem := range r.problems {
		if problem.Message == nonBreakingSpace || strings.Contains(problem.Message, "typographic") {
			return
		}
	}
	if at := strings.IndexAny(r.file.Text, syntax.NonBreakingSpaces); at >= 0 {
		r.problems.Warnf(diag.Position{File: r.file, Offset: at}, nonBreakingSpace)
	}
	if quote := openingQuote.FindStringIndex(r.file.Text); quote != nil {
		_, size := utf8.DecodeLastRuneInString(r.file.Text[:quote[1]])
		r.problems.Warnf(diag.Position{File: r.file, Offset: quote[1] - size}, "a typographic quote does not quote in YAML; use straight quotes")
	}
}

var openingQuote = regexp.MustCompile(`[:\[,-] *[` + syntax.TypographicQuotes + `]`)

type size struct{ nodes, bytes int }

// walker visits each node once, in the file's order, to find its offset and to weigh the aliases.
type walker struct {
	*reader
	// line and column are the place of offset. Moving them along keeps a file of one long line linear.
	line, column, offset int
	scalars              []*yaml.Node
	// sizes has the expanded size of each anchored node whose end has been seen.
	sizes    map[*yaml.Node]size
	aliased  size
	tooLarge bool
}

func (w *walker) walk(n *yaml.Node) size {
	w.locate(n)
	if n.Style&yaml.TaggedStyle != 0 || n.Kind == yaml.ScalarNode && strings.HasPrefix(w.file.Text[w.offset:], "!") {
		w.errorf(n, "YAML takes a leading ! for a tag, which is no part of the text; %s", quoteIt)
	}
	total := size{1, len(n.Value)}
	switch n.Kind {
	case yaml.ScalarNode:
		w.scalars = append(w.scalars, n)
	case yaml.AliasNode:
		var complete bool
		total, complete = w.sizes[n.Alias]
		w.aliased = size{w.aliased.nodes + total.nodes, w.aliased.bytes + total.bytes}
		if !complete {
			w.errorf(n, "the alias *%s stands inside its own anchor", n.Value)
			w.tooLarge = true
		} else if w.aliased.nodes > maxAliasedNodes || w.aliased.bytes > maxAliasedBytes {
			w.errorf(n, "aliases add more than the limit of %d values or %d MiB to the policy", maxAliasedNodes, maxAliasedBytes>>20)
			w.tooLarge = true
		}
	}
	for _, child := range n.Content {
		if w.tooLarge {
			break
		}
		inner := w.walk(child)
		total = size{total.nodes + inner.nodes, total.bytes + inner.bytes}
	}
	if n.Anchor != "" {
		w.sizes[n] = total
	}
	return total
}

func (w *walker) locate(n *yaml.Node) {
	if n.Line != w.line || n.Column < w.column {
		w.line, w.column, w.offset = n.Line, 1, w.file.LineStart(n.Line)
	}
	for ; w.column < n.Column; w.column++ {
		_, size := utf8.DecodeRuneInString(w.file.Text[w.offset:])
		w.offset += size
	}
	w.offsets[n] = w.offset
}

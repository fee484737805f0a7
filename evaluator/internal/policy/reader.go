package policy

import (
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// reader walks a YAML tree. It records each problem and goes on with a zero value.
type reader struct {
	file     *diag.File
	problems diag.List
	// offsets holds where each node starts, its anchor and tag included.
	offsets map[*yaml.Node]int
}

func (r *reader) position(n *yaml.Node) diag.Position {
	return diag.Position{File: r.file, Offset: r.offsets[n]}
}

func (r *reader) errorf(n *yaml.Node, format string, args ...any) *diag.Diagnostic {
	return r.problems.Errorf(r.position(n), format, args...)
}

func (r *reader) resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isBool(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!bool" }
func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// each visits a mapping's keys and values, and refuses two keys with one folded form.
func (r *reader) each(n *yaml.Node, what string, fold func(string) string, visit func(key diag.Text, value *yaml.Node)) {
	if n.Kind != yaml.MappingNode {
		r.errorf(n, "%s must be a mapping of key: value lines, or {} for none", what)
		return
	}
	seen := make(map[string]diag.Position, len(n.Content)/2)
	for pair := range slices.Chunk(n.Content, 2) {
		if pair[0].ShortTag() == "!!merge" {
			r.errorf(pair[0], "the merge key << is not supported, since it hides repeated keys; use an alias for the whole value")
			continue
		}
		key := r.name(r.resolve(pair[0]))
		if key.Value == "" {
			continue
		}
		folded := fold(key.Value)
		if first, repeated := seen[folded]; repeated {
			r.errorf(pair[0], "the key %q is repeated in %s", key.Value, what).Notef(first, "it first stands here")
			continue
		}
		seen[folded] = key.Position
		visit(key, r.resolve(pair[1]))
	}
}

// named reads a mapping whose keys are the author's own names.
func named[T any](r *reader, n *yaml.Node, what string, fold func(string) string, read func(diag.Text, *yaml.Node) T) []T {
	var items []T
	r.each(n, what, fold, func(key diag.Text, value *yaml.Node) { items = append(items, read(key, value)) })
	return items
}

// keys says how to read each key of a record.
type keys map[string]func(*yaml.Node)

// record reads a mapping whose keys are fixed.
func (r *reader) record(n *yaml.Node, what string, known keys, required ...string) {
	r.each(n, what, strings.Clone, func(key diag.Text, value *yaml.Node) {
		meant := key.Value
		if read, ok := known[key.Value]; ok {
			read(value)
		} else {
			names := slices.Sorted(maps.Keys(known))
			hint := diag.Suggest(key.Value, names)
			switch meant = diag.Nearest(key.Value, names); {
			case hint != "":
			case n.Style&yaml.FlowStyle != 0 && isNull(value):
				hint = "; inside {…} a comma ends a value, so quote a text that has one"
			default:
				hint = "; the keys are " + strings.Join(names, ", ")
			}
			r.problems.Errorf(key.Position, "unknown key %q in %s%s", key.Value, what, hint)
		}
		required = slices.DeleteFunc(required, func(name string) bool { return name == meant })
	})
	if n.Kind == yaml.MappingNode {
		for _, name := range required {
			r.errorf(n, "%s has no key %q", what, name)
		}
	}
}

func (r *reader) flag(n *yaml.Node, what string) bool {
	if !isBool(n) {
		r.errorf(n, "%s must be true or false", what)
		return false
	}
	return strings.EqualFold(n.Value, "true")
}

// scalar reads a name or a value, exactly as it is spelled: 007 stays 007.
func (r *reader) scalar(n *yaml.Node) diag.Text {
	if n.Kind != yaml.ScalarNode || isNull(n) {
		r.errorf(n, "expected a name or a value here")
		return diag.Text{Position: r.position(n)}
	}
	text := r.text(n)
	if n.Style == 0 && strings.IndexAny(text.Value, syntax.TypographicQuotes) == 0 {
		r.errorf(n, `a typographic quote does not quote in YAML, and would be part of the value; use straight quotes, " or '`)
	}
	if at := strings.IndexAny(text.Value, syntax.NonBreakingSpaces); at >= 0 {
		if place := text.At(at); !strings.HasPrefix(r.file.Text[place.Offset:], `\`) {
			r.problems.Errorf(place, nonBreakingSpace)
		}
	}
	return text
}

func (r *reader) name(n *yaml.Node) diag.Text {
	text := r.scalar(n)
	if text.Value == "" && n.Kind == yaml.ScalarNode && !isNull(n) {
		r.errorf(n, "a name cannot be empty")
	}
	return text
}

// names reads a list, and never returns nil.
func (r *reader) names(n *yaml.Node, what string) []diag.Text {
	names := []diag.Text{}
	if n.Kind != yaml.SequenceNode {
		r.errorf(n, "%s must be a list of names, such as [A, B]", what)
		return names
	}
	for _, item := range n.Content {
		names = append(names, r.name(r.resolve(item)))
	}
	return names
}

// code reads a text in the restriction language, where a piece that YAML swallowed could widen access.
func (r *reader) code(n *yaml.Node, what string) diag.Text {
	switch {
	case r.refuseAnchor(n, what):
	case n.Kind != yaml.ScalarNode:
		r.errorf(n, "%s must be a text; if it is one, %s", what, quoteIt)
	case isNull(n):
		r.errorf(n, "%s is null; in YAML an unquoted # starts a comment, so if a text is meant, %s", what, quoteIt)
	default:
		return r.text(n)
	}
	// A placeholder that raises no second complaint.
	return diag.Text{Value: "FALSE", Position: r.position(n)}
}

func (r *reader) filledCode(n *yaml.Node, what string) diag.Text {
	text := r.code(n, what)
	if syntax.SkipBlank(text.Value) == "" {
		r.errorf(n, "%s is empty; write a query or an expression", what)
	}
	return text
}

func (r *reader) refuseAnchor(n *yaml.Node, what string) bool {
	if n.Anchor != "" {
		r.errorf(n, "%s carries the YAML anchor &%s, which is no part of its text; %s", what, n.Anchor, quoteIt)
	}
	return n.Anchor != ""
}

// text finds where a scalar's spelling starts.
func (r *reader) text(n *yaml.Node) diag.Text {
	text := diag.Text{Value: n.Value, Position: r.position(n)}
	source := r.file.Text[text.Offset:]
	switch {
	case n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0:
		text.Offset += strings.IndexByte(source, '\n') + 1
	case n.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0:
		if at := strings.IndexAny(source, `'"`); at >= 0 {
			text.Quote = source[at]
			text.Offset += at + 1
		}
	}
	return text
}

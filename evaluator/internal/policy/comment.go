package policy

import (
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// checkComments refuses YAML comments that their author meant as part of a text. It reads them from the
// gaps between scalars, because the YAML library drops some comments and moves others to distant nodes.
func (r *reader) checkComments(root *yaml.Node, scalars []*yaml.Node) {
	templates := map[string]bool{}
	collectTemplateNames(root, templates)
	for i, scalar := range scalars {
		text, end := r.text(scalar), len(r.file.Text)
		if i+1 < len(scalars) {
			end = r.offsets[scalars[i+1]]
		}
		if scalar.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0 {
			r.checkGap(r.offsets[scalar], text.Offset, templates)
		}
		if scalar.Anchor != "" && text.Quote == 0 {
			// The spelling starts after the anchor.
			text.Offset += 1 + len(scalar.Anchor)
		}
		r.checkGap(text.At(len(text.Value)).Offset, end, templates)
	}
}

func collectTemplateNames(n *yaml.Node, names map[string]bool) {
	for i, child := range n.Content {
		if n.Kind == yaml.MappingNode && i%2 == 1 && n.Content[i-1].Value == "templates" && child.Kind == yaml.MappingNode {
			for pair := range slices.Chunk(child.Content, 2) {
				name, _, _ := SplitSignature(pair[0].Value)
				names[syntax.Fold(name)] = true
			}
		}
		collectTemplateNames(child, names)
	}
}

// checkGap looks at the comments between two offsets, where there is no scalar.
func (r *reader) checkGap(start, end int, templates map[string]bool) {
	for start < end {
		hash := strings.IndexByte(r.file.Text[start:end], '#')
		if hash < 0 {
			return
		}
		start += hash
		comment, _, _ := strings.Cut(r.file.Text[start+1:], "\n")
		before := strings.TrimRight(r.file.Text[:start], " \t")
		if readsAsCode(comment, !strings.HasSuffix(before, "\n"), templates) {
			r.problems.Errorf(diag.Position{File: r.file, Offset: start},
				"YAML takes this for a comment and drops it, but it reads as a template call or a directive; "+
					"to keep it in the text, %s, and for a comment put a space after the #", quoteIt)
		}
		start += 1 + len(comment)
	}
}

var (
	builtinForm = regexp.MustCompile(`(?i)^(If|Then|ElseIf|Else|EndIf|Parameter|CurrentTable|CurrentTableName|CurrentAccessRightName|` +
		`Если|Тогда|ИначеЕсли|Иначе|КонецЕсли|Параметр|ТекущаяТаблица|ИмяТекущейТаблицы|ИмяТекущегоПраваДоступа)$`)
	argumentList    = regexp.MustCompile(`^(\(|\s+\(\s*["')])`)
	restOfCondition = regexp.MustCompile(`^\s*$|^\s+(AND|OR|И|ИЛИ)\s`)
)

// readsAsCode judges what follows a #. After a value on the same line, a lone word may be a misspelled call.
func readsAsCode(comment string, trailing bool, templates map[string]bool) bool {
	size := syntax.WordLength(comment)
	word, rest := comment[:size], comment[size:]
	switch {
	case word == "", strings.HasPrefix(rest, ":"): // prose, or a key that was commented out
		return false
	case builtinForm.MatchString(word), templates[syntax.Fold(word)], argumentList.MatchString(rest):
		return true
	}
	return trailing && restOfCondition.MatchString(rest)
}

package macro

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// MaxNesting bounds directives inside directives, in one text.
const MaxNesting = 100

type scanner struct {
	text  string
	at    int
	depth int
	// unpaired is the first directive that breaks the structure.
	unpaired *piece
}

func scan(text string) scanned {
	s := &scanner{text: text}
	pieces, stop := s.run()
	if stop.kind != endOfText {
		s.breakAt(stop.offset, "#%s has no #If before it", stop.text)
	}
	if s.unpaired != nil {
		return scanned{*s.unpaired}
	}
	return pieces
}

func faultAt(offset int, format string, args ...any) piece {
	return piece{kind: fault, offset: offset, text: fmt.Sprintf(format, args...)}
}

func (s *scanner) breakAt(offset int, format string, args ...any) {
	if s.unpaired == nil {
		s.unpaired = new(faultAt(offset, format, args...))
	}
	s.at = len(s.text)
}

func (s *scanner) appendText(pieces []piece, start, end int) []piece {
	if start == end {
		return pieces
	}
	return append(pieces, piece{offset: start, text: s.text[start:end]})
}

// run reads pieces up to and including the first word that ends them.
func (s *scanner) run() (pieces []piece, stop piece) {
	start := s.at
	for s.at < len(s.text) {
		rest := s.text[s.at:]
		switch rest[0] {
		case '/', '-':
			if len(rest) == 1 || rest[1] != rest[0] {
				s.at++
				continue
			}
			pieces = s.appendText(pieces, start, s.at)
			comment, _, _ := strings.Cut(rest, "\n")
			s.at += len(comment)
		case '"', '\'', '`':
			size := s.stringLength()
			if !strings.Contains(rest[:size], "#") {
				s.at += max(size, 1)
				continue
			}
			pieces = s.appendText(pieces, start, s.at)
			pieces = s.quoted(pieces, s.at+size, inString, 0)
		case '#':
			pieces = s.appendText(pieces, start, s.at)
			p := s.form(inCode)
			if p.kind > conditional {
				return pieces, p
			}
			pieces = append(pieces, p)
		default:
			s.at++
			continue
		}
		start = s.at
	}
	return s.appendText(pieces, start, s.at), piece{kind: endOfText, offset: s.at}
}

var directiveWord = regexp.MustCompile(`(?i)#(Else|EndIf|Иначе|КонецЕсли)`)

// stringLength measures the string that starts here. It is 0 for the stray quotes of an author's error
// message: an apostrophe, or a quote that would have to reach over lines into another branch.
func (s *scanner) stringLength() int {
	rest := s.text[s.at:]
	if before, _ := utf8.DecodeLastRuneInString(s.text[:s.at]); rest[0] == '\'' && unicode.IsLetter(before) {
		word := s.text[len(strings.TrimRightFunc(s.text[:s.at], unicode.IsLetter)):s.at]
		if syntax.Keyword(word) == "" && syntax.WordLength(rest[1:]) > 0 && s.depth > 0 {
			return 0
		}
	}
	size := syntax.QuotedLength(rest)
	if s.depth > 0 && strings.Contains(rest[:size], "\n") && directiveWord.MatchString(rest[:size]) {
		return 0
	}
	return size
}

// quoted reads up to end, inside a string or an argument. It undoes doubled quotes unless quote is 0.
func (s *scanner) quoted(pieces []piece, end int, inside quoting, quote byte) []piece {
	whole := s.text
	s.text = whole[:end]
	defer func() { s.text = whole }()
	start := s.at
	for s.at < end {
		switch c := s.text[s.at]; {
		case c == '#':
			pieces = append(s.appendText(pieces, start, s.at), s.form(inside))
			start = s.at
		case c == quote && quote != 0:
			pieces = s.appendText(pieces, start, s.at+1)
			s.at += 2
			start = s.at
		default:
			s.at++
		}
	}
	return s.appendText(pieces, start, end)
}

var argumentNumber = regexp.MustCompile(`^\s*\(\s*(\d{1,9})\s*\)`)

// form reads what starts with a #.
func (s *scanner) form(inside quoting) piece {
	start := s.at
	rest := s.text[start+1:]
	if strings.HasPrefix(rest, "#") {
		s.at += 2
		if inside == inArgument {
			return piece{offset: start, text: "##"}
		}
		return piece{offset: start, text: "#"}
	}
	name := rest[:syntax.WordLength(rest)]
	s.at += 1 + len(name)
	asWritten := piece{offset: start, text: s.text[start:s.at]}
	p := piece{kind: named, quoting: inside, offset: start, text: name, folded: syntax.Fold(name)}
	if b, ok := builtins[p.folded]; ok {
		p.kind, p.russian = b.kind, b.russian
	}
	switch {
	case name == "" && inside == inCode:
		return faultAt(start, "expected a template's name or a directive right after #; comments start with //")
	case name == "", inside == inString && p.kind >= conditional, inside == inArgument && p.kind > numbered:
		return asWritten
	case p.kind == numbered:
		match := argumentNumber.FindStringSubmatch(s.text[s.at:])
		if match == nil && inside != inCode {
			p.kind = named
		} else if match == nil {
			return faultAt(start, "#%s needs an argument's number, as in #%[1]s(1)", name)
		} else {
			s.at += len(match[0])
			p.number, _ = strconv.Atoi(match[1])
		}
	case p.kind == conditional:
		p.branches = s.branches(p)
	case p.kind == named && inside == inCode:
		return s.arguments(p)
	}
	return p
}

// arguments reads the list after a name, if there is one. A parenthesis that opens neither a string nor
// an empty list is left as text, and is a fault only if it touches a template's name.
func (s *scanner) arguments(p piece) piece {
	rest, open := strings.CutPrefix(syntax.SkipBlank(s.text[s.at:]), "(")
	if !open {
		return p
	}
	rest = syntax.SkipBlank(rest)
	if strings.IndexAny(rest[:min(len(rest), utf8.UTFMax)], `)"'`+syntax.TypographicQuotes) != 0 {
		p.touchesParenthesis = s.text[s.at] == '('
		return p
	}
	p.call = &call{}
	for !strings.HasPrefix(rest, ")") || p.call.arguments != nil {
		s.at = len(s.text) - len(rest)
		if !strings.HasPrefix(rest, `"`) && !strings.HasPrefix(rest, "'") {
			return faultAt(s.at, argumentsAreStrings)
		}
		size := syntax.QuotedLength(rest)
		if size == 0 {
			return faultAt(s.at, "this argument's quote is never closed; a typographic quote does not close it")
		}
		s.at++
		p.call.arguments = append(p.call.arguments, s.quoted(nil, s.at+size-2, inArgument, rest[0]))
		s.at++
		if rest = syntax.SkipBlank(rest[size:]); !strings.HasPrefix(rest, ",") {
			break
		}
		rest = syntax.SkipBlank(rest[1:])
	}
	s.at = len(s.text) - len(rest)
	if !strings.HasPrefix(rest, ")") {
		return faultAt(s.at, `expected a comma or ) after an argument of #%s; write "" for a quote inside one`, p.text)
	}
	s.at++
	return p
}

const argumentsAreStrings = `a template's arguments are strings in straight quotes, not typographic ones: #Name("a", "b")`

func (s *scanner) branches(opening piece) (branches []branch) {
	if s.depth++; s.depth > MaxNesting {
		s.breakAt(opening.offset, "directives nest more than %d deep, which is the limit", MaxNesting)
	}
	defer func() { s.depth-- }()
	for word := opening; word.kind != endIfWord && s.unpaired == nil; {
		b := branch{offset: word.offset, isElse: word.kind == elseWord}
		if !b.isElse {
			var stop piece
			if b.condition, stop = s.run(); stop.kind != thenWord {
				s.breakAt(word.offset, "#%s has no #Then after its condition", word.text)
			}
		}
		b.body, word = s.run()
		switch {
		case word.kind == endOfText:
			s.breakAt(opening.offset, "#%s has no #EndIf", opening.text)
		case word.kind == thenWord, b.isElse && word.kind != endIfWord:
			s.breakAt(word.offset, "#%s is out of place; expected #EndIf", word.text)
		}
		branches = append(branches, b)
	}
	return branches
}

package syntax

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	wordToken
	exactToken // a name in backticks
	parameterToken
	stringToken
	numberToken
	symbolToken
	badToken // text says what is wrong; nothing is read after it
)

type token struct {
	Span
	kind tokenKind
	text string
	// key is a symbol's or a keyword's usual spelling, and is empty for all else.
	key string
	use keywordUse
}

func (t token) isName() bool { return t.kind == exactToken || t.kind == wordToken && t.use != reserved }

// TypographicQuotes are what word processors put in place of straight quotes.
const TypographicQuotes = "“”„«»‘’‚‹›"

// NonBreakingSpaces look like a space and are not equal to one.
const NonBreakingSpaces = "\u00a0\u2007\u202f"

var (
	symbols       = []string{"->>", "=>", "<>", "<=", ">=", "=", "<", ">", "(", ")", ",", ".", "+", "-", "*", "/"}
	numberPattern = regexp.MustCompile(`^(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?`)

	// foreignSymbols are known from SQL or from 1C's other languages.
	foreignSymbols = []struct{ symbol, advice string }{
		{"/*", "comments start with // or -- and run to the end of the line"},
		{"||", "join strings with +"},
		{"::", "write CAST(x AS T)"},
		{"==", "compare with ="},
		{"&&", "write AND"},
		{";", "a restriction is one statement, with no semicolon"},
	}
)

// SkipBlank returns text without its leading white space and comments.
func SkipBlank(text string) string {
	for {
		text = strings.TrimLeftFunc(text, unicode.IsSpace)
		if !strings.HasPrefix(text, "//") && !strings.HasPrefix(text, "--") {
			return text
		}
		_, text, _ = strings.Cut(text, "\n")
	}
}

// lex reads the first token at or after offset.
func lex(text string, offset int) token {
	rest := SkipBlank(text[offset:])
	if rest == "" {
		return token{Span: Span{offset, offset}}
	}
	t, size := lexStart(rest)
	t.Start = len(text) - len(rest)
	t.End = t.Start + size
	return t
}

func lexStart(text string) (token, int) {
	if size := WordLength(text); size > 0 {
		found := lookUpKeyword(text[:size])
		return token{kind: wordToken, text: text[:size], key: found.name, use: found.use}, size
	}
	for _, foreign := range foreignSymbols {
		if strings.HasPrefix(text, foreign.symbol) {
			return bad("unexpected " + foreign.symbol + ": " + foreign.advice)
		}
	}
	switch first := text[0]; {
	case first == '"' || first == '\'' || first == '`':
		return lexQuoted(text)
	case first == '&':
		size := 1 + WordLength(text[1:])
		if size == 1 {
			return bad("expected a parameter's name right after &")
		}
		return token{kind: parameterToken, text: text[1:size]}, size
	case isDigit(first) || first == '.' && len(text) > 1 && isDigit(text[1]):
		number := numberPattern.FindString(text)
		if WordLength(text[len(number):]) > 0 {
			return bad("a name cannot start with a digit; put it in backticks")
		}
		return token{kind: numberToken, text: number}, len(number)
	case strings.HasPrefix(text, "!="):
		return token{kind: symbolToken, key: "<>"}, 2
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(text, symbol) {
			return token{kind: symbolToken, key: symbol}, len(symbol)
		}
	}
	r, _ := utf8.DecodeRuneInString(text)
	switch {
	case strings.ContainsRune(TypographicQuotes, r):
		return bad("typographic quote " + string(r) + `: use straight quotes, " or '`)
	case unicode.Is(unicode.Pd, r) || r == '−':
		return bad("typographic dash " + string(r) + ": use the minus sign, -")
	case !unicode.IsGraphic(r):
		return bad("invisible character " + string(r) + ": delete it")
	}
	return bad("unexpected character " + string(r))
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

func bad(message string) (token, int) { return token{kind: badToken, text: message}, 0 }

// QuotedLength returns the length of the quoted text that text starts with, quotes included, or 0 if it is never closed.
func QuotedLength(text string) int {
	for at := 1; ; at++ {
		next := strings.IndexByte(text[at:], text[0])
		if next < 0 {
			return 0
		}
		if at += next + 1; at == len(text) || text[at] != text[0] {
			return at
		}
	}
}

func lexQuoted(text string) (token, int) {
	quote, size := text[:1], QuotedLength(text)
	if size == 0 {
		if line, _, _ := strings.Cut(text, "\n"); strings.ContainsAny(line, TypographicQuotes) {
			return bad("this " + quote + " is never closed: a typographic quote does not close it")
		}
		return bad("this " + quote + " is never closed")
	}
	content := strings.ReplaceAll(text[1:size-1], quote+quote, quote)
	switch {
	case strings.ContainsAny(content, NonBreakingSpaces):
		return bad(`this string holds a non-breaking space, which is not equal to a space: retype it, ` +
			`or if it is meant, define the string under values with the YAML escape "\u00A0"`)
	case strings.ContainsRune(content, 0):
		return bad("this string holds a zero byte, which PostgreSQL's text cannot")
	case quote != "`":
		return token{kind: stringToken, text: content}, size
	case content == "":
		return bad("a name in backticks cannot be empty")
	}
	return token{kind: exactToken, text: content}, size
}

package value

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// regex is one of PostgreSQL's regular expressions, translated for Go's engine. The two engines agree on whether
// there is a match. They agree on its place, and on the places of its groups, only for some patterns.
type regex struct {
	*regexp.Regexp
	// lazy says that a quantifier prefers the shortest match. Without one, both engines find the leftmost longest match.
	lazy bool
	// branches says that the pattern has | or repeats a group. Without those, both engines give each group the same text.
	branches bool
	// asciiOnly says that the pattern has a class such as \w, whose members beyond ASCII depend on the server's libraries.
	asciiOnly bool
}

// regexTranslator reads the part of PostgreSQL's syntax that has an exact counterpart, and refuses the rest.
type regexTranslator struct {
	regex
	regexSource
	rest string
	out  strings.Builder
}

// regexSource is all that decides a translation.
type regexSource struct {
	pattern     string
	ignoresCase bool
	// rules is nil under a collation whose letters are not known.
	rules *caseRules
}

var (
	boundPattern = regexp.MustCompile(`^\{(\d{1,3})(?:,(\d{0,3}))?\}`)
	classPattern = regexp.MustCompile(`^\[:(alnum|alpha|digit|lower|space|upper|xdigit):\]`)
)

func (source regexSource) translate() (*regex, error) {
	t := regexTranslator{regexSource: source, rest: source.pattern}
	t.ignoresCase = t.accept("(?i)") || t.ignoresCase
	err := t.sequence()
	if err == nil && t.rules == nil && (t.ignoresCase || t.asciiOnly) {
		err = errors.New("the collation's letters are not known")
	}
	if err == nil {
		t.Regexp, err = regexp.Compile("(?s)" + t.out.String())
	}
	if err != nil {
		return nil, fmt.Errorf("the regular expression %s is invalid or%s: %w", excerpt(source.pattern), inexact, err)
	}
	t.Longest()
	return &t.regex, nil
}

func (t *regexTranslator) accept(token string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, token)
	return found
}

func (t *regexTranslator) character() rune {
	r, width := utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[width:]
	return r
}

// sequence translates token by token, and leaves it to Go's parser to pair the parentheses.
func (t *regexTranslator) sequence() error {
	for t.rest != "" {
		var err error
		c := t.rest[0]
		switch {
		case t.accept("(?:"):
			t.out.WriteString("(?:")
			continue
		case c == '(' || c == '|' || c == '^' || c == '$':
			t.branches = t.branches || c == '|'
			t.out.WriteRune(t.character())
			continue
		case c == ')' || c == '.':
			t.out.WriteRune(t.character())
		case c == '*' || c == '+' || c == '?' || c == '{':
			return fmt.Errorf("%c has nothing to repeat, or begins an option or a lookaround", c)
		case t.accept("["):
			err = t.bracket()
		default:
			t.out.WriteByte('[')
			err = t.member(false)
			t.out.WriteByte(']')
		}
		if err != nil {
			return err
		}
		if t.quantifier() && c == ')' {
			t.branches = true
		}
	}
	return nil
}

func (t *regexTranslator) quantifier() (found bool) {
	const mostRepeats = 255
	switch bound := boundPattern.FindStringSubmatch(t.rest); {
	case bound != nil:
		least, _ := strconv.Atoi(bound[1])
		most, _ := strconv.Atoi(bound[2])
		// Go does not read {01} as a bound.
		if max(least, most) > mostRepeats || bound[1] != strconv.Itoa(least) || bound[2] != "" && bound[2] != strconv.Itoa(most) {
			return false
		}
		t.accept(bound[0])
		t.out.WriteString(bound[0])
	case t.rest != "" && strings.IndexByte("*+?", t.rest[0]) >= 0:
		t.out.WriteRune(t.character())
	default:
		return false
	}
	t.lazy = t.accept("?") || t.lazy
	return true
}

// bracket translates what follows [.
func (t *regexTranslator) bracket() error {
	t.out.WriteByte('[')
	if t.accept("^") {
		t.out.WriteByte('^')
	}
	for first := true; first || !t.accept("]"); first = false {
		if t.rest == "" {
			return errors.New("a [ is not closed")
		}
		if !first && t.rest[0] == '-' && !strings.HasPrefix(t.rest, "-]") {
			return errors.New("a - stands neither in a range nor at an end of its brackets")
		}
		if err := t.member(true); err != nil {
			return err
		}
	}
	t.out.WriteByte(']')
	return nil
}

// member translates a character, a class, or in brackets a range, into the inside of Go's brackets.
func (t *regexTranslator) member(inBrackets bool) error {
	if class := classPattern.FindStringSubmatch(t.rest); inBrackets && class != nil {
		if t.accept(class[0]); t.ignoresCase && (class[1] == "lower" || class[1] == "upper") {
			class[1] = "alpha"
		}
		t.class(class[1], "")
		return nil
	}
	for letter, name := range map[string]string{"d": "digit", "s": "space", "w": "word"} {
		if t.accept(`\` + letter) {
			t.class(name, "")
			return nil
		}
		if t.accept(`\` + strings.ToUpper(letter)) {
			t.class(name, "^")
			return nil
		}
	}
	first, err := t.literal()
	last := first
	if err == nil && inBrackets && len(t.rest) > 1 && t.rest[0] == '-' && t.rest[1] != ']' {
		t.accept("-")
		last, err = t.literal()
	}
	if err != nil {
		return err
	}
	return t.characters(first, last)
}

func (t *regexTranslator) class(name, negation string) {
	// Only ICU counts the digits of other scripts.
	sameEverywhere := name == "xdigit" || name == "digit" && t.rules == simpleCase
	t.asciiOnly = t.asciiOnly || !sameEverywhere && t.rules != asciiCase
	t.out.WriteString("[:" + negation + name + ":]")
}

func (t *regexTranslator) literal() (rune, error) {
	if t.accept("[:") || t.accept("[.") || t.accept("[=") {
		return 0, errors.New("it names a class or a collating element that is not known")
	}
	if !t.accept(`\`) {
		return t.character(), nil
	}
	if t.rest == "" {
		return 0, errors.New("it ends with a backslash")
	}
	r := t.character()
	if at := strings.IndexRune("nrtfv", r); at >= 0 {
		return rune("\n\r\t\f\v"[at]), nil
	}
	if r > unicode.MaxASCII || unicode.IsLetter(r) || unicode.IsDigit(r) {
		return 0, fmt.Errorf(`it has the escape \%c`, r)
	}
	return r, nil
}

// characters writes a range. To ignore case, PostgreSQL adds the lower and the upper form of each character,
// which is less than Go's (?i) adds.
func (t *regexTranslator) characters(first, last rune) error {
	const widestRange = 1000
	if t.ignoresCase && last-first > widestRange {
		return errors.New("a range is too wide to ignore case in")
	}
	if !t.ignoresCase || first != last {
		fmt.Fprintf(&t.out, `\x{%x}-\x{%x}`, first, last)
	}
	for r := first; t.ignoresCase && r <= last; r++ {
		lower, upper := unicode.ToLower(r), unicode.ToUpper(r)
		if r > unicode.MaxASCII && t.rules == asciiCase {
			lower, upper = r, r
		}
		fmt.Fprintf(&t.out, `\x{%x}\x{%x}`, lower, upper)
	}
	return nil
}

package value

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"
)

func init() {
	declareCaseChange("lower", "НРЕГ", func(rules *caseRules) func(string) string { return rules.lower })
	declareCaseChange("upper", "ВРЕГ", func(rules *caseRules) func(string) string { return rules.upper })
}

func declareCaseChange(name, russian string, pick func(*caseRules) func(string) string) {
	declare(builtin{
		name: name, policyNames: []string{russian}, takes: []Type{TextType}, gives: TextType,
		specialize: func(f *Func) error {
			rules, err := f.caseRules()
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			change := pick(rules)
			f.Apply = func(args []Value) Value { return Text(change(args[0].S)) }
			if name == "upper" && rules != asciiCase && f.Parameters[0].encoding != inUTF8 {
				f.limitToASCII(name) // The encoding may lack the capital, as LATIN1 lacks that of ÿ.
			}
			return nil
		},
	})
}

// caseRules is how a collation changes the case of letters.
type caseRules struct {
	name         string
	lower, upper func(string) string
}

var (
	// asciiCase belongs to the locales C and POSIX, which know only the letters A to Z.
	asciiCase = &caseRules{"ASCII", foldASCII.lower, func(s string) string {
		return strings.Map(func(r rune) rune {
			if r > unicode.MaxASCII {
				return r
			}
			return unicode.ToUpper(r)
		}, s)
	}}
	// simpleCase belongs to the C library's other locales, which map one letter to one letter.
	simpleCase = &caseRules{"Unicode", strings.ToLower, strings.ToUpper}
	// fullCase belongs to ICU, where ß becomes SS, and Σ becomes ς at the end of a word.
	fullCase = &caseRules{"ICU", fullMapping(strings.ToLower, cases.Lower), fullMapping(strings.ToUpper, cases.Upper)}
)

func fullMapping(ascii func(string) string, caser func(language.Tag, ...cases.Option) cases.Caser) func(string) string {
	return func(s string) string {
		if isASCII(s) {
			return ascii(s)
		}
		return caser(language.Und).String(s) // A Caser has state, so it cannot be shared.
	}
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII })
}

// caseRules returns the rules of the call's collation, and notes them in f's Name.
func (f *Func) caseRules() (*caseRules, error) {
	collation := f.Parameters[0].collation
	if collation == nil {
		return nil, errors.New("the case of a string that comes from no column follows the database's collation; write it in the case that you want")
	}
	var rules *caseRules
	switch {
	case !collation.Default:
		if slices.Contains([]string{"C", "POSIX", "ucs_basic"}, collation.Name) {
			rules = asciiCase
		}
	case collation.CType == "icu":
		// ICU has rules of its own for these languages.
		if base, _ := language.Make(strings.Split(collation.Name, ".")[0]).Base(); !slices.Contains([]string{"az", "el", "hy", "lt", "tr"}, base.String()) {
			rules = fullCase
		}
	default:
		rules = [...]*caseRules{foldASCII: asciiCase, foldUnicode: simpleCase, foldUnmatched: nil}[foldingOf(collation.CType)]
	}
	if rules == nil || rules != asciiCase && f.Parameters[0].encoding == inRawBytes {
		return nil, fmt.Errorf("case under the collation %q%s; keep the string in one case in a column", collation.Name, inexact)
	}
	f.Name += " under " + rules.name
	return rules, nil
}

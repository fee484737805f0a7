package value

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// LIKE has the wildcards % and _, and a backslash escapes.
// It sees the padding of a char(n), and ignores case when the subject is citext.
func init() {
	declareLike("~~", "LIKE", "LIKE")
	declareLike("!~~", "NOT LIKE")
	declareLike("~~*", "ILIKE")
	declareLike("!~~*", "NOT ILIKE")
	declare(builtin{
		name: "like_escape", takes: twoTexts, gives: TextType, fallible: true, differsFrom: inRawBytes,
		apply: likeEscape, given: safeWhen(1, isOneCharacter),
	})
}

// subjectAndPattern keeps the subject's own type, since char(n) and citext have operators of their own.
var subjectAndPattern = two(func(subject, pattern Type) (Type, Type, bool) {
	if subject.class == unknown && pattern.class == citext {
		subject = pattern
	}
	return subject.orElse(TextType), pattern.orElse(TextType), subject.isString() && pattern.isString()
})

func declareLike(symbol, keyword string, policyNames ...string) {
	declare(builtin{
		name: symbol, policyNames: policyNames, usage: "two strings", match: subjectAndPattern, gives: BoolType, fallible: true,
		sql:   func(args []string) string { return "(" + args[0] + " " + keyword + " " + args[1] + ")" },
		given: safeWhen(1, func(pattern Value) bool { return !like("", asText(pattern)).IsError() }),
		specialize: func(f *Func) error {
			lower, err := likeFolding(f, strings.HasSuffix(symbol, "*"))
			if fold := lower; f.Parameters[0].encoding == inRawBytes {
				f.Name += " in bytes"
				lower = func(s string) string { return bytesAsCharacters(fold(s)) }
			}
			f.Apply = negatedIf(symbol[0] == '!', func(args []Value) Value { return like(lower(args[0].S), lower(asText(args[1]))) })
			return err
		},
	})
}

// likeFolding returns what is done to both sides before they are matched.
func likeFolding(f *Func, ignoresCase bool) (func(string) string, error) {
	subject := f.Parameters[0]
	if err := subject.Equatable(); err != nil || subject.class != citext && !ignoresCase {
		return func(s string) string { return s }, err
	}
	rules, err := f.caseRules()
	if err != nil {
		return nil, fmt.Errorf("LIKE without regard to case: %w", err)
	}
	return rules.lower, nil
}

func negatedIf(negated bool, test func([]Value) Value) func([]Value) Value {
	if !negated {
		return test
	}
	return func(args []Value) Value {
		result := test(args)
		if result.Kind == KindBool {
			return Bool(!result.IsTrue())
		}
		return result
	}
}

func isOneCharacter(escape Value) bool { return utf8.RuneCountInString(escape.S) <= 1 }

var badEscapeString = Error("invalid escape string: it must be empty or one character")

// likeEscape respells the pattern of LIKE … ESCAPE so that a backslash escapes.
func likeEscape(args []Value) Value {
	pattern, escape := args[0].S, args[1].S
	switch {
	case !isOneCharacter(args[1]):
		return badEscapeString
	case escape == `\`:
		return args[0]
	}
	var respelled strings.Builder
	escaped := false
	for _, r := range pattern {
		if string(r) == escape && !escaped {
			respelled.WriteByte('\\')
			escaped = true
			continue
		}
		if r == '\\' && !escaped {
			respelled.WriteByte('\\')
		}
		respelled.WriteRune(r)
		escaped = false
	}
	return Text(respelled.String())
}

// like goes back only to the last %, so its time is at most the product of the lengths.
func like(subject, pattern string) Value {
	if escapes := len(pattern) - len(strings.TrimRight(pattern, `\`)); escapes%2 == 1 {
		return Error("LIKE pattern must not end with escape character")
	}
	var retrySubject, retryPattern string
	canRetry := false
	for subject != "" {
		_, width := utf8.DecodeRuneInString(subject)
		literal := strings.TrimPrefix(pattern, `\`)
		switch {
		case strings.HasPrefix(pattern, "%"):
			pattern = pattern[1:]
			retrySubject, retryPattern, canRetry = subject, pattern, true
		case strings.HasPrefix(pattern, "_"):
			subject, pattern = subject[width:], pattern[1:]
		case strings.HasPrefix(literal, subject[:width]):
			subject, pattern = subject[width:], literal[width:]
		case canRetry:
			_, width = utf8.DecodeRuneInString(retrySubject)
			retrySubject = retrySubject[width:]
			subject, pattern = retrySubject, retryPattern
		default:
			return Bool(false)
		}
	}
	return Bool(strings.TrimLeft(pattern, "%") == "")
}

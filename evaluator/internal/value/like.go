package value

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// LIKE has the wildcards % and _, and a backslash escapes.
// It sees the padding of a char(n), and ignores case when the subject is citext.
func init() {
	declare(builtin{
		name: "~~", policyNames: []string{"LIKE"}, usage: "two strings", gives: BoolType, fallible: true, sql: func(args []string) string { return "(" + args[0] + " LIKE " + args[1] + ")" },
		match: two(func(subject, pattern Type) (Type, Type, bool) {
			if subject.class == unknown && pattern.class == citext {
				subject = pattern
			}
			return subject.orElse(TextType), pattern.orElse(TextType), subject.isString() && pattern.isString()
		}),
		apply: func(args []Value) Value { return like(args[0].S, asText(args[1])) },
		specialize: func(f *Func) error {
			subject := f.Parameters[0]
			if err := subject.Equatable(); err != nil || subject.class != citext {
				return err
			}
			if !subject.collation.Default {
				return fmt.Errorf("LIKE on citext folds case under the collation %q, which cannot be matched exactly; give the column the default collation", subject.collation.Name)
			}
			lower := subject.folding().lower
			f.Apply = func(args []Value) Value { return like(lower(args[0].S), lower(asText(args[1]))) }
			return nil
		},
	})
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

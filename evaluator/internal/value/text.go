package value

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxComputed bounds the characters or rows that one call may make from small arguments, as repeat and generate_series do.
const maxComputed = 1_000_000

var tooLarge = Error(fmt.Sprintf("a result of more than %d characters or rows%s", maxComputed, inexact))

var (
	oneText    = []Type{TextType}
	twoTexts   = []Type{TextType, TextType}
	threeTexts = []Type{TextType, TextType, TextType}
)

// Functions that measure, cut and pad strings. They count characters, from 1.
func init() {
	padded := []Type{{class: bpchar}}
	characters := func(args []Value) Value { return Int(int64(utf8.RuneCountInString(asText(args[0])))) }
	lengths := []string{"length", "char_length", "character_length"}
	declareAs(lengths, builtin{policyNames: []string{"STRINGLENGTH", "ДЛИНАСТРОКИ"}, takes: oneText, gives: IntType, differsFrom: inRawBytes, apply: characters})
	declareAs(lengths, builtin{takes: padded, gives: IntType, differsFrom: inRawBytes, apply: characters})
	declareAs([]string{"substring", "substr"}, builtin{
		policyNames: []string{"ПОДСТРОКА"}, takes: []Type{TextType, IntType, IntType}, optional: 1, gives: TextType, fallible: true, apply: substring,
		differsFrom: inRawBytes, given: safeWhen(2, func(length Value) bool { return length.N >= 0 }),
	})
	declareTrim("btrim", strings.Trim, "TRIMALL", "СОКРЛП")
	declareTrim("ltrim", strings.TrimLeft, "TRIML", "СОКРЛ")
	declareTrim("rtrim", strings.TrimRight, "TRIMR", "СОКРП")
	counted := []Type{TextType, IntType}
	declare(
		builtin{name: "left", policyNames: []string{"ЛЕВ"}, takes: counted, gives: TextType, differsFrom: inRawBytes, apply: left},
		builtin{
			name: "right", policyNames: []string{"ПРАВ"}, takes: counted, gives: TextType, fallible: true, differsFrom: inRawBytes,
			apply: right, given: safeWhen(1, func(n Value) bool { return n.N != math.MinInt32 }),
		},
		builtin{name: "reverse", takes: oneText, gives: TextType, differsFrom: inRawBytes, apply: reverse},
		builtin{name: "repeat", takes: counted, gives: TextType, fallible: true, apply: repeat},
	)
	for name, before := range map[string]bool{"lpad": true, "rpad": false} {
		declare(builtin{
			name: name, takes: []Type{TextType, IntType, TextType}, optional: 1, gives: TextType, fallible: true, differsFrom: inRawBytes,
			apply: func(args []Value) Value { return pad(args[0].S, args[1].N, textOr(args, 2, " "), before) },
			given: safeWhen(1, func(length Value) bool { return length.N <= maxComputed }),
		})
	}
}

func (t Type) isString() bool { return t.IsText() || t.class == unknown }

// textOr returns an optional argument, or its default.
func textOr(args []Value, at int, fallback string) string {
	if at < len(args) {
		return args[at].S
	}
	return fallback
}

func declareTrim(name string, trim func(s, characters string) string, policyNames ...string) {
	declare(builtin{
		name: name, policyNames: policyNames, takes: twoTexts, optional: 1, gives: TextType, differsFrom: inRawBytes,
		apply: func(args []Value) Value { return Text(trim(args[0].S, textOr(args, 1, " "))) },
	})
}

// offset returns the byte at which s goes on after n characters.
func offset(s string, n int64) int {
	for at := range s {
		if n--; n < 0 {
			return at
		}
	}
	return len(s)
}

func substring(args []Value) Value {
	s, skipped := args[0].S, args[1].N-1
	if len(args) == 3 {
		if args[2].N < 0 {
			return Error("negative substring length not allowed")
		}
		s = s[:offset(s, skipped+args[2].N)]
	}
	return Text(s[offset(s, skipped):])
}

// left keeps n characters, or all but -n.
func left(args []Value) Value {
	s, n := args[0].S, args[1].N
	if n < 0 {
		n += int64(utf8.RuneCountInString(s))
	}
	return Text(s[:offset(s, n)])
}

// right keeps n characters, or all but -n.
func right(args []Value) Value {
	if args[1].N == math.MinInt32 {
		return Error("right with the least integer" + inexact) // Releases of PostgreSQL differ on it.
	}
	s, dropped := args[0].S, -args[1].N
	if args[1].N >= 0 {
		dropped += int64(utf8.RuneCountInString(s))
	}
	return Text(s[offset(s, dropped):])
}

func reverse(args []Value) Value {
	characters := []rune(args[0].S)
	slices.Reverse(characters)
	return Text(string(characters))
}

func repeat(args []Value) Value {
	times := max(args[1].N, 0)
	if times > maxComputed || times*int64(utf8.RuneCountInString(args[0].S)) > maxComputed {
		return tooLarge
	}
	return Text(strings.Repeat(args[0].S, int(times)))
}

// pad cuts s to a length, or fills it up to that length.
func pad(s string, length int64, fill string, before bool) Value {
	missing := length - int64(utf8.RuneCountInString(s))
	switch {
	case length > maxComputed:
		return tooLarge
	case missing <= 0 || fill == "":
		return Text(s[:offset(s, length)])
	}
	fill = strings.Repeat(fill, int(missing)/utf8.RuneCountInString(fill)+1)
	if fill = fill[:offset(fill, missing)]; before {
		return Text(fill + s)
	}
	return Text(s + fill)
}

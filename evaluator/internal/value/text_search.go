package value

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// Functions that look for one string in another. They compare bytes, so they refuse a nondeterministic collation.
func init() {
	declare(
		builtin{name: "strpos", takes: twoTexts, gives: IntType, apply: position, differsFrom: inRawBytes, citextOverload: true, specialize: needsEquality},
		builtin{name: "position", takes: twoTexts, gives: IntType, apply: position, differsFrom: inRawBytes, specialize: needsEquality},
		builtin{name: "replace", takes: threeTexts, gives: TextType, apply: replace, citextOverload: true, specialize: needsEquality},
		builtin{name: "translate", takes: threeTexts, gives: TextType, apply: translate, differsFrom: inRawBytes, citextOverload: true},
		builtin{
			name: "split_part", takes: []Type{TextType, TextType, IntType}, gives: TextType, fallible: true, apply: splitPart,
			given: safeWhen(2, func(n Value) bool { return n.N != 0 }), citextOverload: true, specialize: needsEquality,
		},
		builtin{
			name: "overlay", takes: []Type{TextType, TextType, IntType, IntType}, optional: 1, gives: TextType, fallible: true,
			apply: overlay, differsFrom: inRawBytes,
		},
		// Case matters to StrContains even on citext.
		builtin{
			policyNames: []string{"StrContains", "СтрСодержит"}, usage: "two strings", match: twoStrings, gives: BoolType,
			apply:      func(args []Value) Value { return Bool(strings.Contains(asText(args[0]), asText(args[1]))) },
			sql:        func(args []string) string { return "(strpos(" + args[0] + "::text, " + args[1] + "::text) > 0)" },
			specialize: func(f *Func) error { return f.Parameters[0].as(text).Equatable() },
		},
	)
	for name, set := range map[string]bool{"string_to_array": false, "string_to_table": true} {
		declare(builtin{
			name: name, takes: threeTexts, optional: 1, gives: textArrayType, set: set, calledOnNull: true,
			apply: splitToArray, differsFrom: inRawBytes, specialize: needsEquality,
		})
	}
	declareAs([]string{"starts_with", "^@"}, builtin{
		takes: twoTexts, gives: BoolType, specialize: needsEquality,
		apply: func(args []Value) Value { return Bool(strings.HasPrefix(args[0].S, args[1].S)) },
	})
}

// needsEquality refuses a call whose first parameter has no equality that can be matched.
func needsEquality(f *Func) error { return f.Parameters[0].Equatable() }

var twoStrings = two(func(a, b Type) (Type, Type, bool) {
	return a.orElse(TextType), b.orElse(TextType), a.isString() && b.isString()
})

func position(args []Value) Value {
	before, _, found := strings.Cut(args[0].S, args[1].S)
	if !found {
		return Int(0)
	}
	return Int(int64(utf8.RuneCountInString(before)) + 1)
}

func replace(args []Value) Value {
	if args[1].S == "" {
		return args[0]
	}
	return Text(strings.ReplaceAll(args[0].S, args[1].S, args[2].S))
}

// overlay puts the second string in place of some characters of the first, by default as many as it has itself.
func overlay(args []Value) Value {
	s, start, count := args[0].S, args[2].N, int64(utf8.RuneCountInString(args[1].S))
	if len(args) == 4 {
		count = args[3].N
	}
	switch {
	case start < 1:
		return Error("negative substring length not allowed")
	case !IntType.holds(start + count):
		return IntType.outOfRange()
	}
	return Text(s[:offset(s, start-1)] + args[1].S + s[offset(s, start+count-1):])
}

func translate(args []Value) Value {
	from, to := []rune(args[1].S), []rune(args[2].S)
	return Text(strings.Map(func(r rune) rune {
		switch at := slices.Index(from, r); {
		case at < 0:
			return r
		case at < len(to):
			return to[at]
		default:
			return -1
		}
	}, args[0].S))
}

// split is strings.Split, except that an empty separator splits nothing.
func split(s, separator string) []string {
	if separator == "" {
		return []string{s}
	}
	return strings.Split(s, separator)
}

func splitPart(args []Value) Value {
	fields, n := split(args[0].S, args[1].S), int(args[2].N)
	switch {
	case n == 0:
		return Error("field position must not be zero")
	case n < 0:
		n += len(fields) + 1
	}
	if n < 1 || n > len(fields) {
		return Text("")
	}
	return Text(fields[n-1])
}

// splitToArray splits into characters when the separator is NULL. A field that equals the third argument becomes NULL.
func splitToArray(args []Value) Value {
	var fields []string
	switch {
	case args[0].IsNull():
		return Value{}
	case args[1].IsNull():
		fields = strings.Split(args[0].S, "")
	case args[0].S != "":
		fields = split(args[0].S, args[1].S)
	}
	values := make([]Value, len(fields))
	for i, field := range fields {
		if len(args) < 3 || args[2] != Text(field) {
			values[i] = Text(field)
		}
	}
	return List(values)
}

package value

import "strings"

func init() {
	declare(
		builtin{
			policyNames: []string{"+"}, usage: "two strings", match: twoStrings, gives: TextType, sql: callSQL("||"),
			apply: func(args []Value) Value { return Text(asText(args[0]) + asText(args[1])) },
		},
		// Case matters to StrContains even on citext.
		builtin{
			policyNames: []string{"StrContains", "СтрСодержит"}, usage: "two strings", match: twoStrings, gives: BoolType,
			apply:      func(args []Value) Value { return Bool(strings.Contains(asText(args[0]), asText(args[1]))) },
			sql:        func(args []string) string { return "(strpos(" + args[0] + "::text, " + args[1] + "::text) > 0)" },
			specialize: func(f *Func) error { return f.Parameters[0].as(text).Equatable() },
		},
	)
}

func (t Type) isString() bool { return t.IsText() || t.class == unknown }

var twoStrings = two(func(a, b Type) (Type, Type, bool) {
	return a.orElse(TextType), b.orElse(TextType), a.isString() && b.isString()
})

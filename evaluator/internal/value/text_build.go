package value

import (
	"fmt"
	"slices"
	"strings"
)

// Functions that join values of any type into a string.
func init() {
	for _, operands := range [][]Type{twoTexts, {TextType, anyScalar}, {anyScalar, TextType}} {
		declare(builtin{name: "||", takes: operands, gives: TextType, specialize: joinTwo})
	}
	declare(
		builtin{
			policyNames: []string{"+"}, usage: "two strings", match: twoStrings, gives: TextType, sql: callSQL("||"),
			apply: func(args []Value) Value { return Text(asText(args[0]) + asText(args[1])) },
		},
		builtin{name: "concat", takes: []Type{anyValue}, variadic: true, gives: TextType, calledOnNull: true, specialize: printing(concat)},
		builtin{name: "concat_ws", takes: []Type{TextType, anyValue}, variadic: true, gives: TextType, calledOnNull: true, specialize: printing(concatSeparated)},
		builtin{
			name: "format", takes: []Type{TextType, anyValue}, optional: 1, variadic: true, gives: TextType, calledOnNull: true, fallible: true,
			specialize: printing(format), given: checkFormat,
		},
	)
}

// needsPrinting refuses a call that would print a timestamptz in an unknown zone.
func needsPrinting(f *Func) error {
	if slices.ContainsFunc(f.Parameters, func(t Type) bool { return t.scalar().class == timestamptz && !t.utc }) {
		return zoneError("the text of a timestamptz")
	}
	return nil
}

// joinTwo is ||, which casts its operands to text.
func joinTwo(f *Func) error {
	a, b := f.Parameters[0], f.Parameters[1]
	f.Apply = func(args []Value) Value {
		return Text(a.castToText(args[0], TextType) + b.castToText(args[1], TextType))
	}
	return needsPrinting(f)
}

// printing specializes a function that sees each argument as PostgreSQL prints it. That is not always its cast to text: true prints as t.
func printing(apply func(printed []Value) Value) func(*Func) error {
	return func(f *Func) error {
		types := f.Parameters
		f.Apply = func(args []Value) Value {
			printed := make([]Value, len(args))
			for i, arg := range args {
				if !arg.IsNull() {
					printed[i] = Text(types[i].Format(arg))
				}
			}
			return apply(printed)
		}
		return needsPrinting(f)
	}
}

// joined leaves out the NULLs.
func joined(texts []Value, separator string) Value {
	var present []string
	for _, v := range texts {
		if !v.IsNull() {
			present = append(present, v.S)
		}
	}
	return Text(strings.Join(present, separator))
}

func concat(printed []Value) Value { return joined(printed, "") }

func concatSeparated(printed []Value) Value {
	if printed[0].IsNull() {
		return Value{}
	}
	return joined(printed[1:], printed[0].S)
}

// format knows %s and %%. The other specifiers are for building SQL.
func format(printed []Value) Value {
	if printed[0].IsNull() {
		return Value{}
	}
	var result strings.Builder
	for template, args := printed[0].S, printed[1:]; ; template = template[1:] {
		plain, rest, found := strings.Cut(template, "%")
		result.WriteString(plain)
		switch template = rest; {
		case !found:
			return Text(result.String())
		case strings.HasPrefix(template, "%"):
			result.WriteByte('%')
		case !strings.HasPrefix(template, "s"):
			return Error(fmt.Sprintf("the format %s%s; use only %%s and %%%%", excerpt(printed[0].S), inexact))
		case len(args) == 0:
			return Error("too few arguments for format()")
		default:
			result.WriteString(args[0].S)
			args = args[1:]
		}
	}
}

func checkFormat(f *Func, constants []Value) error {
	if constants[0].IsNull() {
		return nil
	}
	f.cannotFail()
	return format(constants).asError()
}

package value

import (
	"slices"
	"strconv"
	"strings"
)

// Functions that take a json or a jsonb apart. Each has a form that gives JSON, and one that gives text.
func init() {
	for _, t := range []Type{JSONBType, jsonType} {
		prefix := t.SQL() + "_"
		t.declareAccessors(t, t.jsonValue, "->", "#>", "")
		t.declareAccessors(TextType, jsonView.text, "->>", "#>>", "_text")
		declare(
			builtin{name: prefix + "typeof", takes: []Type{t}, gives: TextType, apply: jsonTypeName},
			builtin{name: prefix + "array_length", takes: []Type{t}, gives: IntType, fallible: true, apply: func(args []Value) Value {
				return args[0].view().require(jsonArray, func(j jsonView) Value { return Int(j.length()) })
			}},
			t.reader(builtin{name: prefix + "object_keys", takes: []Type{t}, gives: textArrayType, set: true, fallible: true, apply: objectKeys}),
		)
	}
}

// declareAccessors declares the functions that give parts of t, which present turns into values of the type result.
func (t Type) declareAccessors(result Type, present func(jsonView) Value, fieldSymbol, pathSymbol, suffix string) {
	for _, key := range []Type{TextType, IntType} {
		declare(t.reader(builtin{
			name: fieldSymbol, takes: []Type{t, key}, gives: result,
			apply: func(args []Value) Value { return present(args[0].field(args[1])) },
		}))
	}
	elements := builtin{
		name: t.SQL() + "_array_elements" + suffix, takes: []Type{t}, gives: result.array(), set: true, fallible: true,
		apply: func(args []Value) Value {
			return args[0].view().require(jsonArray, func(j jsonView) Value {
				var rows []Value
				for item := range j.items() {
					rows = append(rows, present(item))
				}
				return List(rows)
			})
		},
	}
	if result.class == text {
		elements = t.reader(elements)
	}
	declare(
		elements,
		t.reader(builtin{
			name: pathSymbol, takes: []Type{t, textArrayType}, gives: result,
			apply: func(args []Value) Value {
				path, whole := args[1].Elements(), args[0].view()
				if len(path) == 0 && len(whole) != len(args[0].S) {
					return Error("an empty path into a json with spaces around it" + inexact)
				}
				return present(whole.follow(path))
			},
		}),
		t.reader(builtin{
			name: t.SQL() + "_extract_path" + suffix, takes: []Type{t, TextType}, variadic: true, gives: result,
			apply: func(args []Value) Value { return present(args[0].view().follow(args[1:])) },
		}),
	)
}

// reader adapts a function that decodes the strings of its first argument, which fails for some values of the type json.
func (t Type) reader(b builtin) builtin {
	if apply := b.apply; t.class == jsonText {
		b.fallible, b.apply = true, func(args []Value) Value {
			if err := args[0].view().badEscape(); err != nil {
				return Error("the json " + excerpt(args[0].S) + inexact + ": " + err.Error())
			}
			return apply(args)
		}
	}
	return b
}

var jsonKindNames = [...]string{jsonNull: "null", jsonString: "string", jsonNumber: "number", jsonBool: "boolean", jsonArray: "array", jsonObject: "object"}

func jsonTypeName(args []Value) Value { return Text(jsonKindNames[args[0].view().kind()]) }

// require applies f to JSON of the right kind, and is an error for any other.
func (j jsonView) require(kind jsonKind, f func(jsonView) Value) Value {
	if j.kind() != kind {
		return Error(excerpt(string(j)) + " is not a JSON " + jsonKindNames[kind])
	}
	return f(j)
}

func objectKeys(args []Value) Value {
	return args[0].view().require(jsonObject, func(jsonView) Value { return List(topKeys(args[0])) })
}

// field is the operator ->, whose key is an object's key or an array's index.
func (v Value) field(key Value) jsonView {
	switch j := v.view(); {
	case key.Kind != KindInt:
		return j.member(asText(key))
	case v.Kind == KindJSON && j.kind() < jsonArray:
		return ("[" + j + "]").item(key.N) // A jsonb keeps a lone scalar as an array of one.
	default:
		return j.item(key.N)
	}
}

// follow is the operator #>. A step into an array must read as an integer.
func (j jsonView) follow(path []Value) jsonView {
	if slices.ContainsFunc(path, Value.IsNull) {
		return ""
	}
	for _, step := range path {
		if j.kind() != jsonArray {
			j = j.member(step.S)
		} else if index, err := strconv.ParseInt(strings.TrimLeft(step.S, spaces), 10, 32); err == nil {
			j = j.item(index)
		} else {
			return ""
		}
	}
	return j
}

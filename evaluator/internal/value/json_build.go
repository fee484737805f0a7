package value

import (
	"errors"
	"slices"
	"strings"
)

// Functions that make JSON. Each writes the text that its json form gives. The jsonb form then reads that text.
func init() {
	for _, t := range []Type{JSONBType, jsonType} {
		declare(
			builtin{name: "to_" + t.SQL(), takes: []Type{anyValue}, gives: t, specialize: building(func(items []string) string { return items[0] })},
			builtin{
				name: t.SQL() + "_build_array", takes: []Type{anyValue}, optional: 1, variadic: true, gives: t, calledOnNull: true,
				specialize: building(func(items []string) string { return "[" + strings.Join(items, ", ") + "]" }),
			},
			builtin{name: t.SQL() + "_build_object", takes: []Type{anyValue}, optional: 1, variadic: true, gives: t, calledOnNull: true, specialize: buildObject},
		)
	}
	declare(
		builtin{name: "||", takes: []Type{JSONBType, JSONBType}, gives: JSONBType, apply: concatenateDocuments},
		builtin{name: "-", takes: []Type{JSONBType, TextType}, gives: JSONBType, fallible: true, apply: func(args []Value) Value { return withoutKeys(args[0], args[1:]) }},
		builtin{name: "-", takes: []Type{JSONBType, textArrayType}, gives: JSONBType, fallible: true, apply: func(args []Value) Value {
			if len(args[1].array().lengths) > 1 {
				return notOneDimension
			}
			return withoutKeys(args[0], args[1].Elements())
		}},
	)
}

// toJSON writes a value of type t as to_json does.
func (t Type) toJSON(v Value) string {
	switch {
	case v.IsNull():
		return "null"
	case t.class == array:
		a := v.array()
		items := []string{}
		for _, element := range a.elements {
			items = append(items, t.Element().toJSON(element))
		}
		for _, length := range slices.Backward(a.lengths) {
			var lists []string
			for list := range slices.Chunk(items, length) {
				lists = append(lists, "["+strings.Join(list, ",")+"]")
			}
			items = lists
		}
		return append(items, "[]")[0]
	case t.class == boolean:
		return t.castToText(v, TextType)
	}
	printed := t.Format(v)
	_, nonFinite := readNonFinite(printed)
	switch {
	case t.class == jsonb || t.class == jsonText || t.IsNumber() && !nonFinite:
		return printed
	case t.class == timestamp || t.class == timestamptz:
		printed = strings.Replace(strings.Replace(printed, " ", "T", 1), "+00", "+00:00", 1)
	}
	return string(printJSONString(nil, printed))
}

// building specializes a function that joins the JSON of its arguments.
func building(join func(items []string) string) func(*Func) error {
	return func(f *Func) error {
		types, result := f.Parameters, f.Result
		// A json may hold what a jsonb cannot.
		f.Fallible = result.class == jsonb && slices.ContainsFunc(types, func(t Type) bool { return t.scalar().class == jsonText })
		f.Apply = func(args []Value) Value {
			items := make([]string, len(args))
			for i, arg := range args {
				items[i] = types[i].toJSON(arg)
			}
			if result.class == jsonText {
				return Text(join(items))
			}
			return orError(result.read(join(items)))
		}
		return needsPrinting(f)
	}
}

func buildObject(f *Func) error {
	if len(f.Parameters)%2 != 0 {
		return errors.New("a JSON object is built from an even number of arguments: a key, then its value")
	}
	for pair := range slices.Chunk(f.Parameters, 2) {
		if key := pair[0]; key.class == array || key.class == jsonb || key.class == jsonText {
			return errors.New("the key of a JSON object must be a scalar, not " + key.SQL())
		}
	}
	err := building(func(items []string) string {
		var members []string
		for pair := range slices.Chunk(items, 2) {
			if pair[0][0] != '"' {
				pair[0] = `"` + pair[0] + `"`
			}
			members = append(members, pair[0]+" : "+pair[1])
		}
		return "{" + strings.Join(members, ", ") + "}"
	})(f)
	hasNullKey := func(args []Value) bool {
		return slices.ContainsFunc(slices.Collect(slices.Chunk(args, 2)), func(pair []Value) bool { return pair[0].IsNull() })
	}
	build, valuesCanFail := f.Apply, f.Fallible
	f.Fallible = len(f.Parameters) > 0
	f.Apply = func(args []Value) Value {
		if hasNullKey(args) {
			return Error("the key of a JSON object must not be NULL")
		}
		return build(args)
	}
	f.given = func(f *Func, constants []Value) error {
		if !valuesCanFail && !hasNullKey(constants) {
			f.cannotFail()
		}
		return nil
	}
	return err
}

// concatenateDocuments merges two objects. Anything else is joined as arrays.
func concatenateDocuments(args []Value) Value {
	kind, open, end := jsonArray, "[", "]"
	if args[0].view().kind() == jsonObject && args[1].view().kind() == jsonObject {
		kind, open, end = jsonObject, "{", "}"
	}
	var parts []string
	for _, arg := range args {
		part := arg.S
		if arg.view().kind() == kind {
			part = part[1 : len(part)-1]
		}
		if part != "" {
			parts = append(parts, part)
		}
	}
	return orError(JSONBType.read(open + strings.Join(parts, ", ") + end))
}

// withoutKeys drops members of an object, or strings of an array.
func withoutKeys(v Value, keys []Value) Value {
	d := v.document()
	if d.kind < jsonArray {
		return Error("cannot delete from the scalar " + excerpt(v.S))
	}
	kept := document{kind: d.kind}
	for i, item := range d.items {
		switch {
		case d.kind == jsonObject && !slices.Contains(keys, Text(d.keys[i])):
			kept.keys, kept.items = append(kept.keys, d.keys[i]), append(kept.items, item)
		case d.kind == jsonArray && (item.kind != jsonString || !slices.Contains(keys, item.scalar)):
			kept.items = append(kept.items, item)
		}
	}
	return JSONBType.jsonValue(jsonView(kept.print(nil)))
}

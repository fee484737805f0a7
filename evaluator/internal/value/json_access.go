package value

func init() {
	for _, key := range []Type{TextType, IntType} {
		declare(builtin{
			name: "->>", takes: []Type{JSONBType, key}, gives: TextType,
			apply: func(args []Value) Value { return args[0].field(args[1]).text() },
		})
	}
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

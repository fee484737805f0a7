package value

import (
	"cmp"
	"slices"
	"strings"
)

// The tests of jsonb that an inverted index can serve.
func init() {
	declareContainment(builtin{takes: []Type{JSONBType, JSONBType}, apply: documentContains}, containerTerms(leafTerms), rarestLeafTerm)
	declareAs([]string{"?", "jsonb_exists"}, builtin{
		takes: []Type{JSONBType, TextType}, gives: BoolType,
		apply: func(args []Value) Value { return Bool(slices.Contains(topKeys(args[0]), args[1])) },
		terms: &Terms{Exact: true, Of: [2]func(Value) []Value{topKeys, func(key Value) []Value { return []Value{key} }}},
	})
	declareAs([]string{"?|", "jsonb_exists_any"}, builtin{
		takes: []Type{JSONBType, textArrayType}, gives: BoolType,
		apply: func(args []Value) Value { return Bool(slices.ContainsFunc(topKeys(args[0]), membership(args[1]))) },
		terms: &Terms{Exact: true, Of: [2]func(Value) []Value{topKeys, elementKeys}},
	})
	declareAs([]string{"?&", "jsonb_exists_all"}, builtin{
		takes: []Type{JSONBType, textArrayType}, gives: BoolType,
		apply: func(args []Value) Value {
			return containsAll([]Value{List(topKeys(args[0])), List(elementKeys(args[1]))})
		},
		terms: &Terms{Of: [2]func(Value) []Value{containerTerms(topKeys), memberTerm}},
	})
}

// topKeys returns the strings that ? finds: an object's keys, the strings in an array, or a lone string.
func topKeys(v Value) (keys []Value) {
	j := v.view()
	if j.kind() == jsonString {
		return []Value{j.text()}
	}
	for key := range j.members() {
		keys = append(keys, Text(key))
	}
	for item := range j.items() {
		if item.kind() == jsonString {
			keys = append(keys, item.text())
		}
	}
	return keys
}

// documentContains works on Keys, in which equal scalars have the same text.
func documentContains(args []Value) Value {
	container, content := args[0].Key().view(), args[1].Key().view()
	if container.kind() == jsonArray && content.kind() < jsonArray {
		content = "[" + content + "]" // Only at the top does an array contain a bare scalar.
	}
	return Bool(container.contains(content))
}

func (j jsonView) contains(content jsonView) bool {
	if j.kind() != content.kind() || j.kind() < jsonArray {
		return j == content
	}
	for key, member := range content.members() {
		if !j.member(key).contains(member) {
			return false
		}
	}
	for wanted := range content.items() {
		if !j.hasItemContaining(wanted) {
			return false
		}
	}
	return true
}

func (j jsonView) hasItemContaining(content jsonView) bool {
	for item := range j.items() {
		if item.contains(content) {
			return true
		}
	}
	return false
}

// leafTerms gives a term for each scalar, with the keys that lead to it, as the operator class jsonb_path_ops does.
// {"a": [1, {"b": true}]} has the terms a:1 and a:b:true. A container has every term of its content.
func leafTerms(v Value) []Value { return v.Key().view().appendLeaves(nil, "") }

func (j jsonView) appendLeaves(terms []Value, path string) []Value {
	if j.kind() < jsonArray {
		return append(terms, Text(path+string(j)))
	}
	for key, member := range j.members() {
		terms = member.appendLeaves(terms, path+key+":")
	}
	for item := range j.items() {
		terms = item.appendLeaves(terms, path)
	}
	return terms
}

// rarestLeafTerm guesses which term of the content has the fewest containers. Any one would find them all.
// A scalar with a digit or an @ is likely to name someone, and a long one is likely to be rare.
func rarestLeafTerm(content Value) []Value {
	terms := leafTerms(content)
	if terms == nil {
		return []Value{emptyTerm}
	}
	names := func(term Value) int64 { return Bool(strings.ContainsAny(term.S, "0123456789@")).N }
	return []Value{slices.MaxFunc(terms, func(a, b Value) int {
		return cmp.Or(cmp.Compare(names(a), names(b)), cmp.Compare(len(a.S), len(b.S)))
	})}
}

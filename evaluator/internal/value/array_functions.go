package value

import (
	"math"
	"slices"
)

// Functions of arrays. Those that compare elements go by their Keys.
func init() {
	declareAs([]string{"||", "array_cat"}, builtin{
		takes: []Type{compatibleArray, compatibleArray}, gives: compatibleArray, calledOnNull: true, fallible: true, apply: concatenateArrays,
	})
	declareAs([]string{"||", "array_append"}, builtin{
		takes: []Type{compatibleArray, compatible}, gives: compatibleArray, calledOnNull: true, fallible: true,
		apply: func(args []Value) Value { return extended(args[0], args[1], false) },
	})
	declareAs([]string{"||", "array_prepend"}, builtin{
		takes: []Type{compatible, compatibleArray}, gives: compatibleArray, calledOnNull: true, fallible: true,
		apply: func(args []Value) Value { return extended(args[1], args[0], true) },
	})
	list, twoLists := []Type{anyArray}, []Type{anyArray, anyArray}
	declareContainment(builtin{takes: twoLists, apply: containsAll, specialize: needsEquality}, containerTerms(elementKeys), memberTerm)
	declare(
		builtin{
			name: "&&", takes: twoLists, gives: BoolType, apply: overlaps, specialize: needsEquality,
			terms: &Terms{Exact: true, Of: [2]func(Value) []Value{elementKeys, elementKeys}},
		},
		builtin{name: "unnest", takes: list, gives: anyArray, set: true, apply: func(args []Value) Value { return List(args[0].Elements()) }},
		builtin{name: "cardinality", takes: list, gives: IntType, apply: cardinality},
		builtin{name: "array_ndims", takes: list, gives: IntType, apply: dimensions},
		builtin{
			name: "array_position", takes: []Type{compatibleArray, compatible}, gives: IntType, calledOnNull: true, fallible: true,
			apply: arrayPosition, specialize: needsEquality,
		},
		builtin{
			name: "array_remove", takes: []Type{compatibleArray, compatible}, gives: compatibleArray, calledOnNull: true, fallible: true,
			apply: arrayRemove, specialize: needsEquality,
		},
		builtin{name: "array_to_string", takes: []Type{anyArray, TextType, TextType}, optional: 1, gives: TextType, calledOnNull: true, specialize: arrayToString},
	)
	declare(builtin{name: "generate_subscripts", takes: []Type{anyArray, IntType}, gives: IntType.array(), set: true, apply: subscripts})
	declareBound("array_length", func(_, length int) int { return length })
	declareBound("array_lower", func(lower, _ int) int { return lower })
	declareBound("array_upper", func(lower, length int) int { return lower + length - 1 })
}

func containsNull(values []Value) bool { return slices.ContainsFunc(values, Value.IsNull) }

func cardinality(args []Value) Value {
	_, count := args[0].readElements()
	return Int(int64(count))
}

func dimensions(args []Value) Value {
	r := arrayReader(args[0].S)
	if n := r.number(); n > 0 {
		return Int(n)
	}
	return Value{}
}

func subscripts(args []Value) Value {
	var rows []Value
	if a, at := args[0].array(), int(args[1].N)-1; 0 <= at && at < len(a.lengths) {
		for i := range a.lengths[at] {
			rows = append(rows, Int(int64(a.lowerBounds[at]+i)))
		}
	}
	return List(rows)
}

func declareBound(name string, bound func(lower, length int) int) {
	declare(builtin{name: name, takes: []Type{anyArray, IntType}, gives: IntType, apply: func(args []Value) Value {
		a, at := args[0].array(), int(args[1].N)-1
		if at < 0 || at >= len(a.lengths) {
			return Value{}
		}
		return Int(int64(bound(a.lowerBounds[at], a.lengths[at])))
	}})
}

// elementKeys leaves out the NULLs, which equal nothing.
func elementKeys(list Value) []Value {
	keys := slices.DeleteFunc(list.Elements(), Value.IsNull)
	for i, element := range keys {
		keys[i] = element.Key()
	}
	return keys
}

// membership returns a test for the Keys of a list's elements. A long list is hashed, so that comparing two is not quadratic.
func membership(list Value) func(key Value) bool {
	const longList = 32
	keys := elementKeys(list)
	if len(keys) < longList {
		return func(key Value) bool { return slices.Contains(keys, key) }
	}
	set := make(map[Value]bool, len(keys))
	for _, key := range keys {
		set[key] = true
	}
	return func(key Value) bool { return set[key] }
}

func overlaps(args []Value) Value {
	return Bool(slices.ContainsFunc(elementKeys(args[0]), membership(args[1])))
}

func containsAll(args []Value) Value {
	holds := membership(args[0])
	return Bool(!slices.ContainsFunc(args[1].Elements(), func(element Value) bool { return !holds(element.Key()) }))
}

// declareContainment declares @> and <@. contains takes the container first.
func declareContainment(contains builtin, ofContainer, ofContent func(Value) []Value) {
	contains.name, contains.gives, contains.terms = "@>", BoolType, &Terms{Of: [2]func(Value) []Value{ofContainer, ofContent}}
	within := contains
	within.name, within.terms = "<@", &Terms{Of: [2]func(Value) []Value{ofContent, ofContainer}}
	within.apply = func(args []Value) Value { return contains.apply([]Value{args[1], args[0]}) }
	declare(contains, within)
}

// emptyTerm is the term of empty content. Every container has it, since every container contains that. No element is an array, so none equals it.
var emptyTerm = Value{Kind: KindArray}

func containerTerms(members func(Value) []Value) func(Value) []Value {
	return func(container Value) []Value { return append(members(container), emptyTerm) }
}

// memberTerm gives one term of a list that must be contained whole. Any one finds all its containers.
func memberTerm(list Value) []Value { return append(elementKeys(list), emptyTerm)[:1] }

var notOneDimension = Error("the array must be empty or have one dimension")

// checked is value for an array that has grown, whose upper bound may no longer be an integer.
func (a elements) checked() Value {
	if a.lowerBounds[0]+a.lengths[0] > math.MaxInt32 {
		return Error("an array whose bounds are the limits of integer" + inexact)
	}
	return a.value()
}

// extended adds an element at one end, and keeps the lower bound. A NULL list counts as an empty one.
func extended(list, element Value, inFront bool) Value {
	if list.IsNull() || list == List(nil) {
		return List([]Value{element})
	}
	a := list.array()
	switch {
	case len(a.lengths) > 1:
		return notOneDimension
	case inFront && a.lowerBounds[0] == math.MinInt32:
		return IntType.outOfRange()
	case inFront:
		a.elements = slices.Insert(a.elements, 0, element)
	default:
		a.elements = append(a.elements, element)
	}
	a.lengths[0]++
	return a.checked()
}

// concatenateArrays joins along the first dimension. An array with one dimension fewer is added as one part.
func concatenateArrays(args []Value) Value {
	switch empty := List(nil); {
	case args[1].IsNull() || args[1] == empty && !args[0].IsNull():
		return args[0]
	case args[0].IsNull() || args[0] == empty:
		return args[1]
	}
	outer, inner := args[0].array(), args[1].array()
	all := slices.Concat(outer.elements, inner.elements)
	if len(outer.lengths) < len(inner.lengths) {
		outer, inner = inner, outer
	}
	added := 1
	if len(outer.lengths) == len(inner.lengths) {
		added, inner.lengths, inner.lowerBounds = inner.lengths[0], inner.lengths[1:], inner.lowerBounds[1:]
	}
	if !slices.Equal(outer.lengths[1:], inner.lengths) || !slices.Equal(outer.lowerBounds[1:], inner.lowerBounds) {
		return Error("cannot concatenate incompatible arrays")
	}
	outer.lengths[0] += added
	outer.elements = all
	return outer.checked()
}

// searchList gives a list of one dimension to search, with a test for the wanted element, which may be NULL.
func searchList(args []Value, search func(a elements, isWanted func(Value) bool) Value) Value {
	if args[0].IsNull() {
		return Value{}
	}
	a, wanted := args[0].array(), args[1].Key()
	if len(a.lengths) > 1 {
		return notOneDimension
	}
	return search(a, func(element Value) bool { return element.Key() == wanted })
}

func arrayPosition(args []Value) Value {
	return searchList(args, func(a elements, isWanted func(Value) bool) Value {
		if at := slices.IndexFunc(a.elements, isWanted); at >= 0 {
			return Int(int64(a.lowerBounds[0] + at))
		}
		return Value{}
	})
}

func arrayRemove(args []Value) Value {
	return searchList(args, func(a elements, isWanted func(Value) bool) Value {
		if a.elements = slices.DeleteFunc(a.elements, isWanted); len(a.elements) == 0 {
			return List(nil)
		}
		a.lengths[0] = len(a.elements)
		return a.value()
	})
}

// arrayToString leaves out the NULL elements, unless the third argument stands in for them.
func arrayToString(f *Func) error {
	element := f.Parameters[0].Element()
	f.Apply = func(args []Value) Value {
		if containsNull(args[:2]) {
			return Value{}
		}
		printed := args[0].Elements()
		for i, v := range printed {
			if !v.IsNull() {
				printed[i] = Text(element.Format(v))
			} else if len(args) == 3 {
				printed[i] = args[2]
			}
		}
		return joined(printed, args[1].S)
	}
	return needsPrinting(f)
}

package value

import (
	"fmt"
	"slices"
	"strings"
)

// MakeArray returns ARRAY[…] for n elements of a type that ArrayOf accepts.
func MakeArray(element Type, n int) *Func {
	element = element.orElse(element.as(text)).bare()
	f := &Func{
		Name: "ARRAY of " + element.identity(), Parameters: slices.Repeat([]Type{element}, n), Result: element.array(),
		CalledOnNull: true, Apply: List,
	}
	f.SQL = func(args []string) string { return "(ARRAY[" + strings.Join(args, ", ") + "]::" + f.Result.SQL() + ")" }
	if element.class == array {
		f.Fallible, f.Apply = true, stackArrays
	}
	return f
}

// stackArrays joins arrays of one shape along a new first dimension. NULL counts as an empty array.
func stackArrays(parts []Value) Value {
	var shape elements
	var all []Value
	for i, part := range parts {
		var a elements
		if !part.IsNull() {
			a = part.array()
		}
		if i > 0 && (!slices.Equal(a.lengths, shape.lengths) || !slices.Equal(a.lowerBounds, shape.lowerBounds)) {
			return Error("multidimensional arrays must have array expressions with matching dimensions")
		}
		shape, all = a, append(all, a.elements...)
	}
	switch len(shape.lengths) {
	case 0:
		return List(nil)
	case maxDimensions:
		return Error(fmt.Sprintf("an array has at most %d dimensions", maxDimensions))
	}
	return elements{slices.Insert(shape.lengths, 0, len(parts)), slices.Insert(shape.lowerBounds, 0, 1), all}.value()
}

// Subscript returns list[i]. It is NULL outside the bounds, and for an array of several dimensions.
func Subscript(list Type) *Func {
	return &Func{
		Name: "element of " + list.identity(), Parameters: []Type{list, IntType}, Result: list.Element(),
		SQL: func(args []string) string { return "((" + args[0] + ")[" + args[1] + "])" },
		Apply: func(args []Value) Value {
			a := args[0].array()
			if len(a.lengths) != 1 {
				return Value{}
			}
			if at := int(args[1].N) - a.lowerBounds[0]; 0 <= at && at < len(a.elements) {
				return a.elements[at]
			}
			return Value{}
		},
	}
}

// Slice returns list[from:to]. For a bound that is left out, pass the least or the greatest integer.
func Slice(list Type) *Func {
	return &Func{
		Name: "slice of " + list.identity(), Parameters: []Type{list, IntType, IntType}, Result: list,
		SQL: func(args []string) string { return "((" + args[0] + ")[" + args[1] + ":" + args[2] + "])" },
		Apply: func(args []Value) Value {
			a := args[0].array()
			if len(a.lengths) == 0 {
				return args[0]
			}
			from, to := max(int(args[1].N)-a.lowerBounds[0], 0), min(int(args[2].N)-a.lowerBounds[0]+1, a.lengths[0])
			if from >= to {
				return List(nil)
			}
			stride := len(a.elements) / a.lengths[0]
			a.lengths[0] = to - from
			return elements{a.lengths, slices.Repeat([]int{1}, len(a.lengths)), a.elements[from*stride : to*stride]}.value()
		},
	}
}

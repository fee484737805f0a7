package plan

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// overElements makes "for some element of an array, body". Where body equates the element, or a function of it, with
// some value, it adds an Overlaps that says the same, so that an inverted index finds the arrays.
func overElements(slot *Slot, array, body *Node) *Node {
	source := strict(Unnest, nil, never, array)
	if body.Generates || source.isFalse() {
		return quantify(slot, source, body)
	}
	terms, outside := split(body, func(n *Node) bool { return n.Reads(slot) })
	if len(terms) > 0 && len(outside) > 0 {
		return and(and(outside...), overElements(slot, array, and(terms...)))
	}
	for i, term := range terms {
		if link := linkOf(term, slot); term.IsEquality() && link.Inner != nil && isFunctionOf(link.Inner, slot) {
			overlaps, fails := elementTests(link, array)
			if fails.isFalse() && len(terms) == 1 && !canFail(link.Outer) && !canFail(array) {
				return overlaps
			}
			return and(or(overlaps, fails), quantify(slot, source, body))
		}
		if term.isScan() && slices.ContainsFunc(term.Links, func(link Link) bool { return link.Outer != nil && link.Outer.Reads(slot) }) {
			// The element is compared with a row of a table. With that row outside, it is a value like any other.
			// Another quantifier beside it might have the same slot.
			if others := and(slices.Concat(terms[:i], terms[i+1:])...); !others.stateful {
				return quantify(term.Slot, scanAll, overElements(slot, array, and(others, and(term.Conditions()...))))
			}
		}
	}
	return quantify(slot, source, body)
}

// isFunctionOf reports whether n is made only of calls, constants and the slot's one column.
func isFunctionOf(n *Node, slot *Slot) bool {
	if n.Op == Call {
		return !slices.ContainsFunc(n.Args, func(arg *Node) bool { return !isFunctionOf(arg, slot) })
	}
	return n.Op == Const || n.Op == Read && n.Var.Slot == slot
}

// apply evaluates such a function.
func apply(n *Node, element value.Value) value.Value {
	if n.Op == Const {
		return n.Value
	}
	if n.Op == Read {
		return element
	}
	args := make([]value.Value, len(n.Args))
	for i, arg := range n.Args {
		args[i] = apply(arg, element)
	}
	return n.Func.Call(args)
}

// elementTests returns two formulas: that the link holds of some element, and that its function fails on some element.
func elementTests(link Link, array *Node) (overlaps, fails *Node) {
	function := link.Inner
	var name description
	function.walk(func(n *Node) {
		if name.number(int(n.Op), len(n.Args)); n.Op == Const {
			name.node(n)
		} else if n.Op == Call {
			name.text(n.Func.Name)
		}
	})
	matches := &value.Func{Name: "some element " + string(name.data), Terms: &value.Terms{Exact: true, Of: [2]func(value.Value) []value.Value{
		func(wanted value.Value) []value.Value { return []value.Value{wanted.Key()} },
		func(list value.Value) (keys []value.Value) {
			for _, element := range list.Elements() {
				if v := apply(function, element); !v.IsNull() && !v.IsError() {
					keys = append(keys, v.Key())
				}
			}
			return keys
		},
	}}}
	overlaps = strict(Overlaps, &Detail{Func: matches}, never, link.Outer, array)
	if !function.fallible {
		return overlaps, never
	}
	failing := &value.Func{Name: "fails on " + matches.Name, Apply: func(args []value.Value) value.Value {
		return value.Bool(slices.ContainsFunc(args[0].Elements(), func(element value.Value) bool { return apply(function, element).IsError() }))
	}}
	return overlaps, isValue(call(failing, array), true)
}

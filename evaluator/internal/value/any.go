package value

import (
	"fmt"
	"slices"
)

// Any returns x op ANY(list). It is strict, so it is NULL when x is, whereas PostgreSQL's is
// FALSE for an empty list even then: AND it with HasElements to get the same.
func Any(op Op, x, list Type) (*Func, error) {
	if list.class != array {
		if list.class == opaque {
			return nil, list.Equatable()
		}
		return nil, fmt.Errorf("ANY takes an array, not %s", list)
	}
	left, right, err := Coerce(op, x, list.Element())
	if err != nil {
		return nil, err
	}
	f := &Func{
		Name: fmt.Sprintf("%s %s ANY(%s)", x.SQL(), op, list.SQL()), Result: BoolType,
		Fallible: left != nil && left.Fallible || right != nil && right.Fallible,
		Apply: func(args []Value) Value {
			wanted := left.convert(args[0])
			if wanted.IsError() {
				return wanted
			}
			result := Bool(false)
			for _, element := range args[1].array().elements {
				switch element = right.convert(element); {
				case element.IsError():
					return element
				case element.IsNull():
					result = Value{}
				case op.Holds(wanted, element):
					return Bool(true)
				}
			}
			return result
		},
		SQL: func(args []string) string {
			// The cast keeps a subquery from being read as a list of rows.
			return fmt.Sprintf("(%s %s ANY(%s::%s))", args[0], op, args[1], list.SQL())
		},
	}
	if op == Eq && !f.Fallible {
		f.Terms = &Terms{Exact: true, Of: [2]func(Value) []Value{
			func(x Value) []Value { return []Value{left.convert(x).Key()} },
			func(list Value) (keys []Value) {
				for _, element := range list.array().elements {
					if !element.IsNull() {
						keys = append(keys, right.convert(element).Key())
					}
				}
				return keys
			},
		}, Undecided: &Func{
			Name: "holds NULL", Result: BoolType,
			Apply: func(args []Value) Value { return Bool(slices.ContainsFunc(args[0].array().elements, Value.IsNull)) },
		}}
	}
	return f, nil
}

// HasElements returns the test that an array is not empty.
func HasElements(list Type) *Func {
	return &Func{
		Name: "has elements " + list.SQL(), Result: BoolType,
		Apply: func(args []Value) Value { return Bool(len(args[0].array().elements) > 0) },
		SQL:   func(args []string) string { return "(cardinality(" + args[0] + ") > 0)" },
	}
}

package value

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

func (t Type) isString() bool { return t.IsText() || t.class == unknown }

// sharedText returns text under the collation in which two strings meet.
func sharedText(operator string, a, b Type) (shared Type, err error) {
	if !a.isString() || !b.isString() {
		return shared, fmt.Errorf("%s takes two strings, not %s and %s", operator, a, b)
	}
	shared = TextType
	shared.collation, err = sharedCollation(a, b)
	return shared, err
}

func concatenation(a, b Type) (*Func, error) {
	result, err := sharedText("+", a, b)
	if err != nil {
		return nil, err
	}
	return &Func{
		Name: "||", Result: result,
		Apply: func(args []Value) Value { return Text(asText(args[0]) + asText(args[1])) },
		SQL:   infix("||"),
	}, nil
}

// StrContains returns the test that a holds b. Case always matters.
func StrContains(a, b Type) (*Func, error) {
	shared, err := sharedText("StrContains", a, b)
	if err == nil {
		err = shared.Equatable()
	}
	if err != nil {
		return nil, err
	}
	return &Func{
		Name: "StrContains", Result: BoolType,
		Apply: func(args []Value) Value { return Bool(strings.Contains(asText(args[0]), asText(args[1]))) },
		SQL:   func(args []string) string { return "(strpos(" + args[0] + "::text, " + args[1] + "::text) > 0)" },
	}, nil
}

// Like returns PostgreSQL's LIKE: % and _ are wildcards, and a backslash escapes.
// It sees the padding of a char(n), and ignores case when the subject is citext.
func Like(subject, pattern Type) (*Func, error) {
	shared, err := sharedText("LIKE", subject, pattern)
	if err == nil {
		err = shared.Equatable()
	}
	if err != nil {
		return nil, err
	}
	name, lower := "LIKE", func(s string) string { return s }
	caseless := subject
	if subject.class == unknown {
		caseless = pattern
	}
	if caseless.class == citext {
		if err := caseless.Equatable(); err != nil {
			return nil, err
		}
		if !shared.collation.Default {
			return nil, fmt.Errorf("LIKE on citext folds case under the collation %q, which cannot be matched exactly; give the column the default collation", shared.collation.Name)
		}
		name, lower = "ILIKE", caseless.folding().lower
	}
	return &Func{
		Name: name, Result: BoolType, Fallible: true,
		Apply: func(args []Value) Value { return like(lower(args[0].S), lower(asText(args[1]))) },
		SQL:   infix("LIKE"),
	}, nil
}

// like goes back only to the last %, so its time is at most the product of the lengths.
func like(subject, pattern string) Value {
	if escapes := len(pattern) - len(strings.TrimRight(pattern, `\`)); escapes%2 == 1 {
		return Error("LIKE pattern must not end with escape character")
	}
	var retrySubject, retryPattern string
	canRetry := false
	for subject != "" {
		_, width := utf8.DecodeRuneInString(subject)
		literal := strings.TrimPrefix(pattern, `\`)
		switch {
		case strings.HasPrefix(pattern, "%"):
			pattern = pattern[1:]
			retrySubject, retryPattern, canRetry = subject, pattern, true
		case strings.HasPrefix(pattern, "_"):
			subject, pattern = subject[width:], pattern[1:]
		case strings.HasPrefix(literal, subject[:width]):
			subject, pattern = subject[width:], literal[width:]
		case canRetry:
			_, width = utf8.DecodeRuneInString(retrySubject)
			retrySubject = retrySubject[width:]
			subject, pattern = retrySubject, retryPattern
		default:
			return Bool(false)
		}
	}
	return Bool(strings.TrimLeft(pattern, "%") == "")
}

// JSONField returns ->>, by an object's key or an array's index.
func JSONField(document, key Type) (*Func, error) {
	if document.class != jsonb || !key.isString() && key.class != integer2 && key.class != integer4 {
		return nil, fmt.Errorf("->> takes a jsonb and a string or an integer, not %s and %s", document, key)
	}
	result := TextType
	var err error
	if result.collation, err = sharedCollation(document, key); err != nil {
		return nil, err
	}
	return &Func{
		Name: "->>", Result: result,
		Apply: func(args []Value) Value { return args[0].document().field(args[1]) },
		SQL:   infix("->>"),
	}, nil
}

// Any returns x op ANY(list). Like every Func it is NULL when x is, whereas PostgreSQL's is
// FALSE for an empty list even then: AND it with HasElements to get the same.
func Any(op Op, x, list Type) (*Func, error) {
	if list.class != array {
		if list.class == opaque {
			return nil, list.Equatable()
		}
		return nil, fmt.Errorf("ANY takes an array, not %s", list)
	}
	left, right, err := Coerce(op, x, list.element())
	if err != nil {
		return nil, err
	}
	return &Func{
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
	}, nil
}

// convert applies a conversion, which may be nil, to a value, which may be NULL.
func (f *Func) convert(v Value) Value {
	if f == nil || v.IsNull() {
		return v
	}
	return f.Apply([]Value{v})
}

// HasElements returns the test that an array is not empty.
func HasElements(list Type) *Func {
	return &Func{
		Name: "has elements " + list.SQL(), Result: BoolType,
		Apply: func(args []Value) Value { return Bool(len(args[0].array().elements) > 0) },
		SQL:   func(args []string) string { return "(cardinality(" + args[0] + ") > 0)" },
	}
}

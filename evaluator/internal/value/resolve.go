package value

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Polymorphic types stand only in declarations. They follow PostgreSQL's pseudo-types, whose names are beside them.
var (
	anyValue        = Type{class: opaque + 1} // "any"
	anyScalar       = Type{class: opaque + 2} // anynonarray
	anyArray        = Type{class: opaque + 3} // anyarray: all in one call have the same type
	compatible      = Type{class: opaque + 4} // anycompatible: all in one call are converted to their Common type
	compatibleArray = Type{class: opaque + 5} // anycompatiblearray: an array of that type
)

// candidate is an overload that has as many parameters as the call has arguments.
type candidate struct {
	*builtin
	// declared may hold polymorphic types, and parameters has what they stand for in this call.
	declared, parameters []Type
	result               Type
}

// Resolve picks the overload that PostgreSQL would call. A literal with no type yet has UnknownType.
func (b *Builtin) Resolve(args ...Type) (*Func, error) {
	if at := slices.IndexFunc(args, func(t Type) bool { return t.class == opaque }); at >= 0 {
		return nil, args[at].Equatable()
	}
	switch best := b.best(args); len(best) {
	case 0:
		return nil, fmt.Errorf("%s takes %s, not %s", b.Name, b.usage(), TypeList(args))
	case 1:
		return best[0].instantiate(args)
	default:
		return nil, fmt.Errorf("%s%s may mean %[1]s%[3]s or %[1]s%[4]s; say which with a cast", b.Name, TypeList(args), TypeList(best[0].parameters), TypeList(best[1].parameters))
	}
}

func (b *Builtin) best(args []Type) (best []candidate) {
	var candidates []candidate
	var declared [][]Type
	for _, overload := range b.overloads {
		if c, ok := overload.candidateFor(args); ok {
			candidates, declared = append(candidates, c), append(declared, c.declared)
		}
	}
	// An operator first tries to give an untyped literal the type of the other operand.
	isMixed := isOperator(b.Name) && len(args) == 2 && args[0].IsUnknown() != args[1].IsUnknown()
	takesKnownType := func(parameters []Type) bool {
		known := args[0].orElse(args[1])
		return parameters[0].Same(known) && parameters[1].Same(known)
	}
	if isMixed {
		if at := slices.IndexFunc(declared, takesKnownType); at >= 0 {
			return candidates[at : at+1]
		}
	}
	for _, at := range BestOverloads(declared, args) {
		best = append(best, candidates[at])
	}
	// It tries that again at the end for polymorphic operands, so that list || '{1}' joins two arrays.
	if isMixed {
		if at := slices.IndexFunc(best, func(c candidate) bool { return takesKnownType(c.parameters) }); at >= 0 {
			return best[at : at+1]
		}
	}
	return best
}

func (b *builtin) candidateFor(args []Type) (c candidate, ok bool) {
	c = candidate{builtin: b, result: b.gives}
	switch extra := len(args) - len(b.takes); {
	case b.match != nil:
		c.declared = b.match(args)
		c.parameters = slices.Clone(c.declared)
		return c, c.declared != nil
	case extra > 0 && b.variadic:
		c.declared = slices.Concat(b.takes, slices.Repeat(b.takes[len(b.takes)-1:], extra))
	case extra <= 0 && -extra <= b.optional:
		c.declared = b.takes[:len(args)]
	default:
		return c, false
	}
	element, ok := polymorphicElement(c.declared, args)
	actual := func(declared, arg Type) Type {
		switch declared {
		case anyValue, anyScalar:
			return arg.orElse(TextType)
		case anyArray, compatibleArray:
			return element.array()
		case compatible:
			return element
		default:
			return declared
		}
	}
	for i, arg := range args {
		c.parameters = append(c.parameters, actual(c.declared[i], arg))
	}
	c.result = actual(b.gives, UnknownType)
	return c, ok
}

// polymorphicElement finds the element type that a call's polymorphic parameters share, and reports whether there is one.
func polymorphicElement(declared, args []Type) (element Type, ok bool) {
	var known []Type
	for i, arg := range args {
		switch wantsArray := declared[i] == anyArray || declared[i] == compatibleArray; {
		case arg.IsUnknown():
		case wantsArray && arg.IsArray(), declared[i] == compatible && !arg.IsArray():
			known = append(known, arg.scalar())
		case wantsArray, arg.IsArray() && (declared[i] == compatible || declared[i] == anyScalar):
			return element, false
		}
	}
	if slices.Contains(declared, anyArray) && (known == nil || !known[0].Same(known[len(known)-1])) {
		return element, false
	}
	element, err := Common(known...)
	return element, err == nil
}

func (b *Builtin) usage() string {
	var usages []string
	for _, overload := range b.overloads {
		usages = append(usages, cmp.Or(overload.usage, overload.signature()))
	}
	return strings.Join(slices.Compact(usages), " or ")
}

// signature spells takes, as in (text, integer[, text]) or (text, any value…).
func (b *builtin) signature() string {
	var spelled strings.Builder
	for i, t := range b.takes {
		if i >= len(b.takes)-b.optional {
			spelled.WriteString("[")
		}
		if i > 0 {
			spelled.WriteString(", ")
		}
		if t.class > opaque {
			spelled.WriteString([...]string{"any value", "any scalar", "array", "element", "array"}[t.class-anyValue.class])
		} else {
			spelled.WriteString(t.SQL())
		}
	}
	if b.variadic {
		spelled.WriteString("…")
	}
	return "(" + spelled.String() + strings.Repeat("]", b.optional) + ")"
}

// TypeList spells the types of a call's arguments, as in (text, integer).
func TypeList(types []Type) string {
	names := make([]string, len(types))
	for i, t := range types {
		names[i] = t.SQL()
	}
	return "(" + strings.Join(names, ", ") + ")"
}

// instantiate makes the Func for one call. As in PostgreSQL, the arguments share one collation, and the result has it too.
func (c candidate) instantiate(args []Type) (*Func, error) {
	shared, utc, encoding := UnknownType, anyInUTC(args), inUTF8
	for _, arg := range args {
		encoding = max(encoding, arg.encoding)
		collation, err := sharedCollation(shared, arg)
		if err != nil {
			return nil, err
		}
		if arg.collatable() {
			shared = TextType
		}
		shared.collation = collation
	}
	name := c.name
	if name == "" {
		name = c.policyNames[0]
	}
	if c.zoned && !utc {
		return nil, zoneError(name + TypeList(c.parameters))
	}
	f := &Func{
		Parameters: c.parameters, Result: c.result, Fallible: c.fallible, CalledOnNull: c.calledOnNull, Set: c.set,
		Apply: c.apply, SQL: c.sql, Rising: c.rising, Terms: c.terms, given: c.given,
	}
	identities := make([]string, len(args))
	for i := range f.Parameters {
		parameter := &f.Parameters[i]
		parameter.collation, parameter.utc, parameter.encoding = shared.collation, utc, encoding
		if _, err := Convert(args[i], *parameter); err != nil {
			return nil, fmt.Errorf("%s takes %s here: %w", name, parameter.SQL(), err)
		}
		identities[i] = parameter.bare().identity()
	}
	f.Name = name + "(" + strings.Join(identities, ", ") + ")"
	switch {
	case f.SQL == nil && c.set:
		f.SQL = func(args []string) string { return "(ARRAY(SELECT " + callSQL(name)(args) + "))" }
	case f.SQL == nil:
		f.SQL = callSQL(name)
	}
	if c.citextOverload && slices.ContainsFunc(args, func(t Type) bool { return t.class == citext }) {
		return nil, fmt.Errorf("%s ignores case on citext in a way that%s; cast its arguments to text", name, inexact)
	}
	if c.specialize != nil {
		if err := c.specialize(f); err != nil {
			return nil, err
		}
	}
	if c.differsFrom != inUTF8 && encoding >= c.differsFrom {
		f.limitToASCII(name)
	}
	// Only a string hands on a collation other than the default.
	f.Result.collation, f.Result.utc = nil, utc
	if shared.collation != nil && (shared.collation.Default || f.Result.collatable()) {
		f.Result.collation = shared.collation
	}
	return f, nil
}

func zoneError(what string) error {
	return fmt.Errorf("%s depends on the session's time zone; name the zone with AT TIME ZONE or timezone()", what)
}

package value

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// Dialect is the language that a text is written in, which decides the names that it knows.
type Dialect uint8

const (
	// PostgreSQL is the language of the database's functions, views and policies. It knows pg_catalog's names only.
	PostgreSQL Dialect = iota
	// Policy is the language of the policy file. It knows 1C's names too, and ignores case.
	Policy
)

// builtin declares one overload of a function or an operator: its names, types, evaluation and SQL.
//
// Most set only name, takes, gives and apply:
//
//	declare(builtin{name: "reverse", takes: []Type{TextType}, gives: TextType, apply: reverse})
type builtin struct {
	// name is the function's name or the operator's symbol in pg_catalog. It is empty if only policies know it.
	name string
	// policyNames are the further names that it has in the policy file.
	policyNames []string

	// takes lists the parameters' types. An overload whose types vary sets match and usage instead.
	takes []Type
	// match returns the parameters' types for a call, or nil if the overload is not for these arguments.
	match func(args []Type) []Type
	// usage says in words what match accepts, for error messages.
	usage string

	gives        Type
	fallible     bool
	calledOnNull bool
	apply        func(args []Value) Value
	// sql is needed only where name(arguments) or the plain operator would be wrong.
	sql func(args []string) string
	// specialize completes a Func that depends on f.Parameters, such as on their collation, or says why it is refused.
	// If it picks among behaviours that the types' names do not tell apart, it must add that to f.Name.
	specialize func(f *Func) error
}

// aggregate declares an aggregate function of one argument.
type aggregate struct {
	name        string
	policyNames []string
	fold        func(argument Type) (*Fold, error)
}

// Builtin is everything that one name stands for: the overloads of a function or an operator, or an aggregate.
type Builtin struct {
	// Name is spelled as it was declared.
	Name string
	// TakesStar marks the aggregate that can be called as count(*).
	TakesStar bool
	overloads []*builtin
	fold      func(argument Type) (*Fold, error)
}

// registry holds each dialect's built-ins under their lower-case names. It changes only while the package is initialized.
var registry = [...]map[string]*Builtin{PostgreSQL: {}, Policy: {}}

// entries returns the registry's entries for a declaration's names, and makes those that are missing.
func entries(name string, policyNames []string) (found []*Builtin) {
	add := func(dialect Dialect, name string) {
		key := strings.ToLower(name)
		if registry[dialect][key] == nil {
			registry[dialect][key] = &Builtin{Name: name}
		}
		found = append(found, registry[dialect][key])
	}
	if name != "" {
		add(PostgreSQL, name)
		add(Policy, name)
	}
	for _, name := range policyNames {
		add(Policy, name)
	}
	return found
}

func declare(overloads ...builtin) {
	for _, overload := range overloads {
		for _, entry := range entries(overload.name, overload.policyNames) {
			entry.overloads = append(entry.overloads, &overload)
		}
	}
}

func declareAggregates(aggregates ...aggregate) {
	for _, a := range aggregates {
		for _, entry := range entries(a.name, a.policyNames) {
			entry.fold, entry.TakesStar = a.fold, a.name == "count"
		}
	}
}

// Lookup finds a function, an operator or an aggregate. It returns nil for a name that the dialect lacks.
func (d Dialect) Lookup(name string) *Builtin {
	if d == Policy {
		name = strings.ToLower(name)
	}
	return registry[d][name]
}

// Names lists, in order, all that Lookup finds.
func (d Dialect) Names() []string {
	var names []string
	for _, key := range slices.Sorted(maps.Keys(registry[d])) {
		names = append(names, registry[d][key].Name)
	}
	return names
}

// IsAggregate reports whether b folds a group's rows. It is then resolved by Fold, and otherwise by Resolve.
func (b *Builtin) IsAggregate() bool { return b.fold != nil }

// Fold returns the aggregate for an argument of the given type.
func (b *Builtin) Fold(argument Type) (*Fold, error) { return b.fold(argument) }

// Resolve picks the overload that PostgreSQL would call. A literal with no type yet has UnknownType.
func (b *Builtin) Resolve(args ...Type) (*Func, error) {
	if at := slices.IndexFunc(args, func(t Type) bool { return t.class == opaque }); at >= 0 {
		return nil, args[at].Equatable()
	}
	candidates := make([][]Type, len(b.overloads))
	for i, overload := range b.overloads {
		if candidates[i] = overload.takes; overload.match != nil {
			candidates[i] = overload.match(args)
		}
	}
	switch best := BestOverloads(candidates, args); len(best) {
	case 0:
		return nil, fmt.Errorf("%s takes %s, not %s", b.Name, b.usage(), TypeList(args))
	case 1:
		return b.overloads[best[0]].instantiate(candidates[best[0]], args)
	default:
		return nil, fmt.Errorf("%s%s may mean %[1]s%[3]s or %[1]s%[4]s; say which with a cast", b.Name, TypeList(args), TypeList(candidates[best[0]]), TypeList(candidates[best[1]]))
	}
}

func (b *Builtin) usage() string {
	usages := make([]string, len(b.overloads))
	for i, overload := range b.overloads {
		usages[i] = cmp.Or(overload.usage, TypeList(overload.takes))
	}
	return strings.Join(usages, " or ")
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
func (b *builtin) instantiate(parameters, args []Type) (*Func, error) {
	shared := UnknownType
	for _, arg := range args {
		collation, err := sharedCollation(shared, arg)
		if err != nil {
			return nil, err
		}
		if arg.collatable() {
			shared = TextType
		}
		shared.collation = collation
	}
	name := b.name
	if name == "" {
		name = b.policyNames[0]
	}
	f := &Func{
		Name: name + TypeList(parameters), Parameters: slices.Clone(parameters), Result: b.gives,
		Fallible: b.fallible, CalledOnNull: b.calledOnNull, Apply: b.apply, SQL: b.sql,
	}
	for i := range f.Parameters {
		f.Parameters[i].collation = shared.collation
	}
	if f.SQL == nil {
		f.SQL = callSQL(b.name)
	}
	if b.specialize != nil {
		if err := b.specialize(f); err != nil {
			return nil, err
		}
	}
	f.Result.collation = shared.collation
	return f, nil
}

// callSQL writes a call of pg_catalog's function or operator.
func callSQL(name string) func(args []string) string {
	isOperator := !strings.ContainsFunc(name, unicode.IsLetter)
	return func(args []string) string {
		switch {
		case !isOperator:
			return "pg_catalog." + name + "(" + strings.Join(args, ", ") + ")"
		case len(args) == 1:
			return "(" + name + " " + args[0] + ")"
		default:
			return "(" + args[0] + " " + name + " " + args[1] + ")"
		}
	}
}

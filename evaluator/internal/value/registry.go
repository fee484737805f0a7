package value

import (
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

	// takes lists the parameters' types, which may be polymorphic, such as anyArray.
	takes []Type
	// optional is how many of the last parameters may be left out.
	optional int
	// variadic says that the last parameter may be repeated.
	variadic bool
	// match stands in for takes where that cannot state the rule. It returns the parameters' types for a call,
	// or nil if the overload is not for these arguments.
	match func(args []Type) []Type
	// usage says in words what match accepts, for error messages.
	usage string

	// gives is the result's type. A polymorphic one stands for what it does in takes.
	gives Type
	// zoned says that the result depends on the session's time zone. apply gives it for UTC, and any other zone is refused.
	zoned bool
	// differsFrom is the first encoding in which the result may differ from that in UTF-8. It is zero if none does.
	differsFrom encoding
	// citextOverload says that the extension citext has a function of this name, which would be called for its type.
	citextOverload bool
	// These become the Func's fields of the same names.
	fallible, calledOnNull, set bool
	apply                       func(args []Value) Value
	rising                      func(others []Value) bool
	terms                       *Terms
	given                       func(f *Func, constants []Value) error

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

// declareAs declares one overload under each of several names of pg_catalog.
func declareAs(names []string, overload builtin) {
	for _, overload.name = range names {
		declare(overload)
		overload.policyNames = nil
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

func isOperator(name string) bool { return !strings.ContainsFunc(name, unicode.IsLetter) }

// callSQL writes a call of pg_catalog's function or operator.
func callSQL(name string) func(args []string) string {
	return func(args []string) string {
		switch {
		case !isOperator(name):
			return "pg_catalog." + name + "(" + strings.Join(args, ", ") + ")"
		case len(args) == 1:
			return "(" + name + " " + args[0] + ")"
		default:
			return "(" + args[0] + " " + name + " " + args[1] + ")"
		}
	}
}

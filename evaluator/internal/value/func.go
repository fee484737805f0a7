package value

import (
	"errors"
	"slices"
)

// Func is a function, an operator or a conversion whose argument types are settled.
// It is all that the planner, the executor, explain and the SQL translation know about any function.
type Func struct {
	// Name is the same for two Funcs only if they behave alike.
	Name string
	// Parameters are the types that the arguments must be converted to first. Only Resolve sets them.
	Parameters []Type
	Result     Type
	// Implicit marks a conversion that PostgreSQL makes by itself.
	Implicit bool
	// Fallible says that Apply may return an error.
	Fallible bool
	// CalledOnNull says that Apply takes NULL arguments. Any other Func is strict: it is NULL when an argument is.
	CalledOnNull bool
	// Set marks a set-returning function, such as unnest. Its result is an array whose elements are the rows, and NULL has no rows.
	// Its SQL gives that array too.
	Set bool
	// Rising reports whether the result never falls as one argument rises. That argument is NULL in others, and the rest are constants.
	// It is nil for a Func that promises nothing.
	Rising func(others []Value) bool
	// Apply takes no error, and no NULL unless CalledOnNull is set. It may return either.
	Apply func(args []Value) Value
	// SQL takes and returns expressions that can stand as any operand.
	SQL func(args []string) string
	// Terms is set for a test of two arguments that an inverted index can serve.
	Terms *Terms
	// given adapts a copy of the Func to a call's constant arguments, or says why the call is refused.
	// Whatever it changes, it must note in the copy's Name.
	given func(f *Func, constants []Value) error
}

// Given returns the Func for a call whose arguments are partly known. constants has NULL for each of the others.
// A binder calls it after Resolve. It refuses a constant that cannot be matched exactly, such as a regular expression with
// a back reference. It also clears Fallible where only a bad constant could fail, as in x LIKE 'a%' or x / 2.
func (f *Func) Given(constants []Value) (*Func, error) {
	if f.given == nil || slices.ContainsFunc(constants, Value.IsError) {
		return f, nil
	}
	adapted := *f
	adapted.given = nil
	if err := f.given(&adapted, constants); err != nil {
		return nil, err
	}
	return &adapted, nil
}

// cannotFail is how Func.given clears Fallible.
func (f *Func) cannotFail() { f.Name, f.Fallible = f.Name+" that cannot fail", false }

// safeWhen returns the Func.given of a function that fails only for some values of one argument.
func safeWhen(at int, safe func(constant Value) bool) func(*Func, []Value) error {
	return func(f *Func, constants []Value) error {
		if at >= len(constants) || !constants[at].IsNull() && safe(constants[at]) {
			f.cannotFail()
		}
		return nil
	}
}

// inexact ends the message for an argument that PostgreSQL may take, but for which its result is not reproduced here.
const inexact = " cannot be matched exactly"

// Terms says how an inverted index finds the arguments that pass a test, as a GIN operator class does.
// The test is true only if its two arguments share a term. A Func that has Terms is strict and never fails.
//
// In x = ANY(list), the one term of x is its Key, and the terms of list are the Keys of its elements.
type Terms struct {
	// Of gives the terms of the first and of the second argument, which is neither NULL nor an error.
	// Terms compare with ==, are never NULL, and may repeat.
	Of [2]func(Value) []Value
	// Exact says that a shared term makes the test true. Otherwise each pair that shares one must be checked with Call.
	Exact bool
	// Undecided, for an Exact test, takes the second argument and says whether the test is NULL when no term is shared,
	// as it is for a list that holds a NULL. Otherwise, and if Undecided is nil, the test is then FALSE.
	Undecided *Func
}

// Call applies f to any arguments. The first error among them is the result.
func (f *Func) Call(args []Value) Value {
	if at := slices.IndexFunc(args, Value.IsError); at >= 0 {
		return args[at]
	}
	if !f.CalledOnNull && slices.ContainsFunc(args, Value.IsNull) {
		return Value{}
	}
	return f.Apply(args)
}

// convert applies a conversion, which may be nil, to a value, which may be NULL.
func (f *Func) convert(v Value) Value {
	if f == nil {
		return v
	}
	return f.Call([]Value{v})
}

// refusedBy returns the Func.given of a function with a mode, such as a unit or an encoding. It tries a constant mode
// on zero values, and refuses the call if that fails.
func refusedBy(at int, apply func([]Value) Value) func(*Func, []Value) error {
	return func(_ *Func, constants []Value) error {
		if constants[at].IsNull() {
			return nil
		}
		args := make([]Value, len(constants))
		args[at] = constants[at]
		return apply(args).asError()
	}
}

// decidedBy is refusedBy for a function that only its mode can make fail.
func decidedBy(at int, apply func([]Value) Value) func(*Func, []Value) error {
	return func(f *Func, constants []Value) error {
		if !constants[at].IsNull() {
			f.cannotFail()
		}
		return refusedBy(at, apply)(f, constants)
	}
}

// asError returns nil for a value that is not an error.
func (v Value) asError() error {
	if v.IsError() {
		return errors.New(v.S)
	}
	return nil
}

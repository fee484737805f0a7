// Package value holds PostgreSQL's values, and compares and combines them exactly as PostgreSQL does.
// What it cannot match exactly, it refuses: when a policy is compiled if the types show it, and otherwise with an error value.
//
// A [Value] is one datum, NULL or an error. A [Type] says how to read and print it. A [Func] is a function, an operator or a
// cast whose argument types are settled. It carries its evaluation and its SQL, so the rest of the evaluator knows no function by name.
//
// Take lower(email) LIKE 'ann%', where email is a varchar. A binder does this:
//
//  1. It finds lower with [Dialect.Lookup], and calls [Builtin.Resolve] with the type varchar. PostgreSQL's rules pick the
//     overload for text. The column's collation decides which letters have a lower case, so the Func is named "lower(text) under Unicode".
//  2. It brings each argument to its parameter's type with [Convert]. From varchar to text there is nothing to do.
//  3. It resolves ~~, which is LIKE, for text and an untyped literal, and reads the literal with [Type.Input].
//  4. It shows the constant pattern to [Func.Given]. Only a pattern that ends in a backslash can fail, so the result is not Fallible.
//
// The executor then calls [Func.Call] for each row, and `policy sql` prints [Func.SQL].
//
// Values that SQL calls equal may differ, as 1.0 and 1.00 do. [Value.Key] gives them one form, which is what indexes hash.
// [Coerce] returns the conversions after which two types can be compared in that way.
//
// Each function is declared once, in an init function beside its code: case.go is a short example. registry.go describes a
// declaration, and resolve.go picks among overloads. A test compares every declaration with PostgreSQL, and another checks that
// docs/functions.md lists it.
package value

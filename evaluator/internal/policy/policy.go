// Package policy is the parser of the policy file. It reads YAML into plain structs, in the file's order and with every
// string's place. It leaves names and restriction texts to those who use them.
//
// It checks the file's shape, and YAML's traps. For example, in
//
//	read: WHERE a = 1 #If &B #Then AND c #EndIf
//
// YAML drops all from the # on as a comment, which would widen access. So that is an error, which says to quote the text.
package policy

import (
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/internal/core/access"
)

// Policy is a whole file. Within each of its lists no two names are the same, whatever their case or language.
type Policy struct {
	File       *diag.File
	Users      Users
	Parameters []Parameter
	Objects    []Object
	Values     []Pair
	// QueriedValues are the values that are looked up, each with its query.
	QueriedValues []Pair
	Tolerate      Tolerated
	Templates     []Template
	Roles         []Role
	// RowSecurity is nil unless the file takes rules from the database.
	RowSecurity *RowSecurity
}

// Users says who the users are and which roles they hold.
type Users struct {
	Table diag.Text
	// Key lists the columns that name a user, if Table is a view.
	Key []diag.Text
	// RoleQuery is nil when every user holds FixedRoles, each of which is a role of the policy.
	RoleQuery  *diag.Text
	FixedRoles []diag.Text
}

// Parameter is a session parameter or a functional option.
type Parameter struct {
	Name diag.Text
	// Source is a query or an expression, for syntax.ParseValue. A YAML bool or number is spelled as a literal.
	Source diag.Text
	// Unset parameters have no Source. Any use of one is an error for the user, in IN (&P) too.
	Unset bool
}

// Pair maps a name to a text.
type Pair struct{ Name, Value diag.Text }

// Object gives 1C names to a table and its columns.
type Object struct {
	Name  diag.Text
	Table diag.Text
	// Number names the object in the table column of a Composite. Zero means that it has none.
	Number uint32
	// FollowsOwner gives the lines of a tabular section the rights on their owner.
	FollowsOwner bool
	// Separators map each column that divides the rows into data areas to the parameter that holds the user's area.
	Separators []Pair
	Fields     []Field
	References []Reference
	// Dimensions, unless nil, are the only fields that the object's restrictions may read.
	Dimensions []diag.Text
	// Omitted names fields and sections that the object has elsewhere and its table lacks. "*" stands for any name.
	Omitted []diag.Text
}

// Reference says which table a field points at.
type Reference struct {
	Field diag.Text
	// Target is the one object or table. It is empty for a reference of several types.
	Target diag.Text
	// TypeColumn says which of Targets a row points at. Targets map its values to objects or tables.
	TypeColumn diag.Text
	Targets    []Pair
	// Primitives says that the field may also hold a boolean, a number, a string or a date.
	Primitives bool
	// Composite stands in place of TypeColumn and Primitives for a field as the 1C platform stores it.
	Composite *Composite
}

// Template is a named piece of restriction text.
type Template struct {
	// Name is without the named arguments: ForObject for a key ForObject(Field).
	Name      diag.Text
	Arguments []string
	Body      diag.Text
	// Same names the shared template that a role's stands for, in place of Arguments and Body.
	Same diag.Text
}

// Role is a set of rights.
type Role struct {
	Name                 diag.Text
	Full, Administration bool
	Templates            []Template
	Tables               []Table
}

// Table is what a role may do with one table.
type Table struct {
	Name diag.Text
	// Rights are the row rights that are granted; one that is false is left out.
	Rights []Right
	// Dormant are the restrictions of rights that are not granted. Only lint reads them.
	Dormant []Right
	// Other lists the named rights. None of them is a row right.
	Other []diag.Text
}

// Right is a granted row right.
type Right struct {
	Name access.Right
	diag.Position
	// Entries is never empty. Only read may have several, or one with Fields.
	Entries []Entry
}

// Place says where a restriction stands.
type Place struct {
	Role, Table string
	Right       access.Right
	// Entry counts the right's entries from 0.
	Entry   int
	Dormant bool
}

// Entry restricts some fields.
type Entry struct {
	// Fields is nil for all the fields that no other entry lists.
	Fields []diag.Text
	// Where is the restriction. true is given as an empty text and `where: false` as "WHERE FALSE".
	Where diag.Text
}

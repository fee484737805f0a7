package cdc

import (
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// These name the types that the package shares with the rest of the module.
type (
	// Position is a place in PostgreSQL's write-ahead log: an LSN.
	Position = wal.Position
	// OID identifies a PostgreSQL object.
	OID = schema.OID
	// Catalog is every user table and view of a database at one moment.
	Catalog = schema.Catalog
	// Table is a relation together with its partitions and inheritance children.
	Table = schema.Table
	// Column is one attribute of a Table.
	Column = schema.Column
	// Type is a column's type, without its domains.
	Type = schema.Type
	// Collation says how a text column compares.
	Collation = schema.Collation
	// ForeignKey says that some columns hold the key of another table's row.
	ForeignKey = schema.ForeignKey
	// Selection is the columns of a table that are followed.
	Selection = schema.Selection
	// Definitions is the code that the database holds: what a rule can use besides tables.
	Definitions = schema.Definitions
	// Function is one of the database's own functions.
	Function = schema.Function
	// Parameter is one parameter of a Function.
	Parameter = schema.Parameter
	// NamedType is a type that a cast can name.
	NamedType = schema.NamedType
	// Security is the database's roles, privileges and row security policies.
	Security = schema.Security
	// Role is one database role.
	Role = schema.Role
	// Access is who may do what with one table or view.
	Access = schema.Access
	// Command is a kind of statement that a Policy or a Grant is for.
	Command = schema.Command
	// Grant is one privilege of one role.
	Grant = schema.Grant
	// Policy is one CREATE POLICY.
	Policy = schema.Policy
)

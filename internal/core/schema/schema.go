// Package schema describes a PostgreSQL catalog as plain data, so that the parts
// which read it and the parts which reason about it share no I/O.
package schema

// OID identifies a PostgreSQL object.
type OID = uint32

// Catalog is every user table and view of a database at one moment.
type Catalog struct {
	Tables []*Table
	// SearchPath lists the schemas that an unqualified name may mean, best first.
	SearchPath []string
	Definitions
}

// Table stands for a relation together with its partitions and inheritance children.
type Table struct {
	OID    OID
	Schema string
	Name   string
	// Visible says that the unqualified name means this table on the search path.
	Visible bool `json:",omitempty"`
	// Columns are in PostgreSQL's order. Every column number below indexes this slice.
	Columns []Column
	// Key is the primary key, or nil.
	Key []int
	// Identity names a row in an update or delete. It is nil when the whole old row is sent and there is no key.
	Identity []int
	// Unique lists the column sets that no two rows share at any moment, the key among them.
	// It is empty for a table with inheritance children, which constraints do not span.
	Unique      [][]int
	ForeignKeys []ForeignKey
	// Members are the relations that hold the rows: the table itself, its leaf partitions, or both it and its children.
	Members []OID
	// Unfollowable says why changes to this relation are never streamed, or is empty.
	Unfollowable  string
	EstimatedRows int64
}

// String returns the qualified name, for messages.
func (t *Table) String() string { return t.Schema + "." + t.Name }

// Column is one attribute of a table.
type Column struct {
	Name string
	Type Type
	// NotNull holds only if every member enforces it on every row.
	NotNull bool `json:",omitzero"`
	// Unfollowable says why this column is never streamed, or is empty.
	Unfollowable string `json:",omitzero"`
}

// Type is a column's type with its domains peeled off.
type Type struct {
	OID OID
	// Name is pg_type.typname: int4, bpchar, citext, or an enum's own name.
	Name string
	// SQL spells the type for a cast, quoted and qualified as needed, without its modifier.
	SQL string
	// Modifier is atttypmod, or the domain's; -1 means none.
	Modifier int32
	// Labels are an enum's values in their order, and nil for any other type.
	Labels []string `json:",omitzero"`
	// Element is set for an array.
	Element   *Type     `json:",omitzero"`
	Collation Collation `json:",omitzero"`
}

// Collation says how much of a text comparison can be reproduced outside PostgreSQL.
// The database default is resolved to what it stands for.
type Collation struct {
	Name string `json:",omitzero"`
	// Default marks the database default, which gives way to any other collation in a comparison.
	Default bool `json:",omitzero"`
	// Nondeterministic collations can call different strings equal.
	Nondeterministic bool `json:",omitzero"`
	// Bytewise collations order by code point, as C, POSIX and C.UTF-8 do.
	Bytewise bool `json:",omitzero"`
	// CType is the database's LC_CTYPE, which decides how citext folds case.
	CType string `json:",omitzero"`
	// Encoding is the database's encoding, unless that is UTF8. Only Definitions.Collation has it.
	Encoding string `json:",omitempty"`
}

// ForeignKey says that Columns hold the TargetColumns of a row of Target.
type ForeignKey struct {
	Columns       []int
	Target        OID
	TargetColumns []int
}

// Selection is the part of a table that is kept locally.
type Selection struct {
	Table *Table
	// Columns ascend, and include the table's key and identity.
	Columns []int
	// Definitions has the stamp of each name that the table's rules rely on; see Definitions.Stamps.
	Definitions map[string]string `json:",omitempty"`
}

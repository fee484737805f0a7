package schema

// Definitions is the code that the database holds: what a rule can use besides tables.
type Definitions struct {
	Functions []*Function `json:",omitempty"`
	// Views gives the query of each view in Catalog.Tables. It names everything outside pg_catalog with its schema.
	Views map[OID]string `json:",omitempty"`
	// Types are the enums, domains and extension types.
	Types []NamedType `json:",omitempty"`
	// Security is nil if no table has row security.
	Security *Security `json:",omitempty"`
	// Collation is the database's default.
	Collation Collation
	// Stamps has a hash for each name that a function, a relation or a type has, without its schema.
	// It changes whenever text that uses the name may come to mean something else.
	Stamps map[string]string `json:",omitempty"`
	// Parsed may have what PostgreSQL's parser made of these texts, or of earlier ones. It only saves time.
	Parsed map[string]string `json:",omitempty"`
}

// ZoneStamp is a key of Stamps that is no name. Its stamp is "UTC" if the database's sessions start in that time zone.
const ZoneStamp = "(the time zone)"

// Function is a row of pg_proc outside pg_catalog.
type Function struct {
	Schema, Name string
	// Language is "sql" or "plpgsql" if Body is set.
	Language string
	Body     string
	// Unreadable says why Body is missing, or is empty.
	Unreadable string
	// Standard says that Body is RETURN … or BEGIN ATOMIC … END. Its names were resolved when the function was made,
	// and are spelled as in a view.
	Standard   bool
	Parameters []Parameter
	Result     Type
	// ResultOf is the table whose rows the function returns, or 0.
	ResultOf OID
	Set      bool
	// Strict functions give NULL, or no rows, when an argument is NULL.
	Strict bool
	// Variadic marks one whose last input parameter takes any number of arguments.
	Variadic bool
	// Definer says that it runs as Owner.
	Definer bool
	Owner   string
	// Callers are the roles that are granted EXECUTE.
	Callers []string
	// Settings are those that it sets while it runs, each as name=value.
	Settings []string
	// Namesake says that pg_catalog has a function of this name, which an unqualified call may mean.
	Namesake bool
}

// String returns the qualified name, for messages.
func (f *Function) String() string { return f.Schema + "." + f.Name }

// Parameter is one parameter of a Function. An INOUT parameter is both In and Out, and a column of RETURNS TABLE is Out.
type Parameter struct {
	// Name may be empty.
	Name    string
	Type    Type
	In, Out bool
	// Default is SQL that is spelled as in a view, or is empty.
	Default string
}

// NamedType is a type that a cast can name. For a domain, Type is what it is built on.
type NamedType struct {
	Schema, Name string
	Type         Type
	// Checked marks a domain with a constraint, so that a cast to it can fail.
	Checked bool
}

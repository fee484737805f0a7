package access

// Rights is what one user holds.
type Rights struct {
	User string `json:"user"`
	// Roles are the policy's roles that the user has. UnknownRoles are names that the roles query gives and the policy lacks.
	Roles          []string      `json:"roles"`
	UnknownRoles   []string      `json:"unknown_roles,omitempty"`
	Administration bool          `json:"administration"`
	Parameters     []Parameter   `json:"parameters,omitempty"`
	Tables         []TableRights `json:"tables"`
}

// Parameter is a session parameter as it stands for one user.
type Parameter struct {
	Name string `json:"name"`
	// Values are the first rows of its query, as literals: NULL, 42, "north". With no Rows it is unset.
	Values []string `json:"values"`
	Rows   int      `json:"rows"`
	Error  string   `json:"error,omitempty"`
}

// TableRights lists the rights that a user's roles give on one table.
type TableRights struct {
	Table  string      `json:"table"`
	Rights []HeldRight `json:"rights"`
}

// HeldRight is one right and the roles that give it.
type HeldRight struct {
	Right Right    `json:"right"`
	Roles []string `json:"roles"`
	// Restricted is false when one of the roles gives it on every row and field.
	Restricted bool `json:"restricted"`
	// Error says why the user's restriction has no value.
	Error string `json:"error,omitempty"`
}

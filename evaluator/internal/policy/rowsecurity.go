package policy

import "github.com/allowset/allowset/evaluator/internal/diag"

// RowSecurity makes the database's own policies the rules for some tables. Its SQL is PostgreSQL's, over the user's row u.
// The policy file has no key for it yet.
type RowSecurity struct {
	diag.Position
	// Role is the role that a user's queries run as: its name, or SQL for its name if RoleIsSQL is set.
	Role      diag.Text
	RoleIsSQL bool
	// Settings map the name of each setting that the application makes to SQL for its value.
	Settings []Pair
	// Tables are names, or patterns such as public.*. With nil it covers every table that has row security enabled.
	Tables []diag.Text
}

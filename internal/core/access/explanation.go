package access

import "time"

// Explanation says why a user has a right on a row, or lacks it.
type Explanation struct {
	User  string `json:"user"`
	Table string `json:"table"`
	Key   string `json:"key"`
	Right Right  `json:"right"`
	// Outcome is True, False or Failed.
	Outcome Outcome `json:"outcome"`
	// Summary is the verdict and its main cause, in one line.
	Summary string `json:"summary"`
	// NextChange is when the outcome will change by the clock alone, if it will.
	NextChange time.Time `json:"next_change,omitzero"`
	// Row holds the columns of the protected row that the restrictions read. It is nil when no row has the key.
	Row *Row `json:"row,omitempty"`
	// Roles has each of the user's roles, those without the right included.
	Roles []RoleExplanation `json:"roles"`
}

// Outcome is the value of a condition.
type Outcome string

// Only True permits.
const (
	True    Outcome = "true"
	False   Outcome = "false"
	Unknown Outcome = "unknown" // SQL's NULL
	Erred   Outcome = "error"
)

// RoleExplanation is one role's part in a verdict. All of its Restrictions must be true.
type RoleExplanation struct {
	Role    string  `json:"role"`
	Outcome Outcome `json:"outcome"`
	// Note is set when no restriction decides: the role lacks the right, or has it on every row.
	Note         string                   `json:"note,omitempty"`
	Restrictions []RestrictionExplanation `json:"restrictions,omitempty"`
}

// RestrictionExplanation is one restriction, judged on one row.
type RestrictionExplanation struct {
	// Fields is empty for the entry that covers all the other fields.
	Fields []string `json:"fields,omitempty"`
	// Text has its templates and directives expanded for this user.
	Text       string      `json:"text"`
	Parameters []Parameter `json:"parameters,omitempty"`
	Reason     Reason      `json:"reason"`
}

// Reason is a node of the tree that leads from a verdict to the rows that decided it.
// It is a condition with its Outcome, or Rows with the conditions that were judged on them.
type Reason struct {
	// Condition is in the author's words, on one line, and cut short when long.
	Condition string  `json:"condition,omitempty"`
	Outcome   Outcome `json:"outcome,omitempty"`
	// Detail gives the values compared, the row that was not found, or the error.
	Detail  string   `json:"detail,omitempty"`
	Rows    []Row    `json:"rows,omitempty"`
	Because []Reason `json:"because,omitempty"`
	// Omitted counts further causes of the same kind that are not shown.
	Omitted int `json:"omitted,omitempty"`
}

// Row is the part of a table's or a subquery's row that a restriction reads.
type Row struct {
	Alias string `json:"alias,omitempty"`
	// Table is empty for a subquery.
	Table string `json:"table,omitempty"`
	Cells []Cell `json:"cells"`
}

// Cell is one column of a Row. Value is a literal: NULL, 42, "north".
type Cell struct {
	Column string `json:"column"`
	Value  string `json:"value"`
}

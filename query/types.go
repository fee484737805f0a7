package query

import (
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// Right is one of the four rights on rows, or the name of a right on a whole table.
type Right = access.Right

// Anonymous stands in a user's place for a caller who has not signed in. The policy must give that caller a role, under
// row_security.anonymous. No user's key is spelled so, and an empty or unknown one is always an error.
const Anonymous = access.Anonymous

// The rights on rows.
const (
	Read   = access.Read
	Insert = access.Insert
	Update = access.Update
	Delete = access.Delete
)

// Position is a place in PostgreSQL's write-ahead log. It includes every transaction committed at or before it.
type Position = wal.Position

// ParsePosition reads a position as PostgreSQL prints it, like 16/B374D848.
func ParsePosition(text string) (Position, error) { return wal.Parse(text) }

// The parts of the answer to Client.Rights.
type (
	// Rights is a user's Roles, Parameters and Tables.
	Rights = access.Rights
	// Parameter is a session parameter's Name and Values for one user.
	Parameter = access.Parameter
	// TableRights lists the Rights held on one Table.
	TableRights = access.TableRights
	// HeldRight is a Right, the Roles that give it, and whether it is Restricted.
	HeldRight = access.HeldRight
)

// The parts of the answer to Client.Explain.
type (
	// Explanation is an Outcome, its Summary in one line, and the part that each of the user's Roles played.
	Explanation = access.Explanation
	// Outcome is "true", "false", "unknown" or "error". Only "true" allows.
	Outcome = access.Outcome
	// RoleExplanation is one Role's Outcome and Restrictions.
	RoleExplanation = access.RoleExplanation
	// RestrictionExplanation is a restriction's expanded Text, its Parameters and its Reason.
	RestrictionExplanation = access.RestrictionExplanation
	// Reason is a Condition's Outcome, the Rows that it read, and the reasons below it, Because.
	Reason = access.Reason
	// Row is the Cells that a restriction read from a row of a Table.
	Row = access.Row
	// Cell is a Column's Value.
	Cell = access.Cell
)

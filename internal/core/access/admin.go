package access

import (
	"time"

	"github.com/allowset/allowset/internal/core/wal"
)

// PolicyVersion is a policy that is or was in force.
type PolicyVersion struct {
	// Hash is the SHA-256 of the file, in hexadecimal.
	Hash string `json:"hash"`
	// Activated is when this text replaced another. Restarts, rebuilds and a reindex of the same text keep it.
	Activated time.Time `json:"activated,omitzero"`
	// Source is the file, byte for byte, in whatever encoding it was saved. Status leaves it out.
	Source []byte `json:"source,omitempty"`
}

// ReindexOptions qualify a reindex.
type ReindexOptions struct {
	// Full starts from a new snapshot, and reuses nothing.
	Full bool `json:"full,omitempty"`
	// Force accepts a policy that takes administration from its last holder.
	Force bool `json:"force,omitempty"`
}

// ReindexReport describes a finished reindex.
type ReindexReport struct {
	// Stamp is the first of the new generation.
	Stamp Stamp `json:"stamp"`
	// Policy is the one now in force, without its text.
	Policy PolicyVersion `json:"policy"`
	// Copied says that the tables were copied from PostgreSQL again.
	Copied bool `json:"copied"`
	// SetsBuilt and SetsReused count users' sets, one for each table, right and field entry.
	SetsBuilt  int64    `json:"sets_built"`
	SetsReused int64    `json:"sets_reused"`
	Seconds    float64  `json:"seconds"`
	Warnings   []string `json:"warnings,omitempty"`
}

// PlanReport compares a candidate policy with the running one, on the same data.
type PlanReport struct {
	// Position is that of the data. It is zero when the candidate needed a copy of its own.
	Position wal.Position `json:"position,omitzero"`
	// Running and Candidate are the policies' hashes.
	Running   string `json:"running"`
	Candidate string `json:"candidate"`
	// NeedsCopy says that a reindex will copy the tables again.
	NeedsCopy bool `json:"needs_copy"`
	// Changes is empty exactly when nobody's access changes.
	Changes  []PlanChange `json:"changes"`
	Warnings []string     `json:"warnings,omitempty"`
	Seconds  float64      `json:"seconds"`
}

// PlanChange is what a candidate does to one right on one table. Its counts are exact.
type PlanChange struct {
	// Table and Right are empty for Administration.
	Table string `json:"table,omitempty"`
	Right Right  `json:"right,omitempty"`
	// Field is set when reading this field alone changes otherwise than reading them all.
	Field string `json:"field,omitempty"`
	// Administration marks the change in who may use privileged mode.
	Administration bool `json:"administration,omitempty"`
	// Gained and Lost count (user, row) pairs. For a named right and for Administration they count users.
	// A user whose answer is an error counts as having no rows.
	Gained       int64 `json:"gained"`
	Lost         int64 `json:"lost"`
	UsersGaining int   `json:"users_gaining"`
	UsersLosing  int   `json:"users_losing"`
	// UsersChanged also counts those who keep their rows but start or stop getting an error,
	// and those who gain or lose the right itself while it covers no row.
	UsersChanged int `json:"users_changed"`
	// Users lists the first 100 of them.
	Users []UserChange `json:"users"`
}

// UserChange is one user's part of a PlanChange.
type UserChange struct {
	User   string `json:"user"`
	Gained int64  `json:"gained"`
	Lost   int64  `json:"lost"`
	// GainedKeys and LostKeys are samples.
	GainedKeys []string `json:"gained_keys,omitempty"`
	LostKeys   []string `json:"lost_keys,omitempty"`
	// Note says what the counts do not: that the answer becomes an error, say.
	Note string `json:"note,omitempty"`
}

// VerifyOptions choose what a verify compares.
type VerifyOptions struct {
	// Sample is how many users to draw at random; 0 is all of them. Users names them instead.
	Sample int      `json:"sample,omitempty"`
	Users  []string `json:"users,omitempty"`
	// Tables is empty for all the protected tables.
	Tables []string `json:"tables,omitempty"`
	// Rows is about how many rows of each table to draw at random and compare; 0 is all of them.
	// A key that the index allows and PostgreSQL does not hold is found either way.
	Rows int `json:"rows,omitempty"`
	// Repair rebuilds the index from a new snapshot if anything differs.
	Repair bool `json:"repair,omitempty"`
}

// VerifyReport compares the index with PostgreSQL's own answers at one position.
type VerifyReport struct {
	Position wal.Position `json:"position"`
	// Users, Sets and Keys count what was compared.
	Users int   `json:"users"`
	Sets  int   `json:"sets"`
	Keys  int64 `json:"keys"`
	// UnderRole counts the sets that PostgreSQL's own row security was asked for, under the user's role and settings.
	UnderRole int `json:"under_role,omitempty"`
	// Sampled counts the tables of which only some rows were compared.
	Sampled int `json:"sampled,omitempty"`
	// Skipped counts the sets whose answer is an error, and so could not be compared.
	Skipped int `json:"skipped"`
	// Different counts the sets that differ. Differences lists the first 1,000 of them.
	Different   int          `json:"different"`
	Differences []Difference `json:"differences"`
	// Repaired says that they were mended.
	Repaired bool    `json:"repaired"`
	Seconds  float64 `json:"seconds"`
}

// Difference is one set on which the index and PostgreSQL disagree.
type Difference struct {
	User  string `json:"user"`
	Table string `json:"table"`
	Right Right  `json:"right"`
	// Field is set when the set is that of reading one field.
	Field string `json:"field,omitempty"`
	// Extra counts the keys that only the index allows, and Missing those that only PostgreSQL allows.
	Extra   int64 `json:"extra"`
	Missing int64 `json:"missing"`
	// ExtraKeys and MissingKeys are samples.
	ExtraKeys   []string `json:"extra_keys,omitempty"`
	MissingKeys []string `json:"missing_keys,omitempty"`
}

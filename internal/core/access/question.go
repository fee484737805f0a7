// Package access is the vocabulary that the indexer, the service and the commands share:
// questions, answers, errors and reports. The JSON names are part of the wire format.
package access

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/wal"
)

// Right is one of the four rights on rows, or the name of a right on a whole table.
type Right string

// The rights that restrictions apply to.
const (
	Read   Right = "read"
	Insert Right = "insert"
	Update Right = "update"
	Delete Right = "delete"
)

// RowRights lists the rights that restrictions apply to.
var RowRights = [...]Right{Read, Insert, Update, Delete}

// Anonymous stands in a user's place for the caller who is no user. No key can be spelled so, since PostgreSQL's text holds no zero byte.
const Anonymous = "\x00anonymous"

// Target names one allowed set.
type Target struct {
	User  string `json:"user,omitempty"`
	Table string `json:"table"`
	// Right is Read when empty.
	Right Right `json:"right,omitempty"`
	// Fields is nil for all of them. An empty list is an error.
	Fields     []string `json:"fields,omitzero"`
	Privileged bool     `json:"privileged,omitempty"`
}

// Proposal is a row that is not written yet.
type Proposal struct {
	// Key names the stored row of an update.
	Key string `json:"key,omitempty"`
	// Row is a JSON object of columns, and of tabular sections with their lines.
	Row json.RawMessage `json:"row"`
}

// Verdict is the judgement of a Proposal.
type Verdict struct {
	Allowed bool `json:"allowed"`
	// Failed is "before" when the stored row is not permitted, and "after" when the proposed one is not.
	Failed string `json:"failed,omitempty"`
}

// Stamp names one state of the index.
type Stamp struct {
	// Generation changes whenever readers must fetch again: at each start, rebuild and change of policy.
	Generation string `json:"generation"`
	// Sequence counts the Deltas of a generation.
	Sequence uint64       `json:"sequence"`
	Position wal.Position `json:"position"`
}

// Set is a user's allowed keys: the union, over Terms, of the intersection of the Parts that each lists.
// Only a question about some of the fields has more than one part.
type Set struct {
	// User and Table are the names that Deltas use, however the question spelled them.
	User  string
	Table Table
	// Unrestricted says that every row is allowed, now and until the user is reset.
	Unrestricted bool
	Parts        []Part
	Terms        [][]int
}

// ReadsAllRows reports whether changes to the view AllRows apply to the set.
func (s Set) ReadsAllRows() bool {
	return slices.ContainsFunc(s.Parts, func(part Part) bool { return part.View == AllRows })
}

// Part is one followed piece of a Set.
type Part struct {
	// View tells this part from the table's others. For all the fields it is the right's name.
	View string
	Keys keyset.Set
}

// AllRows is the view that holds every row of a table. Its changes are for every user.
const AllRows = "*"

// Table describes a protected table.
type Table struct {
	// Name is schema-qualified. Aliases are the other names that the policy gives it.
	Name    string   `json:"name"`
	Aliases []string `json:"aliases,omitempty"`
	// KeyColumns and KeyTypes are the primary key's names and SQL types.
	KeyColumns []string      `json:"key_columns"`
	KeyTypes   []string      `json:"key_types"`
	Format     keyset.Format `json:"format"`
}

// Delta leads from the previous Sequence of its generation to Stamp.
// The first of a generation has Sequence 0 and no changes.
type Delta struct {
	Stamp   Stamp
	Changes []Change
	// Reset lists the users who must fetch again: their roles, rules or errors changed, or they are gone.
	Reset []string
	// ResetAll stands for changes too large to list.
	ResetAll bool
	// ResetTables lists, by schema-qualified name, the tables whose sets must be fetched again. A table is listed in the
	// first Delta whose position it does not follow, and again when it has caught up.
	ResetTables []string
	// Committed is when the oldest transaction in the Delta committed, by PostgreSQL's clock. It is zero if there is none.
	Committed time.Time
	// Effects, if it is set, stands in for Changes and Reset, which have not been worked out yet.
	Effects Effects
}

// Effects works out what some transactions changed for users. Doing that for everyone can cost users times rows,
// so it is left to whoever knows which users are being followed. It keeps two versions of the index in memory.
type Effects interface {
	// UpdateWithin covers all users, if that takes no more than about the limit. Otherwise it is ResetAll, and not exact.
	UpdateWithin(limit time.Duration) (update Delta, took time.Duration, exact bool)
	// UpdateFor covers only some users.
	UpdateFor(users []string) Delta
}

// Spelled returns the delta with an update from its Effects in their place.
func (d Delta) Spelled(update Delta) Delta {
	d.Changes, d.Reset, d.ResetAll, d.Effects = update.Changes, update.Reset, d.ResetAll || update.ResetAll, nil
	return d
}

// Within spells the delta out for all users, as [Effects.UpdateWithin] does.
func (d Delta) Within(limit time.Duration) (spelled Delta, took time.Duration, exact bool) {
	if d.Effects == nil {
		return d, 0, true
	}
	update, took, exact := d.Effects.UpdateWithin(limit)
	return d.Spelled(update), took, exact
}

// Change adds and removes the same keys for some users. No key is both added and removed for a user in one Delta.
type Change struct {
	Table string
	View  string
	// Users is nil for AllRows.
	Users          []string
	Added, Removed keyset.Set
}

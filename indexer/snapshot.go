package indexer

import (
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

// Snapshot answers questions about one committed position. It needs no release. While it is held, so are the memory and
// the disk space of its version. Its errors are *access.Error.
type Snapshot struct {
	version   *version
	stamp     access.Stamp
	freshAsOf time.Time
}

// Stamp names the version.
func (s *Snapshot) Stamp() access.Stamp { return s.stamp }

// Age is the time since the version was last known to be level with PostgreSQL.
func (s *Snapshot) Age() time.Duration { return time.Since(s.freshAsOf) }

// Tables describes the protected tables that this worker answers for.
func (s *Snapshot) Tables() []access.Table { return s.version.state.Protected() }

// Policy is the one that the answers follow, with its text.
func (s *Snapshot) Policy() access.PolicyVersion { return s.version.Policy }

// Users lists the users' keys, in key order.
func (s *Snapshot) Users() []string { return s.version.state.Users() }

// Set returns a user's allowed keys.
func (s *Snapshot) Set(target access.Target) (access.Set, error) {
	return s.version.state.Set(s.version.set, target)
}

// Filter says of each key whether its row is permitted. A key with no row is not.
func (s *Snapshot) Filter(target access.Target, keys []string) ([]bool, error) {
	return s.version.state.Filter(s.version.set, target, keys)
}

// Who lists the users who have the target's right on a row.
func (s *Snapshot) Who(target access.Target, key string) ([]string, error) {
	return s.version.state.Who(s.version.set, target, key)
}

// CheckRow judges an insert or an update that is not written yet.
func (s *Snapshot) CheckRow(target access.Target, proposal access.Proposal) (access.Verdict, error) {
	return s.version.state.CheckRow(s.version.set, target, proposal)
}

// Holds reports whether one of the user's roles has the right on the table, restricted or not.
func (s *Snapshot) Holds(target access.Target) (bool, error) { return s.version.state.Holds(target) }

// Rights lists a user's roles, parameters and rights.
func (s *Snapshot) Rights(user string) (access.Rights, error) { return s.version.state.Rights(user) }

// Explain says why a user has a right on a row, or lacks it.
func (s *Snapshot) Explain(target access.Target, key string) (access.Explanation, error) {
	return s.version.state.Explain(target, key)
}

// SQL returns a query for PostgreSQL that gives the target's allowed keys.
func (s *Snapshot) SQL(target access.Target) (string, error) { return s.version.state.SQL(target) }

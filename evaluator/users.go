package evaluator

import (
	"math"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
)

// anonymous is the ordinal of the caller who is no user. No row has it, and none is needed: the rules of that caller's
// one role have their settings as constants, and read nothing of a user.
const anonymous = math.MaxUint32 - 1 // A column cannot hold the last ordinal.

var onlyAnonymous = table.FromSorted([]uint32{anonymous})

func (s *State) users() *table.Table { return s.snapshot.Table(s.program.rules.User.Table) }

// callers returns the users, and the anonymous caller if the policy has one.
func (s *State) callers() *roaring.Bitmap {
	if s.program.rules.Anonymous == nil {
		return s.users().Rows()
	}
	return table.Union(s.users().Rows(), onlyAnonymous)
}

// Users lists the users' keys, in key order.
func (s *State) Users() []string { return sortedKeys(s.users(), s.users().Rows()) }

// Callers is Users, and then the anonymous caller if the policy has one.
func (s *State) Callers() []string { return s.callerNames(s.callers()) }

func (s *State) callerNames(callers *roaring.Bitmap) []string {
	names := sortedKeys(s.users(), table.Subtract(callers, onlyAnonymous))
	if callers.Contains(anonymous) {
		names = append(names, access.Anonymous)
	}
	return names
}

// UserOrdinals returns the users as Build and Change count them.
func (s *State) UserOrdinals() *roaring.Bitmap { return s.callers() }

// UserOrdinal finds a user by key.
func (s *State) UserOrdinal(user string) (uint32, error) {
	if err := s.usersErr(); err != nil {
		return 0, err
	}
	users := s.users()
	switch rows, err := s.findUser(user); {
	case err != nil:
		return 0, access.Errorf(access.UnknownUser, "unknown user: %w", err)
	case len(rows) == 1:
		return rows[0], nil
	case len(rows) > 1:
		return 0, access.Errorf(access.Evaluation, "%s has %d rows with the key %q: remove all but one", users.Table, len(rows), user)
	case user == access.Anonymous:
		return 0, access.Errorf(access.UnknownUser, "the policy has no anonymous caller: give it a role under row_security.anonymous")
	case s.userView != nil:
		return 0, access.Errorf(access.UnknownUser, "unknown user %q: the view %s has no row with that key, or has several that differ", user, users.Table)
	default:
		return 0, access.Errorf(access.UnknownUser, "unknown user %q: %s has no row with that key", user, users.Table)
	}
}

func (s *State) findUser(user string) ([]uint32, error) {
	switch {
	case user != access.Anonymous:
		return findKey(s.users(), user)
	case s.program.rules.Anonymous == nil:
		return nil, nil
	}
	return []uint32{anonymous}, nil
}

// usersErr says why it is not known who the users are, or is nil.
func (s *State) usersErr() error {
	if cause := s.userView.failure(); cause != "" {
		return access.Errorf(access.Evaluation, "there are no answers while the view %s fails: %s", s.users().Table, cause)
	}
	return nil
}

func (s *State) userName(user uint32) string {
	if user == anonymous {
		return access.Anonymous
	}
	return printKey(s.users(), user)
}

// userKey is nil for the anonymous caller.
func (s *State) userKey(user uint32) []value.Value {
	if user == anonymous {
		return nil
	}
	return keyValues(s.users(), user)
}

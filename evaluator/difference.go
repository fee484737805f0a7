package evaluator

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/access"
)

// The functions here compare two policies: old is a State of another Program on the same Tables.

// MayDiffer lists, in key order, the users whose answer to a target may differ from old's. The target's user is ignored.
// The others have the same formula under both policies, so nothing needs to be evaluated for them.
func (s *State) MayDiffer(old *State, target access.Target) []string {
	// An entry may cover other fields in each policy, so only whole rights are compared by their terms.
	if target.Fields != nil || old.users() != s.users() {
		return append(s.Callers(), slices.DeleteFunc(old.Callers(), func(user string) bool {
			_, err := s.UserOrdinal(user)
			return err == nil
		})...)
	}
	return s.callerNames(table.Union(differing(s.allGroups(target), old.allGroups(target)), s.roleless(), old.roleless()))
}

// allGroups lists the groups of a whole right, with the unrestricted users and those who get errors.
func (s *State) allGroups(target access.Target) []termGroup {
	q, err := s.question(target)
	number, granted := s.program.numbers[permission{table: q.protected, right: q.right}]
	if err != nil || !granted {
		return nil
	}
	groups := s.cohorts.groupsOf(number)
	return slices.Concat(groups.restricted, groups.failing, []termGroup{{&term{}, groups.unrestricted}})
}

// roleless returns the users for whom the roles query fails.
func (s *State) roleless() *roaring.Bitmap {
	users := table.None
	if s.program.rules.SessionRole == nil && (s.program.roles == nil || !s.snapshot.Fails(s.program.roles)) {
		return users
	}
	for key, cohort := range s.cohorts.byKey {
		if cohort.rolesErr != nil {
			users = table.Union(users, s.cohorts.members(key))
		}
	}
	return users
}

// differing returns the users who have a term in only one of two lists.
func differing(is, was []termGroup) *roaring.Bitmap {
	users := table.None
	for _, sides := range [...][2][]termGroup{{is, was}, {was, is}} {
		for _, one := range sides[0] {
			if at := slices.IndexFunc(sides[1], func(other termGroup) bool { return other.key == one.key }); at >= 0 {
				one.users = table.Subtract(one.users, sides[1][at].users)
			}
			users = table.Union(users, one.users)
		}
	}
	return users
}

// Difference says what a user gains and loses against old, with up to that many keys of each as a sample.
// A table, field or user that one of the policies does not know counts as no right there.
func (s *State) Difference(old *State, target access.Target, sample int) (change access.UserChange, err error) {
	was, err := old.outcome(target)
	if err != nil {
		return change, err
	}
	is, err := s.outcome(target)
	if err != nil {
		return change, err
	}
	change.User = target.User
	change.Gained, change.GainedKeys = is.beyond(was, sample)
	change.Lost, change.LostKeys = was.beyond(is, sample)
	switch {
	case is.failure != nil && was.failure == nil:
		change.Note = "the answer becomes an error: " + is.failure.Error()
	case was.failure != nil && is.failure == nil:
		change.Note = "the answer stops being an error"
	case is.holds && !was.holds:
		change.Note = "gains the right"
	case was.holds && !is.holds:
		change.Note = "loses the right"
	}
	return change, nil
}

// outcome is an answer in ordinals. With a failure, it has no rows.
type outcome struct {
	of      *table.Table
	rows    *roaring.Bitmap
	holds   bool
	failure error
}

func (s *State) outcome(target access.Target) (outcome, error) {
	in, held, err := s.load(nil, target)
	if err == nil {
		return outcome{of: in.rows, rows: in.rowsIn(held), holds: in.holds()}, nil
	}
	if s.program.rules.Failure(target.Table) != nil {
		return outcome{rows: table.None, failure: err}, nil
	}
	switch code := access.CodeOf(err); code {
	case access.Evaluation:
		return outcome{rows: table.None, failure: err}, nil
	case access.UnknownTable, access.UnknownUser, access.UnknownField:
		return outcome{rows: table.None}, nil
	default:
		return outcome{}, err
	}
}

// beyond counts the rows that other lacks, and names the first few.
func (o outcome) beyond(other outcome, sample int) (count int64, keys []string) {
	extra, few := table.Subtract(o.rows, other.rows), make([]uint32, sample)
	if extra.IsEmpty() {
		return 0, nil
	}
	few = few[:extra.ManyIterator().NextMany(few)]
	return int64(extra.GetCardinality()), sortedKeys(o.of, table.FromSorted(few))
}

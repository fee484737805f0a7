package evaluator

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/sqlgen"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

// Sets gives a State the stored bitmap of a view and user; nil or empty for none. The State never writes to it.
// A question about one user also takes nil, and then evaluates what it needs.
type Sets func(view int, user uint32) (*roaring.Bitmap, error)

// load resolves a target, and returns the stored rows of each permission in its recipe.
func (s *State) load(sets Sets, target access.Target) (inquiry, map[int]*roaring.Bitmap, error) {
	in, err := s.inquire(target)
	if err != nil {
		return in, nil, err
	}
	if sets == nil {
		sets = s.unstored()
	}
	if err := s.checkFaults(sets, in); err != nil {
		return in, nil, err
	}
	stored := map[int]*roaring.Bitmap{}
	for _, permission := range in.permissions() {
		if stored[permission], err = sets(rowsView(permission), in.user); err != nil {
			return in, nil, err
		}
		if stored[permission] == nil {
			stored[permission] = exec.None
		}
	}
	return in, stored, nil
}

// permits applies the recipe to one row.
func (r recipe) permits(has func(permission int) bool) bool {
	return r.unrestricted || slices.ContainsFunc(r.terms, func(term []int) bool {
		return !slices.ContainsFunc(term, func(permission int) bool { return !has(permission) })
	})
}

// combine applies the recipe to sets within all.
func (r recipe) combine(all *roaring.Bitmap, of func(permission int) *roaring.Bitmap) *roaring.Bitmap {
	if r.unrestricted {
		return all
	}
	result := exec.None
	for _, term := range r.terms {
		held := of(term[0])
		for _, permission := range term[1:] {
			held = exec.Intersect(held, of(permission))
		}
		result = exec.Union(result, held)
	}
	return result
}

// Set returns a user's allowed keys, in the parts that updates name.
func (s *State) Set(sets Sets, target access.Target) (access.Set, error) {
	in, stored, err := s.load(sets, target)
	if err != nil {
		return access.Set{}, err
	}
	set := access.Set{User: printKey(s.users(), in.user), Table: s.program.described[in.protected], Unrestricted: in.unrestricted}
	if in.unrestricted {
		set.Parts, set.Terms = []access.Part{{View: access.AllRows, Keys: keysOf(in.rows, in.rows.Rows())}}, [][]int{{0}}
	}
	for _, term := range in.terms {
		var parts []int
		for _, permission := range term {
			parts = append(parts, len(set.Parts))
			set.Parts = append(set.Parts, access.Part{View: s.program.views[rowsView(permission)].Name, Keys: keysOf(in.rows, stored[permission])})
		}
		set.Terms = append(set.Terms, parts)
	}
	return set, nil
}

// Filter says of each key whether its row is permitted. A key with no row is not.
func (s *State) Filter(sets Sets, target access.Target, keys []string) ([]bool, error) {
	in, stored, err := s.load(sets, target)
	if err != nil {
		return nil, err
	}
	permitted := make([]bool, len(keys))
	for i, key := range keys {
		rows, err := in.find(key)
		if err != nil {
			return nil, err
		}
		permitted[i] = slices.ContainsFunc(rows, func(row uint32) bool {
			return in.permits(func(permission int) bool { return stored[permission].Contains(row) })
		})
	}
	return permitted, nil
}

func (q question) find(key string) ([]uint32, error) {
	rows, err := findKey(q.rows, key)
	if err != nil {
		return nil, access.Errorf(access.Invalid, "for %s: %v", q.protected.Table, err)
	}
	return rows, nil
}

// Evaluate computes a target's keys from the tables alone, with no stored set.
func (s *State) Evaluate(target access.Target) (keyset.Set, error) {
	in, stored, err := s.load(nil, target)
	if err != nil {
		return keyset.Set{}, err
	}
	return keysOf(in.rows, in.combine(in.rows.Rows(), func(permission int) *roaring.Bitmap { return stored[permission] })), nil
}

// unstored computes the sets of one user as they are asked for.
func (s *State) unstored() Sets {
	judge, results := newJudge(s.snapshot), map[int]exec.Rows{}
	return func(view int, user uint32) (*roaring.Bitmap, error) {
		permission := permissionOf(view)
		if _, known := results[permission]; !known {
			rows := s.snapshot.Table(s.program.permissions[permission].table.Table).Rows()
			results[permission] = judge.allowed(s.cohortOf(user).formulas[permission], user, rows)
		}
		if view == faultsView(permission) {
			return results[permission].Failed, nil
		}
		return results[permission].Held, nil
	}
}

// Who lists the users who have the target's right on a row, in key order. While some user's own answer is an error,
// so is this one: the list could not be known to be whole.
func (s *State) Who(sets Sets, target access.Target, key string) ([]string, error) {
	q, err := s.question(target)
	if err != nil {
		return nil, err
	}
	rows, err := q.find(key)
	if err != nil {
		return nil, err
	}
	judge, audience := newJudge(s.snapshot), exec.None
	for membership, cohort := range s.cohorts {
		if q.privileged && !cohort.administrator || len(rows) == 0 {
			continue
		}
		members := s.members(membership)
		in := inquiry{question: q, cohort: cohort}
		if in.recipe, err = s.recipe(q, cohort, members.Minimum()); err != nil {
			return nil, err
		}
		for in.user = range roaring.Values(members) {
			if err := s.checkFaults(sets, in); err != nil {
				return nil, err
			}
		}
		for _, row := range rows {
			audience = exec.Union(audience, in.combine(members, func(permission int) *roaring.Bitmap {
				return judge.audience(newRoster([]holding{{cohort.formulas[permission], members}}, exec.None).terms, row).Held
			}))
		}
	}
	return sortedKeys(s.users(), audience), nil
}

// Holds reports whether one of the user's roles has the right on the table, with or without a restriction.
func (s *State) Holds(target access.Target) (bool, error) {
	in, err := s.inquire(target)
	if err != nil {
		return false, err
	}
	return in.unrestricted || slices.ContainsFunc(in.protected.Grants[in.right], in.cohort.holds), nil
}

// SQL returns a query for PostgreSQL whose one text column is the target's allowed keys.
func (s *State) SQL(target access.Target) (string, error) {
	in, err := s.inquire(target)
	if err != nil {
		return "", err
	}
	var terms [][]*tree.Restriction
	if in.unrestricted {
		terms = append(terms, nil)
	}
	for _, permissions := range in.terms {
		// Several permissions in a term are field entries, whose formulas have one term each.
		for _, first := range in.cohort.formulas[permissions[0]].terms {
			restrictions := first.restrictions
			for _, permission := range permissions[1:] {
				restrictions = slices.Concat(restrictions, in.cohort.formulas[permission].terms[0].restrictions)
			}
			terms = append(terms, restrictions)
		}
	}
	return sqlgen.Keys(in.protected.Table, s.program.rules.User, keyValues(s.users(), in.user), terms), nil
}

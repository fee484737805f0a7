package evaluator

import (
	"cmp"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/sqlgen"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

// load resolves a target, and returns the rows of each permission in its recipe.
func (s *State) load(sets Sets, target access.Target) (inquiry, map[int]*roaring.Bitmap, error) {
	in, err := s.inquire(target)
	if err != nil {
		return in, nil, err
	}
	held, err := s.rowsOf(sets, in, in.rows.Rows())
	return in, held, err
}

// rowsOf returns, for each permission in a recipe, a set that is right within some rows. It returns an error if the
// user's restrictions fail on any stored row, among those or not.
func (s *State) rowsOf(sets Sets, in inquiry, wanted *roaring.Bitmap) (map[int]*roaring.Bitmap, error) {
	held, c := map[int]*roaring.Bitmap{}, s.evaluating(nil)
	for _, permission := range in.permissions() {
		var rows exec.Rows
		if terms := in.cohort.formula(permission).terms; sets != nil {
			var heldErr, failedErr error
			rows.Failed, failedErr = sets(faultsView(permission), in.user)
			rows.Held, heldErr = sets(rowsView(permission), in.user)
			if err := cmp.Or(failedErr, heldErr); err != nil {
				return nil, err
			}
		} else if wanted == in.rows.Rows() {
			rows = c.allowed(terms, in.user, wanted)
		} else {
			rows = c.allowed(terms, in.user, table.Union(wanted, s.doubtfulRows(terms, in.user)))
		}
		if rows.Failed != nil && !rows.Failed.IsEmpty() {
			return nil, s.failureOn(in, permission, rows.Failed.Minimum())
		}
		held[permission] = cmp.Or(rows.Held, table.None)
	}
	return held, nil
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
	result := table.None
	for _, term := range r.terms {
		held := of(term[0])
		for _, permission := range term[1:] {
			held = table.Intersect(held, of(permission))
		}
		result = table.Union(result, held)
	}
	return result
}

// Set returns a user's allowed keys, in the parts that updates name.
func (s *State) Set(sets Sets, target access.Target) (access.Set, error) {
	in, stored, err := s.load(sets, target)
	if err != nil {
		return access.Set{}, err
	}
	set := access.Set{User: s.userName(in.user), Table: s.program.described[in.protected], Unrestricted: in.unrestricted}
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
	in, err := s.inquire(target)
	if err != nil {
		return nil, err
	}
	found := make([][]uint32, len(keys))
	for i, key := range keys {
		if found[i], err = in.find(key); err != nil {
			return nil, err
		}
	}
	held, err := s.rowsOf(sets, in, table.FromUnsorted(found...))
	if err != nil {
		return nil, err
	}
	permitted := make([]bool, len(keys))
	for i, rows := range found {
		permitted[i] = slices.ContainsFunc(rows, func(row uint32) bool {
			return in.permits(func(permission int) bool { return held[permission].Contains(row) })
		})
	}
	return permitted, nil
}

func (q question) find(key string) ([]uint32, error) {
	rows, err := findKey(q.rows, key)
	if err != nil {
		return nil, access.Errorf(access.Invalid, "for %s: %w", q.protected.Table, err)
	}
	return rows, nil
}

// Evaluate returns a target's keys as one set, from the state's own parts.
func (s *State) Evaluate(target access.Target) (keyset.Set, error) {
	in, stored, err := s.load(nil, target)
	if err != nil {
		return keyset.Set{}, err
	}
	return keysOf(in.rows, in.rowsIn(stored)), nil
}

// rowsIn applies the recipe to the rows of its permissions.
func (in inquiry) rowsIn(held map[int]*roaring.Bitmap) *roaring.Bitmap {
	return in.combine(in.rows.Rows(), func(permission int) *roaring.Bitmap { return held[permission] })
}

// Who lists the users who have the target's right on a row, in key order. While some user's own answer is an error,
// so is this one: the list could not be known to be whole.
func (s *State) Who(_ Sets, target access.Target, key string) ([]string, error) {
	q, err := s.question(target)
	if err = cmp.Or(err, s.usersErr()); err != nil {
		return nil, err
	}
	rows, err := q.find(key)
	if err != nil {
		return nil, err
	}
	var (
		c        = s.evaluating(nil)
		audience = table.None
		// Each of these is worked out once for a permission, and not for each cohort.
		failing   = map[int]*roaring.Bitmap{}
		audiences = map[[2]int]*roaring.Bitmap{}
	)
	for membership, cohort := range s.cohorts.byKey {
		if q.privileged && !cohort.administrator || len(rows) == 0 || membership == anonymousCohort {
			continue
		}
		members := s.cohorts.members(membership)
		in := inquiry{question: q, cohort: cohort}
		if in.recipe, err = s.recipe(q, cohort, members.Minimum()); err != nil {
			return nil, err
		}
		for _, permission := range in.permissions() {
			if failing[permission] == nil {
				if failing[permission], err = s.failingUsers(permission); err != nil {
					return nil, err
				}
			}
			if users := table.Intersect(failing[permission], members); !users.IsEmpty() {
				in.user = users.Minimum()
				_, err := s.rowsOf(nil, in, table.None)
				return nil, err
			}
		}
		for i, row := range rows {
			audience = table.Union(audience, in.combine(members, func(permission int) *roaring.Bitmap {
				key := [2]int{permission, i}
				if audiences[key] == nil {
					audiences[key] = c.audience(s.cohorts.groupsOf(permission).restricted, row).Held
				}
				return table.Intersect(audiences[key], members)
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
	return in.holds(), nil
}

func (in inquiry) holds() bool {
	return in.unrestricted || slices.ContainsFunc(in.protected.Grants[in.right], in.cohort.holds)
}

// SQL returns a query for PostgreSQL whose one text column is the target's allowed keys.
func (s *State) SQL(target access.Target) (string, error) {
	return s.sqlAt(value.Value{}, target, Sample{})
}

// Sample says which of a table's rows a query is about. The zero Sample is all of them.
type Sample = sqlgen.Sample

// FrozenSQL is SQL with the clock stopped at the state's time, so that the two can be compared.
func (s *State) FrozenSQL(target access.Target, among Sample) (string, error) {
	if clock := s.snapshot.Tables.Clock(); !clock.IsError() {
		return s.sqlAt(clock, target, among)
	}
	return s.sqlAt(value.Value{}, target, among)
}

// SampleSQL returns a query for the keys that a sample draws from the target's table, allowed or not.
func (s *State) SampleSQL(target access.Target, sample Sample) (string, error) {
	in, err := s.inquire(target)
	if err != nil {
		return "", err
	}
	return sqlgen.KeysAt(value.Value{}, sample, in.protected.Table, nil, nil, [][]*tree.Restriction{{}}), nil
}

func (s *State) sqlAt(now value.Value, target access.Target, among Sample) (string, error) {
	in, err := s.inquire(target)
	if err != nil {
		return "", err
	}
	return sqlgen.KeysAt(now, among, in.protected.Table, s.program.rules.User, s.userKey(in.user), in.restrictions()), nil
}

// KeyColumnsSQL is SQL with the key's own columns. With a limit above zero, it need give only that many of the lowest keys.
func (s *State) KeyColumnsSQL(target access.Target, limit int) (string, error) {
	in, err := s.inquire(target)
	if err != nil {
		return "", err
	}
	return sqlgen.KeyColumns(in.protected.Table, s.program.rules.User, s.userKey(in.user), in.restrictions(), limit), nil
}

// restrictions lists the terms of an inquiry. A row is allowed if it passes all the restrictions of one.
func (in *inquiry) restrictions() (terms [][]*tree.Restriction) {
	if in.unrestricted {
		terms = append(terms, nil)
	}
	for _, permissions := range in.terms {
		// Several permissions in a term are field entries, whose formulas have one term each.
		for _, first := range in.cohort.formula(permissions[0]).terms {
			restrictions := first.restrictions
			for _, permission := range permissions[1:] {
				restrictions = slices.Concat(restrictions, in.cohort.formula(permission).terms[0].restrictions)
			}
			terms = append(terms, restrictions)
		}
	}
	return terms
}

package evaluator

import (
	"context"
	"errors"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/access"
)

// A restriction can fail on a row, as a division by zero does. The user's whole answer is then an error, whichever rows
// were asked about. The functions here find such failures without evaluating what cannot fail.

// doubtfulRows returns the rows on which some terms may fail for a user.
func (s *State) doubtfulRows(terms []*term, user uint32) *roaring.Bitmap {
	doubtful := table.None
	for _, rule := range rulesOf(terms) {
		users, rows := s.snapshot.Doubtful(rule.Audience)
		if users.Contains(user) {
			return s.snapshot.Table(rule.Audience.Row.Table).Rows()
		}
		doubtful = table.Union(doubtful, rows)
	}
	return doubtful
}

// failingUsers returns those for whom a permission's restrictions fail on some row.
func (s *State) failingUsers(permission int) (*roaring.Bitmap, error) {
	const limit = 30 * work.Second
	var (
		failing []*roaring.Bitmap
		meter   = work.NewMeter(context.Background(), limit)
		c       = s.evaluating(meter)
	)
	err := meter.Run(func() {
		for _, group := range s.cohorts.groupsOf(permission).restricted {
			for _, rule := range group.rules {
				users, rows := s.snapshot.Doubtful(rule.Audience)
				for _, alike := range table.Partition(rows, s.snapshot.ColumnsOf(rule.Audience.Row)...) {
					failing = append(failing, c.executor(rule.Audience).Audience(alike.Minimum(), group.users).Failed)
				}
				all := s.snapshot.Table(rule.Audience.Row.Table).Rows()
				for _, alike := range table.Partition(table.Intersect(users, group.users), s.snapshot.ColumnsOf(rule.Audience.User)...) {
					if !c.executor(rule.Allowed).Allowed(alike.Minimum(), all).Failed.IsEmpty() {
						failing = append(failing, alike)
					}
				}
			}
		}
	})
	if err != nil {
		return nil, access.Errorf(access.Busy, "the restrictions on %s can fail, and it takes too long to make sure that they fail for no user: "+
			"ask about one user at a time", s.program.permissions[permission].table.Table)
	}
	return table.Union(failing...), nil
}

// failureOn returns the error of a user whose restrictions fail on a row.
func (s *State) failureOn(in inquiry, permission int, row uint32) error {
	cause := errors.New("it cannot be evaluated")
	for _, rule := range rulesOf(in.cohort.formula(permission).terms) {
		if verdict := s.snapshot.Executor(rule.Audience, nil).Judge(in.user, row); verdict.IsError() {
			cause = errors.New(verdict.S)
		}
	}
	cause = fmt.Errorf("the restriction fails on row %q: %w", printKey(in.rows, row), cause)
	return s.failure(in.user, in.protected, in.right, &formulaError{cause: cause})
}

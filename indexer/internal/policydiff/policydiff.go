// Package policydiff says who gains and who loses what when one policy replaces another.
//
// It takes two versions of the same tables, asks both the same questions for each user whose formula is not the same
// in both, and subtracts the answers.
//
// For example, "owner = &CurrentUser" becomes "owner = &CurrentUser OR shared". User 2 read documents {3} and now reads
// {1, 3}, so the report has one change, to reading documents: user 2 gains one row, with the key 1.
package policydiff

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/cores"
)

const listedUsers = 100

// Diff lists what differs between two policies' versions of the same tables.
func Diff(ctx context.Context, t *meter.Task, old, next *version.Version) ([]access.PlanChange, error) {
	users := unite(old.State.Users(), next.State.Users())
	questions := questionsOfBoth(old, next)
	t.Begin(access.Comparing, int64(len(questions)))
	changes := make([]access.PlanChange, len(questions))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cores.Count())
	for i, question := range questions {
		changes[i] = access.PlanChange{Table: question.Table, Right: question.Right, Field: version.FieldOf(question)}
		group.Go(func() error {
			defer t.Step()
			for _, question.User = range next.State.MayDiffer(old.State, question) {
				change, err := next.State.Difference(old.State, question, version.SampleKeys)
				if err = cmp.Or(err, ctx.Err()); err != nil {
					return err
				}
				if change.Gained+change.Lost > 0 || change.Note != "" {
					tally(&changes[i], change)
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	held, err := diffPrivileges(old, next, users)
	return append(worthTelling(changes), held...), err
}

func unite(some, more []string) []string {
	known := map[string]bool{}
	return slices.DeleteFunc(slices.Concat(some, more), func(each string) bool {
		repeated := known[each]
		known[each] = true
		return repeated
	})
}

// questionsOfBoth puts each table's questions about all the fields before those about one.
func questionsOfBoth(versions ...*version.Version) (questions []access.Target) {
	byTable := map[string][]access.Target{}
	for _, v := range versions {
		for _, table := range v.State.Protected() {
			if own := v.RowQuestions(table.Name); len(own) > len(byTable[table.Name]) {
				byTable[table.Name] = own
			}
		}
	}
	for _, table := range slices.Sorted(maps.Keys(byTable)) {
		questions = append(questions, byTable[table]...)
	}
	return questions
}

// worthTelling leaves out what does not change, and the fields that change just as the whole row does.
func worthTelling(changes []access.PlanChange) []access.PlanChange {
	told := []access.PlanChange{}
	var wholeRow access.PlanChange
	for _, change := range changes {
		if change.Right == access.Read && change.Field == "" {
			wholeRow = change
		}
		wholeRow.Field = change.Field
		if change.UsersChanged > 0 && (change.Field == "" || !reflect.DeepEqual(change, wholeRow)) {
			told = append(told, change)
		}
	}
	return told
}

func tally(total *access.PlanChange, user access.UserChange) {
	total.Gained += user.Gained
	total.Lost += user.Lost
	total.UsersGaining += int(min(user.Gained, 1))
	total.UsersLosing += int(min(user.Lost, 1))
	if total.UsersChanged++; len(total.Users) < listedUsers {
		total.Users = append(total.Users, user)
	}
}

// privilege is a right that is not on rows: a named one, or with no table, administration.
type privilege struct {
	table string
	right access.Right
}

func privilegesOf(v *version.Version, user string) (map[privilege]bool, error) {
	rights, err := v.State.Rights(user)
	if code := access.CodeOf(err); err != nil && code != access.UnknownUser && code != access.Evaluation {
		return nil, err
	}
	held := map[privilege]bool{{}: rights.Administration}
	for _, table := range rights.Tables {
		for _, each := range table.Rights {
			if !slices.Contains(access.RowRights[:], each.Right) {
				held[privilege{table.Table, each.Right}] = true
			}
		}
	}
	return held, nil
}

func diffPrivileges(old, next *version.Version, users []string) ([]access.PlanChange, error) {
	totals := map[privilege]access.PlanChange{}
	note := func(from, to map[privilege]bool, change access.UserChange) {
		for each, held := range to {
			if held && !from[each] {
				total := totals[each]
				total.Table, total.Right, total.Administration = each.table, each.right, each == privilege{}
				tally(&total, change)
				totals[each] = total
			}
		}
	}
	for _, user := range users {
		was, wasErr := privilegesOf(old, user)
		is, isErr := privilegesOf(next, user)
		if err := cmp.Or(wasErr, isErr); err != nil {
			return nil, err
		}
		note(was, is, access.UserChange{User: user, Gained: 1})
		note(is, was, access.UserChange{User: user, Lost: 1})
	}
	return slices.SortedFunc(maps.Values(totals), func(a, b access.PlanChange) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Right, b.Right))
	}), nil
}

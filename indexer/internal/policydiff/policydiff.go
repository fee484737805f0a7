// Package policydiff says who gains and who loses what when one policy replaces another.
//
// It takes two versions of the same tables, asks both the same questions for every user, and subtracts the answers.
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

	"github.com/RoaringBitmap/roaring/v2"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/keyset"
)

const listedUsers = 100

// Diff lists what differs between two policies' versions of the same tables.
func Diff(ctx context.Context, t *meter.Task, old, next *version.Version) ([]access.PlanChange, error) {
	users := unite(old.State.Users(), next.State.Users())
	questions := questionsOfBoth(old, next)
	t.Begin(access.Comparing, int64(len(questions)*len(users)))
	changes := make([]access.PlanChange, len(questions))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cores.Count())
	for i, question := range questions {
		changes[i] = access.PlanChange{Table: question.Table, Right: question.Right, Field: version.FieldOf(question)}
		group.Go(func() error {
			for _, question.User = range users {
				change, differs, err := diffRows(old, next, question)
				if err = cmp.Or(err, ctx.Err()); err != nil {
					return err
				}
				if t.Step(); differs {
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

// answer is how a version answers a question, short of naming keys, which for keys that are not integers is the costly part.
type answer struct {
	version *version.Version
	// failure is set when the user's restriction has no value.
	failure error
	holds   bool
	// views and rows are the sets that it is made of. With none, it is every row if the user holds the right, or else no row.
	views []string
	rows  []*roaring.Bitmap
}

func answerOf(v *version.Version, question access.Target) (answer, error) {
	a := answer{version: v}
	_, err := v.State.Filter(func(view int, user uint32) (*roaring.Bitmap, error) {
		rows, err := v.Set(view, user)
		if !v.Views[view].Faults {
			a.views, a.rows = append(a.views, v.Views[view].Name), append(a.rows, cmp.Or(rows, roaring.New()))
		}
		return rows, err
	}, question, nil)
	if err == nil {
		a.holds, err = v.State.Holds(question)
		return a, err
	}
	switch access.CodeOf(err) {
	case access.Evaluation:
		return answer{failure: err}, nil
	case access.UnknownTable, access.UnknownUser, access.UnknownField:
		return answer{}, nil
	}
	return answer{}, err
}

func (a answer) keys(question access.Target) (keyset.Set, error) {
	if !a.holds {
		return keyset.Set{}, nil
	}
	set, err := a.version.State.Set(a.version.Set, question)
	return version.KeysOf(set), err
}

// beyond counts the rows of an answer that another lacks, and names only a few. Each must be made of one set.
func (a answer) beyond(other answer, question access.Target) (int64, []string, error) {
	extra, few := roaring.AndNot(a.rows[0], other.rows[0]), make([]uint32, version.SampleKeys)
	if extra.IsEmpty() {
		return 0, nil, nil
	}
	few = few[:extra.ManyIterator().NextMany(few)]
	set, err := a.version.State.Set(func(view int, _ uint32) (*roaring.Bitmap, error) {
		if a.version.Views[view].Faults {
			return nil, nil
		}
		return roaring.BitmapOf(few...), nil
	}, question)
	_, sample := version.CountAndSample(version.KeysOf(set))
	return int64(extra.GetCardinality()), sample, err
}

func diffRows(old, next *version.Version, question access.Target) (change access.UserChange, differs bool, err error) {
	was, wasErr := answerOf(old, question)
	is, isErr := answerOf(next, question)
	if err := cmp.Or(wasErr, isErr); err != nil {
		return change, false, err
	}
	change = access.UserChange{User: question.User, Note: noteOn(was, is)}
	switch {
	case was.holds == is.holds && slices.Equal(was.views, is.views) &&
		slices.EqualFunc(was.rows, is.rows, func(a, b *roaring.Bitmap) bool { return a.Equals(b) }):
	case len(was.rows) == 1 && len(is.rows) == 1:
		change.Gained, change.GainedKeys, isErr = is.beyond(was, question)
		change.Lost, change.LostKeys, wasErr = was.beyond(is, question)
	default:
		var before, after keyset.Set
		before, wasErr = was.keys(question)
		after, isErr = is.keys(question)
		change.Gained, change.GainedKeys = version.CountAndSample(after.Difference(before))
		change.Lost, change.LostKeys = version.CountAndSample(before.Difference(after))
	}
	return change, change.Gained+change.Lost > 0 || change.Note != "", cmp.Or(wasErr, isErr)
}

func noteOn(was, is answer) string {
	switch {
	case is.failure != nil && was.failure == nil:
		return "the answer becomes an error: " + is.failure.Error()
	case was.failure != nil && is.failure == nil:
		return "the answer stops being an error"
	case is.holds && !was.holds:
		return "gains the right"
	case was.holds && !is.holds:
		return "loses the right"
	}
	return ""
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

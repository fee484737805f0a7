package indexer

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/keyset"
)

const listedUsers = 100

// contrast lists what differs between two policies' versions of the same tables.
func diffPolicies(ctx context.Context, t *task, old, next *version) ([]access.PlanChange, error) {
	users := unite(old.state.Users(), next.state.Users())
	questions := questionsOfBoth(old, next)
	t.begin(access.Comparing, int64(len(questions)*len(users)))
	changes := make([]access.PlanChange, len(questions))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cores.Count())
	for i, question := range questions {
		changes[i] = access.PlanChange{Table: question.Table, Right: question.Right, Field: fieldOf(question)}
		group.Go(func() error {
			for _, question.User = range users {
				change, differs, err := contrastRows(old, next, question)
				if err = cmp.Or(err, ctx.Err()); err != nil {
					return err
				}
				if t.step(); differs {
					tally(&changes[i], change)
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	held, err := contrastHoldings(old, next, users)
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
func questionsOfBoth(versions ...*version) (questions []access.Target) {
	byTable := map[string][]access.Target{}
	for _, v := range versions {
		for _, table := range v.state.Protected() {
			if own := v.rowQuestions(table.Name); len(own) > len(byTable[table.Name]) {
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
	version *version
	// failure is set when the user's restriction has no value.
	failure error
	holds   bool
	// views and rows are the sets that it is made of. With none, it is every row if the user holds the right, or else no row.
	views []string
	rows  []*roaring.Bitmap
}

func (v *version) answer(question access.Target) (answer, error) {
	a := answer{version: v}
	_, err := v.state.Filter(func(view int, user uint32) (*roaring.Bitmap, error) {
		rows, err := v.set(view, user)
		if !v.Views[view].Faults {
			a.views, a.rows = append(a.views, v.Views[view].Name), append(a.rows, cmp.Or(rows, roaring.New()))
		}
		return rows, err
	}, question, nil)
	if err == nil {
		a.holds, err = v.state.Holds(question)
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
	set, err := a.version.state.Set(a.version.set, question)
	return keysOf(set), err
}

// beyond counts the rows of an answer that another lacks, and names only a few. Each must be made of one set.
func (a answer) beyond(other answer, question access.Target) (int64, []string, error) {
	extra, few := roaring.AndNot(a.rows[0], other.rows[0]), make([]uint32, sampleKeys)
	if extra.IsEmpty() {
		return 0, nil, nil
	}
	few = few[:extra.ManyIterator().NextMany(few)]
	set, err := a.version.state.Set(func(view int, _ uint32) (*roaring.Bitmap, error) {
		if a.version.Views[view].Faults {
			return nil, nil
		}
		return roaring.BitmapOf(few...), nil
	}, question)
	_, sample := countAndSample(keysOf(set))
	return int64(extra.GetCardinality()), sample, err
}

func contrastRows(old, next *version, question access.Target) (change access.UserChange, differs bool, err error) {
	was, wasErr := old.answer(question)
	is, isErr := next.answer(question)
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
		change.Gained, change.GainedKeys = countAndSample(after.Difference(before))
		change.Lost, change.LostKeys = countAndSample(before.Difference(after))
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

// holding is a right that is not on rows: a named one, or with no table, administration.
type holding struct {
	table string
	right access.Right
}

func (v *version) holdings(user string) (map[holding]bool, error) {
	rights, err := v.state.Rights(user)
	if code := access.CodeOf(err); err != nil && code != access.UnknownUser && code != access.Evaluation {
		return nil, err
	}
	held := map[holding]bool{{}: rights.Administration}
	for _, table := range rights.Tables {
		for _, each := range table.Rights {
			if !slices.Contains(access.RowRights[:], each.Right) {
				held[holding{table.Table, each.Right}] = true
			}
		}
	}
	return held, nil
}

func contrastHoldings(old, next *version, users []string) ([]access.PlanChange, error) {
	totals := map[holding]access.PlanChange{}
	note := func(from, to map[holding]bool, change access.UserChange) {
		for each, held := range to {
			if held && !from[each] {
				total := totals[each]
				total.Table, total.Right, total.Administration = each.table, each.right, each == holding{}
				tally(&total, change)
				totals[each] = total
			}
		}
	}
	for _, user := range users {
		was, wasErr := old.holdings(user)
		is, isErr := next.holdings(user)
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

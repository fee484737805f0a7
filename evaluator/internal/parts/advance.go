package parts

import (
	"context"
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/delta"
	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// UpkeepLimit is the most work that all the parts may add to a change of that many rows.
func UpkeepLimit(rows int) work.Units {
	return 100*work.Millisecond + (40 * work.Microsecond).Each(rows)
}

// Advance brings the parts to the later snapshot of a transition, within a limit of work. It gives up the rest.
func (s *Set) Advance(ctx context.Context, t *exec.Transition, limit work.Units) (*Set, error) {
	var places []int
	for place, f := range s.families {
		if t.Concerns(f.plan.Identity) {
			places = append(places, place)
		}
	}
	if len(places) == 0 {
		return s, nil
	}
	next := s.clone()
	err := work.Parallel(len(places), func(i int) (err error) {
		meter := work.NewMeter(ctx, limit/work.Units(len(places)))
		next.families[places[i]], err = s.families[places[i]].followOwners(t).advance(t, meter)
		return err
	})
	if err != nil {
		return nil, err
	}
	for most := 2 * s.budget(t.After).Bytes; next.Usage().Bytes > most; {
		largest := slices.MaxFunc(next.families, func(a, b *Family) int { return a.bytes() - b.bytes() })
		next.families[slices.Index(next.families, largest)] = newFamily(largest.plan, t.After)
	}
	return next, nil
}

// followOwners gives up the parts whose key no row has any more, and notes the rows that may have brought a new one.
func (f *Family) followOwners(t *exec.Transition) *Family {
	owner := f.plan.Owner
	changed := t.Changed(owner, f.plan.Fields...)
	if changed.IsEmpty() {
		return f
	}
	was, is := t.Before.Columns(owner, f.plan.Fields), t.After.Columns(owner, f.plan.Fields)
	unused := roaring.New()
	for _, row := range table.Classify(table.Intersect(changed, t.Before.Table(owner).Rows()).ToArray(), was...).First {
		key := table.Tuple(was, row)
		if number, kept := f.parts.Keys.FindExactly(key); kept && !table.Holds(is, key) {
			unused.Add(number)
		}
	}
	e := f.edit()
	e.remove(unused)
	e.next.pending = table.Intersect(table.Union(f.pending, changed), t.After.Table(owner).Rows())
	return e.commit()
}

// advance keeps the parts that the meter has room for.
func (f *Family) advance(t *exec.Transition, meter *work.Meter) (next *Family, err error) {
	t = t.WithKeys(f.plan.Keys, f.parts.Keys)
	doubtful := f.parts.Keys.Rows()
	err = meter.Run(func() {
		region := delta.Region{}.Affected(t, f.plan.Rule, doubtful, meter)
		if next = f; len(region) == 0 {
			return
		}
		doubtful = region.Users()
		before, after := delta.SideOf(t.Before, f.plan.Rule, meter), delta.SideOf(t.After, f.plan.Rule, meter)
		before.Allowed = func(number uint32, rows *roaring.Bitmap) exec.Rows {
			meter.Spend(costOfKeeping)
			return f.parts.Rows(number).Within(rows)
		}
		var changes []delta.Change
		for _, area := range region {
			changes = append(changes, delta.Compare(before, after, area, meter)...)
		}
		next = f.with(changes, meter)
	})
	if !errors.Is(err, work.ErrExhausted) {
		return next, err
	}
	e := f.edit()
	e.remove(doubtful)
	e.next.pending = t.After.Table(f.plan.Owner).Rows()
	return e.commit(), nil
}

// with applies changes, and touches each part once.
func (f *Family) with(changes []delta.Change, meter *work.Meter) *Family {
	if len(changes) == 0 {
		return f
	}
	type target struct {
		number uint32
		failed bool
	}
	type difference struct{ added, removed []*roaring.Bitmap }
	differences := map[target]difference{}
	for _, change := range changes {
		size := work.Units(change.Added.GetSizeInBytes() + change.Removed.GetSizeInBytes())
		meter.Spend((costOfLookingUp + size).Each(int(change.Users.GetCardinality())))
		for number := range roaring.Values(change.Users) {
			d := differences[target{number, change.Failed}]
			differences[target{number, change.Failed}] = difference{append(d.added, change.Added), append(d.removed, change.Removed)}
		}
	}
	e := f.edit()
	for part, d := range differences {
		sets := e.held
		if part.failed {
			sets = e.failed
		}
		sets.Change(part.number, table.Union(d.added...), table.Union(d.removed...), meter)
	}
	return e.commit()
}

package parts

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// growing lists the places of the families that lack parts and may have more. Once the budget is spent, only a family
// with less than half of an equal share still may, so that no one rule takes it all.
func (s *Set) growing(snapshot *exec.Snapshot) (places []int) {
	if !slices.ContainsFunc(s.families, func(f *Family) bool { return f.lacksParts(snapshot) }) {
		return nil
	}
	used, budget, shares := s.Usage(), s.budget(snapshot), 2*len(s.families)
	spare := used.Work < budget.Work && used.Bytes < budget.Bytes
	for place, f := range s.families {
		if f.lacksParts(snapshot) && (spare || f.work.Each(shares) < budget.Work && f.bytes()*shares < budget.Bytes) {
			places = append(places, place)
		}
	}
	return places
}

// lacksParts is false while the protected table is empty, as most of a large configuration's are.
func (f *Family) lacksParts(snapshot *exec.Snapshot) bool {
	return !f.pending.IsEmpty() && snapshot.Table(f.plan.Allowed.Row.Table).Len() > 0
}

// Unfilled reports whether Fill has anything to do.
func (s *Set) Unfilled(snapshot *exec.Snapshot) bool { return len(s.growing(snapshot)) > 0 }

// Starved lists the protected tables for which some parts are left out, since the budget is spent.
func (s *Set) Starved(snapshot *exec.Snapshot) (tables []*schema.Table) {
	growing := s.growing(snapshot)
	for place, f := range s.families {
		if of := f.plan.Allowed.Row.Table; f.lacksParts(snapshot) && !slices.Contains(growing, place) && !slices.Contains(tables, of) {
			tables = append(tables, of)
		}
	}
	return tables
}

// Next says which table Fill would work on, and how many of the keys' rows it has been through, of how many in all.
func (s *Set) Next(snapshot *exec.Snapshot) (of *schema.Table, done, total int) {
	for _, place := range s.growing(snapshot) {
		of = s.families[place].plan.Allowed.Row.Table
	}
	for _, f := range s.families {
		rows := snapshot.Table(f.plan.Owner).Len()
		done, total = done+rows-int(f.pending.GetCardinality()), total+rows
	}
	return of, done, total
}

// Fill makes some of the absent parts, on every core, for about the given work. Each family that it takes up gets at least one.
func (s *Set) Fill(ctx context.Context, snapshot *exec.Snapshot, about work.Units) (*Set, error) {
	const leastTurn = 500 * work.Microsecond
	places := s.growing(snapshot)
	// The families that have had least come first.
	slices.SortStableFunc(places, func(a, b int) int { return int(s.families[a].work - s.families[b].work) })
	places = places[:min(len(places), 1+int(about/leastTurn))]

	type job struct {
		batch  *batch
		number uint32
		rows   exec.Rows
		work   work.Units
	}
	var (
		batches []*batch
		jobs    []job
	)
	for _, place := range places {
		b := s.families[place].nextBatch(snapshot, about/work.Units(len(places)))
		batches = append(batches, b)
		for _, number := range b.numbers {
			jobs = append(jobs, job{batch: b, number: number})
		}
	}
	err := work.Parallel(len(jobs), func(i int) error {
		j, meter := &jobs[i], work.NewMeter(ctx, work.Unlimited)
		return meter.Run(func() {
			p := j.batch.family.plan.Allowed
			j.rows = j.batch.snapshot.Executor(p, meter).Allowed(j.number, snapshot.Table(p.Row.Table).Rows())
			j.work = meter.Spent() + costOfKeeping
		})
	})
	if err != nil {
		return nil, err
	}
	for _, j := range jobs {
		j.batch.edit.put(j.number, j.rows)
		j.batch.edit.next.work += j.work
	}
	next := s.clone()
	for i, place := range places {
		next.families[place] = batches[i].edit.commit()
	}
	return next, nil
}

// What a part costs beside its evaluation, and what it costs to find that a row's key has one.
const (
	costOfKeeping              = 3 * work.Microsecond
	costOfLookingUp work.Units = 200
)

// batch is some keys of a family that are about to get their parts.
type batch struct {
	// family has the new keys, and snapshot is for it. Nobody else may see them until their parts are made.
	family   *Family
	snapshot *exec.Snapshot
	numbers  []uint32
	edit     *edit
}

// nextBatch takes as many pending keys as fit in the work, going by what the family's parts have cost so far.
func (f *Family) nextBatch(snapshot *exec.Snapshot, about work.Units) *batch {
	var (
		b       batch
		keys    = f.edit()
		columns = snapshot.Columns(f.plan.Owner, f.plan.Fields)
		added   = map[string]bool{}
		each    = f.work / work.Units(max(1, f.Len()))
		// The first parts are a poor guide to the rest, so a batch at most doubles the family.
		most = max(2, f.Len())
		next uint64
	)
	for row := range roaring.Values(f.pending) {
		if next = uint64(row) + 1; f.lacks(columns, row, added) {
			key := table.Tuple(columns, row)
			b.numbers, about = append(b.numbers, keys.keys.Add(func(column int) value.Value { return key[column] })), about-each
		}
		if about -= costOfLookingUp; about <= 0 || len(b.numbers) == most {
			break
		}
	}
	keys.next.pending = f.pending.Clone()
	keys.next.pending.RemoveRange(0, next)
	b.family = keys.commit()
	b.snapshot, b.edit = snapshot.WithKeys(f.plan.Keys, b.family.parts.Keys), b.family.edit()
	return &b
}

// lacks reports whether an owner's row has a key that has no part and is not among those added, and then adds it to them.
// A key that is an error never gets a part.
func (f *Family) lacks(columns []*table.Column, row uint32, added map[string]bool) bool {
	key := table.Tuple(columns, row)
	if _, kept := f.parts.Keys.FindExactly(key); kept || slices.ContainsFunc(key, value.Value.IsError) {
		return false
	}
	var encoded []byte
	for _, v := range key {
		encoded = table.AppendValue(encoded, v)
	}
	if added[string(encoded)] {
		return false
	}
	added[string(encoded)] = true
	return true
}

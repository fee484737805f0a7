package build

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Purpose says why a generation is built beside the running one.
type Purpose int

const (
	// Reindex shares the running generation's tables where it can.
	Reindex Purpose = iota
	// FullReindex copies every table again, and shares nothing.
	FullReindex
	// Repair is for the policy in force. It brings back the tables that have stopped.
	Repair
)

// ErrNothingToRepair says that a repair would give the very generation that is running.
var ErrNothingToRepair = errors.New("the failed tables fail as before")

// Beside starts the build on the head's tables, as they are by the time it returns. A table that the head lacks, has paused
// or knows by an earlier description is taken into the fork that it returns, with the rows in doubt copied again.
func (b *Build) Beside(ctx context.Context, buffer *catchup.Buffer, purpose Purpose) (*catchup.Fork, error) {
	start := buffer.Start
	isStale := func(need schema.Selection) bool {
		_, paused := start.Paused[need.Table.OID]
		alone := []schema.Selection{need}
		return purpose == FullReindex || paused || !start.State.Tables().Covers(alone) || !sameConstraints(start.Selections, alone) ||
			!followsDefinitions(start.Selections, need)
	}
	for {
		if err := b.publish(ctx, isStale); err != nil {
			return nil, err
		}
		stale := slices.DeleteFunc(slices.Clone(b.needs), func(need schema.Selection) bool { return !isStale(need) })
		// Whether a user's text still fails to compile shows only once the program has started.
		idle := purpose == Repair && len(stale)+len(start.Paused)+len(start.State.Missing()) == 0 && b.failsLike(start.Version)
		if idle && len(start.State.Uncompiled()) == 0 {
			return nil, ErrNothingToRepair
		}
		fork, err := b.fork(ctx, buffer, stale, purpose)
		if errors.Is(err, cdc.ErrGaveWay) {
			continue
		} else if err != nil {
			return nil, err
		}
		head, err := fork.Advance(ctx, math.MaxUint64)
		if err != nil {
			return nil, err
		}
		// A table that is not needed now stays if that spares a copy later: when an edit that needed none is taken back,
		// or when a failed table is mended.
		keepsUnneeded := purpose == Reindex && len(stale) == 0 || purpose == Repair && len(b.program.Failed()) > 0
		tables := head.State.Tables().Only(func(table schema.OID) bool {
			_, paused := start.Paused[table]
			return indexOfTable(b.needs, table) >= 0 || keepsUnneeded && !paused
		})
		if fork.Tables != nil {
			tables = tables.With(fork.Tables)
		}
		var donor *evaluator.State
		if b.Version.Mark, b.Version.Origin = head.Mark, head.Origin; purpose != FullReindex {
			b.basis, donor = head.Version, head.State
		}
		switch enough, err := b.start(ctx, tables, donor); {
		case err != nil:
			return nil, err
		case enough && idle && fmt.Sprint(b.Version.State.Refusal()) == fmt.Sprint(head.State.Refusal()):
			return nil, ErrNothingToRepair
		case enough:
			return fork, nil
		}
	}
}

func (b *Build) failsLike(running *version.Version) bool {
	return slices.EqualFunc(b.program.Failed(), running.State.Failed(), func(is, was evaluator.FailedTable) bool {
		return is.Name == was.Name && is.Cause.Error() == was.Cause.Error()
	})
}

// fork makes the stale tables anew, and returns once the buffer has all that it takes for them to equal PostgreSQL.
func (b *Build) fork(ctx context.Context, buffer *catchup.Buffer, stale []schema.Selection, purpose Purpose) (*catchup.Fork, error) {
	if len(stale) == 0 {
		return buffer.Fork(nil, nil), nil
	}
	vouching := buffer.Start.Fingerprint
	if purpose == FullReindex {
		vouching = nil
	}
	b.task.Begin(access.Copying, 0)
	snapshot, err := b.builder.Source.Recopy(ctx, vouching, stale)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	tables, err := b.recopy(ctx, snapshot, buffer.Start.State.Tables(), stale)
	if err != nil {
		return nil, err
	}
	b.Copied, b.Fingerprint = len(snapshot.Parts()) > 0, snapshot.Fingerprint
	return buffer.Fork(tables, snapshot.Projection()), buffer.Await(ctx, snapshot.Origin, snapshot.Mark.Position)
}

// recopy returns the stale tables with the snapshot's parts in place of the rows that old has of them.
func (b *Build) recopy(ctx context.Context, snapshot *cdc.Snapshot, old *evaluator.Tables, stale []schema.Selection) (*evaluator.Tables, error) {
	copied := map[cdc.Part]bool{}
	for _, part := range snapshot.Parts() {
		copied[part] = true
	}
	// A table of which some rows stay is edited. Any other is loaded, which is quicker.
	var loaded []schema.Selection
	refitted := old.Only(func(schema.OID) bool { return false })
	b.Replaced.Tables = nil
	for _, selection := range stale {
		table := selection.Table
		stays := func(member schema.OID) bool {
			return slices.Contains(table.Members, member) && !copied[cdc.Part{Table: table.OID, Member: member}]
		}
		if !slices.ContainsFunc(table.Members, stays) {
			loaded, b.Replaced.Tables = append(loaded, selection), append(b.Replaced.Tables, table.OID)
			continue
		}
		kept, sameStorage, err := old.Refit(selection, stays)
		if err != nil {
			return nil, &version.TableError{Table: table.OID, Err: err}
		}
		if refitted = refitted.With(kept); !sameStorage {
			b.Replaced.Tables = append(b.Replaced.Tables, table.OID)
		}
	}
	b.task.Begin(access.Copying, estimatedRows(loaded))
	loader, edit := evaluator.NewLoader(loaded), refitted.Edit()
	err := b.load(ctx, snapshot, func(table, member schema.OID, row [][]byte) error {
		if !refitted.Has(table) {
			return loader.Add(table, member, row)
		}
		if err := edit.Insert(table, member, row); err != nil {
			return &version.TableError{Table: table, Err: err}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	tables, err := loader.Finish()
	if err != nil {
		return nil, err
	}
	return tables.With(edit.Commit()), nil
}

// KeepID lets a repair go on under the running generation's name, if readers know its tables by the same descriptions.
// It returns the tables whose sets they must fetch again all the same, because a rule binds otherwise on the new catalog.
func (b *Build) KeepID() (changed []string) {
	old, v := b.basis, b.Version
	if !reflect.DeepEqual(old.Protected(), v.Protected()) {
		return nil
	}
	v.ID = old.ID
	users := v.State.UserOrdinals().GetCardinality()
	for _, table := range v.State.Protected() {
		oid := v.Table(table.Name).OID
		for number, view := range v.State.Views() {
			if view.Table != oid || view.Faults {
				continue
			}
			if _, same := v.State.Unchanged(old.State, number); same.GetCardinality() != users {
				changed = append(changed, table.Name)
				break
			}
		}
	}
	return changed
}

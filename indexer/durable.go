package indexer

import (
	"context"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/store"
)

// journalRows is the most changed rows that go in a journal record. More are made durable by a checkpoint.
const journalRows = 100_000

// durable is what a restart would find.
type durable struct {
	mark   cdc.Mark
	tables *evaluator.Tables
	// rowsBehind counts the changes that the head has had since.
	rowsBehind int
}

func durableAt(v *version) durable { return durable{mark: v.mark, tables: v.state.Tables()} }

// makeDurable stores what the head has and the store lacks. Unless the error is damage, it may be tried again.
func (w *writer) makeDurable(ctx context.Context) error {
	if w.head.mark == w.durable.mark {
		return nil
	}
	rows, fits := w.head.state.Tables().Journal(w.durable.tables, journalRows)
	if !fits || len(rows) > store.MaxRecord {
		return w.saveHead(ctx)
	}
	if err := w.storage.journal(w.head.mark, rows); err != nil {
		return err
	}
	w.durable = durableAt(w.head)
	w.backlog.bytes += int64(len(rows))
	w.backlog.records++
	if len(rows) > 0 {
		w.hooks.reached("rows stored")
	} else {
		w.hooks.reached("position stored")
	}
	return nil
}

func (w *writer) saveHead(ctx context.Context) error {
	if err := w.stopSaving(); err != nil {
		return err
	}
	flat, err := w.saveNow(ctx, w.newCheckpoint(w.head))
	if err == nil {
		w.storage.cache.Forget(w.head.sets, flat.sets)
		w.moveHead(flat, nil)
	}
	return err
}

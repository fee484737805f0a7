package main

import (
	"context"
	"slices"
	"time"
)

const growthUnit = "× the middle third's peak in the last"

// levelsOff compares the highest sample of the last third of a run with that of the middle third.
func levelsOff(ours, _ series) figure {
	third := len(ours.Samples) / 3
	growth := slices.Max(ours.Samples[2*third:]) / slices.Max(ours.Samples[third:2*third])
	return figure{Value: growth, Low: growth, High: growth, Unit: growthUnit}.bounded("≤", 1.15)
}

// steadyChurn inserts, updates and deletes invoices and flips grants, leaving the tables the same size.
func (b *bench) steadyChurn(ctx context.Context) error {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	oldest := b.serial
	s := script{write: func(n int) write {
		serial := b.nextSerial()
		switch {
		case n%500 == 499:
			return write{sql: `WITH flipped AS (UPDATE access_rights SET can_write = NOT can_write
				WHERE kind = 'organization' AND group_id = pick($1, 22, $2)) SELECT ` + returningXID, args: []any{serial, max(b.Users/10, 4)}}
		case n%4 == 0:
			return write{sql: "SELECT " + returningXID + " FROM add_invoice($1)", args: []any{serial}}
		case n%4 == 2:
			return write{sql: `WITH gone AS (DELETE FROM invoices WHERE id = (SELECT min(id) FROM invoices WHERE id > $1 AND id < $2))
				SELECT ` + returningXID, args: []any{max(oldest, serial-8000), serial - 4000}}
		}
		return write{sql: "SELECT " + returningXID + " FROM move_invoice($1)", args: []any{serial}}
	}}
	memory, disk := series{Name: "resident memory", Unit: "MB"}, series{Name: "disk", Unit: "MB"}
	for began := time.Now(); len(disk.Samples) < 3 || time.Since(began) < b.churn; {
		if _, err := b.drive(ctx, b.rate, s, func(write) {}); err != nil {
			return err
		}
		// Readers keep the worker's cache full.
		for _, user := range b.staff(b.samples) {
			if _, err := b.uncachedSet(ctx, user); err != nil {
				return err
			}
		}
		sizes, err := b.worker.sizes(ctx)
		if err != nil {
			return err
		}
		memory.Samples = append(memory.Samples, megabytes(b.worker.memory("VmRSS")))
		disk.Samples = append(disk.Samples, megabytes(sizes.DiskBytes))
	}
	if memory.median() > 0 {
		b.record("memory under churn", levelsOff, memory)
	}
	b.record("disk under churn", levelsOff, disk)
	return b.checkSets(ctx, b.worker.client, b.staff(20))
}

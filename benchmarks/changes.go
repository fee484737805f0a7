package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/allowset/allowset/internal/app/measure"
)

// The functions that defineWrites makes. Each takes a seed, from which it picks its values.
const (
	usualWrite = "usual_write"
	churnWrite = "churn_write"
)

const currentXID = "pg_current_xact_id()::xid"

// defineWrites turns the shape's mixes and its probe into functions, so that a write is one prepared call.
func (b *bench) defineWrites(ctx context.Context) error {
	script := fmt.Sprintf(`
		CREATE FUNCTION probe(the_seed bigint, the_user text, OUT the_key text) LANGUAGE plpgsql AS $body$ BEGIN %s INTO the_key; END $body$;
		CREATE PROCEDURE backlog(first bigint, count int) LANGUAGE plpgsql AS $$
		BEGIN
			FOR seed IN 0 .. count - 1 LOOP
				PERFORM usual_write(first + seed);
				SET LOCAL synchronous_commit = off;
				COMMIT;
			END LOOP;
		END $$;`, b.sql(b.data.section("probe"), "the_user", "the_seed"))
	for function, section := range map[string]string{usualWrite: "mix", churnWrite: "churn"} {
		var branches strings.Builder
		total := 0
		for _, write := range entries(b.data.section(section), ": ") {
			weight, err := strconv.Atoi(write.name)
			if err != nil || weight < 1 {
				return fmt.Errorf("a line of the section %s starts with %q, and not with a weight like \"5: \"", section, write.name)
			}
			total += weight
			fmt.Fprintf(&branches, "WHEN the_roll <= %d THEN %s;\n", total, b.sql(write.text, "NULL", "the_seed"))
		}
		if total > 0 {
			script += fmt.Sprintf(`CREATE FUNCTION %s(the_seed bigint) RETURNS void LANGUAGE plpgsql AS $body$
				DECLARE the_roll int := pick(the_seed, -1, %d); BEGIN CASE %s END CASE; END $body$;`, function, total, &branches)
		}
	}
	if err := b.exec(ctx, script); err != nil {
		return fmt.Errorf("defining the mix and the probe: %w", err)
	}
	return nil
}

// writeAtOnce commits n of the usual writes as one transaction, and returns its ID.
func (b *bench) writeAtOnce(ctx context.Context, n int) (xid uint32, err error) {
	const sql = "SELECT " + currentXID + ", count(usual_write($1::bigint + n)) FROM generate_series(0, $2::int - 1) n"
	err = b.pool.QueryRow(ctx, sql, b.takeSeeds(n), n).Scan(&xid, nil)
	return xid, err
}

// marker is a number of usual writes among which some are sure to change a row.
const marker = 20

// changes times each of the shape's listed changes, from its commit until a client holds a set that includes it.
func (b *bench) changes(ctx context.Context) error {
	copies, _, err := b.bareCopy(ctx, 1)
	if err := errors.Join(err, b.ensureWorker(ctx)); err != nil {
		return err
	}
	for i, change := range entries(b.data.section("changes"), ": ") {
		times := measure.Timings("allowset")
		var user string
		for repeat := range b.repeats {
			// Each run has a user of its own, whose rights no earlier one has taken away.
			user = b.users[(1+i*b.repeats+repeat)%len(b.users)]
			if err := b.timeChange(ctx, &times, change.text, user); err != nil {
				return fmt.Errorf("%s: %w", change.name, err)
			}
		}
		if len(times.Samples) == 0 {
			return fmt.Errorf("%q changed no row, so there is nothing to time", change.name)
		}
		if err := b.checkSets(ctx, b.worker.client, user); err != nil {
			return fmt.Errorf("after %q: %w", change.name, err)
		}
		b.record(cell{changesTable, change.name, "Commit to visible"}, timesAsMuch(1), times, copies)
	}
	return b.checkSample(ctx)
}

func (b *bench) timeChange(ctx context.Context, times *measure.Series, sql, user string) error {
	if err := b.awaitFresh(ctx, user); err != nil {
		return err
	}
	done, err := b.pool.Exec(ctx, b.sql(sql, quote(user), b.nextSeed()))
	if err != nil || done.RowsAffected() == 0 {
		return err
	}
	return times.Time(func() error { return b.awaitFresh(ctx, user) })
}

// catchUp lets a backlog of the usual writes build up while the worker is down. Its time is that of a restart with the
// backlog, less that of one without, just before. A worker that was only paused would find the backlog already decoded.
func (b *bench) catchUp(ctx context.Context) error {
	ours, bare := measure.Timings("allowset"), measure.Timings("bare reader")
	for range b.repeats {
		restarts := measure.Timings("restart")
		if err := errors.Join(b.restart(ctx, &restarts), b.stopWorker()); err != nil {
			return err
		}
		if err := b.readBacklogBare(ctx, &bare); err != nil {
			return err
		}
		if err := restarts.Time(func() error { return b.ensureWorker(ctx) }); err != nil {
			return err
		}
		// At a tiny size the difference is within the noise, and must still be above zero.
		ours.Samples = append(ours.Samples, max(restarts.Samples[1]-restarts.Samples[0], 0.001))
	}
	b.record(cell{writesTable, "", "Catching up"}, timesAsMuch(4), ours, bare)
	return b.checkSample(ctx)
}

func (b *bench) readBacklogBare(ctx context.Context, times *measure.Series) error {
	reader, err := b.newBareReader(ctx)
	if err != nil {
		return err
	}
	defer reader.close()
	if err := b.exec(ctx, "CALL backlog($1, $2)", b.takeSeeds(b.backlog), b.backlog); err != nil {
		return err
	}
	// A durable commit flushes the backlog, which only then can be streamed.
	last, err := b.writeAtOnce(ctx, marker)
	if err != nil {
		return err
	}
	return times.Time(func() error { return reader.follow(ctx, func(xid uint32) bool { return xid != last }) })
}

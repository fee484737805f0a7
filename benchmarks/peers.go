package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/internal/app/measure"
)

// peer is a way to have PostgreSQL answer, without allowset.
type peer string

const (
	// tunedPeer is a query for a user's whole set, written by hand for speed.
	tunedPeer peer = "tuned"
	// conditionPeer appends the user's grants to the query as literals. Reading them is not timed, as if they were cached.
	conditionPeer peer = "condition"
	// rowSecurityPeer is PostgreSQL's own row security.
	rowSecurityPeer peer = "row security"
)

var allPeers = []peer{tunedPeer, conditionPeer, rowSecurityPeer}

// defineRowSecurity leaves the worker and the other peers alone, since a superuser is exempt.
func (b *bench) defineRowSecurity(ctx context.Context) error {
	// As a subquery, the setting is read once and not for each row.
	rule := b.sql(b.data.section("row security"), "(SELECT current_setting('app.who')::"+b.userType+")", "")
	policies := fmt.Sprintf("ALTER TABLE %s ENABLE ROW LEVEL SECURITY; CREATE POLICY readers ON %[1]s USING (%s)", b.mainTable(), rule)
	err := b.exec(ctx, cmp.Or(b.data.section("native"), policies))
	if err != nil {
		return fmt.Errorf("defining row security: %w", err)
	}
	return nil
}

// question is one user's read, in SQL.
type question struct {
	user, table string
	// sql makes the statement from a peer's condition on the table's rows. With tuned it also gets the query for the
	// whole set, which it may use instead. The key must be the first column.
	sql  func(allowed, tuned string) string
	args []any
	// answer is allowset's, which the peer's must equal.
	answer []string
}

// ask times a peer on questions in turn until the budget is spent, but on three at least. A peer that runs into
// the statement timeout gets no more questions, and may end with no sample at all.
func (b *bench) ask(ctx context.Context, p peer, count int, nth func(int) question) (measure.Series, error) {
	const leastSamples, queryCanceled = 3, "57014"
	times := measure.Timings(string(p))
	conn, err := pgx.Connect(ctx, b.url)
	if err != nil {
		return times, err
	}
	defer conn.Close(ctx)
	settings := "SET statement_timeout = '5s'"
	if p == rowSecurityPeer {
		settings += "; SET ROLE pg_read_all_data"
	}
	if _, err := conn.Exec(ctx, settings); err != nil {
		return times, err
	}
	began := time.Now()
	for i := 0; i < count && (i < leastSamples || time.Since(began) < b.budget); i++ {
		q := nth(i)
		sql, args, err := b.statement(ctx, conn, p, q)
		if err == nil {
			err = timeStatement(ctx, &times, conn, q.answer, sql, args...)
		}
		if refusal, refused := errors.AsType[*pgconn.PgError](err); refused && refusal.Code == queryCanceled && ctx.Err() == nil {
			break
		} else if err != nil {
			return times, fmt.Errorf("%s, for user %s on %s: %w", p, q.user, q.table, err)
		}
	}
	return times, nil
}

func (b *bench) statement(ctx context.Context, conn *pgx.Conn, p peer, q question) (sql string, args []any, err error) {
	switch p {
	case tunedPeer:
		tuned := b.sql(b.data.section("tuned: "+q.table), fmt.Sprintf("$%d", len(q.args)+1), "")
		return q.sql("id IN ("+tuned+")", tuned), append(slices.Clone(q.args), q.user), nil
	case conditionPeer:
		var allowed string
		err = conn.QueryRow(ctx, "SELECT coalesce(("+b.sql(b.data.section("condition"), "$1", "")+"), 'false')", q.user).Scan(&allowed)
		return q.sql("("+allowed+")", ""), q.args, err
	default:
		_, err = conn.Exec(ctx, "SELECT set_config('app.who', $1, false)", q.user)
		return q.sql("true", ""), q.args, err
	}
}

// timeStatement checks the answer on a first run, which also prepares the statement and warms its pages. It then
// times runs that receive the rows and decode nothing. Only a slow statement's first run is its sample.
func timeStatement(ctx context.Context, times *measure.Series, conn *pgx.Conn, answer []string, sql string, args ...any) error {
	const slow = 500 * time.Millisecond
	began := time.Now()
	rows, _ := conn.Query(ctx, sql, args...) // CollectRows reports the error.
	keys, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (key string, err error) {
		into := make([]any, len(row.RawValues()))
		into[0] = &key
		err = row.Scan(into...)
		return key, err
	})
	elapsed := time.Since(began)
	if err != nil {
		return err
	} else if err := measure.SameKeys(answer, keys); err != nil {
		return err
	} else if elapsed > slow {
		times.Add(elapsed)
		return nil
	}
	return timeWarm(times, func() error {
		rows, _ := conn.Query(ctx, sql, args...) // Err reports the error.
		rows.Close()
		return rows.Err()
	})
}

// timeWarm runs work twelve times, or as often as fits in 10 ms, and adds the median of the later half.
// PostgreSQL keeps a statement's plan only from its sixth run on.
func timeWarm(times *measure.Series, work func() error) error {
	const allowance = 10 * time.Millisecond
	runs := measure.Timings(times.Name)
	for began := time.Now(); len(runs.Samples) == 0 || len(runs.Samples) < 12 && time.Since(began) < allowance; {
		if err := runs.Time(work); err != nil {
			return err
		}
	}
	runs.Samples = runs.Samples[len(runs.Samples)/2:]
	times.Samples = append(times.Samples, runs.Median())
	return nil
}

// askAll returns the series of the peers that answered in time.
func (b *bench) askAll(ctx context.Context, peers []peer, count int, nth func(int) question) (answered []measure.Series, err error) {
	for _, p := range peers {
		times, err := b.ask(ctx, p, count, nth)
		if err != nil {
			return nil, err
		} else if len(times.Samples) > 0 {
			answered = append(answered, times)
		}
	}
	if answered == nil {
		return nil, errors.New("no peer answered within its statement timeout")
	}
	return answered, nil
}

// best returns the peer against which ours looks worst.
func best(ours measure.Series, peers []measure.Series) measure.Series {
	return slices.MinFunc(peers, func(a, b measure.Series) int {
		return cmp.Compare(measure.Ratios(a, ours).Median(), measure.Ratios(b, ours).Median())
	})
}

// lowest returns the series with the lowest median.
func lowest(all []measure.Series) measure.Series {
	return slices.MinFunc(all, func(a, b measure.Series) int { return cmp.Compare(a.Median(), b.Median()) })
}

// recordAgainst records the speed-up over one of the peers, if that one answered.
func (b *bench) recordAgainst(c cell, j judge, ours measure.Series, peers []measure.Series, p peer) {
	if i := slices.IndexFunc(peers, func(s measure.Series) bool { return s.Name == string(p) }); i >= 0 {
		b.record(c, j, ours, peers[i])
	}
}

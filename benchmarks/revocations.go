package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/jackc/pgx/v5"
)

// witness is a user of just one group, which all three kinds restrict, and an invoice that the user may read.
// Taking away any one thing that permits it must hide it.
type witness struct {
	User, Group                         int
	Invoice                             int64
	Counterparty                        int
	Organization, Warehouse, PartyGroup int
}

// No two witnesses share a group or a counterparty, so that one's revocation leaves the others alone.
const witnessesSQL = `
	SELECT DISTINCT ON (i.counterparty) u.user_id, u.group_id, i.id, i.counterparty, i.organization, i.warehouse, c.access_group
	FROM (SELECT DISTINCT ON (group_id) * FROM (
	        SELECT user_id, min(group_id) AS group_id FROM group_members
	        WHERE user_id > 1 AND user_id % 5 <> 0 GROUP BY user_id HAVING count(*) = 1) single
	      WHERE group_id % 4 <> 0 AND group_id % 5 <> 0 LIMIT 30) u
	JOIN invoices i ON i.id = (SELECT min(t) FROM tuned(u.user_id) t)
	JOIN counterparties c ON c.id = i.counterparty`

// grant cycles through the three kinds from one round of the witnesses to the next.
func (w witness) grant(round int) []any {
	kind := (round + w.Group) % 3
	return []any{w.Group, [...]string{"organization", "warehouse", "counterparty"}[kind], [...]int{w.Organization, w.Warehouse, w.PartyGroup}[kind]}
}

var revocations = []struct {
	name, take, restore string
	args                func(w witness, round int) []any
}{
	{
		name:    "a revoked grant to visible",
		take:    "DELETE FROM access_rights WHERE (group_id, kind, value) = ($1, $2, $3)",
		restore: "INSERT INTO access_rights VALUES ($1, $2, $3, true)",
		args:    witness.grant,
	},
	{
		name:    "a removed group link to visible",
		take:    "DELETE FROM group_members WHERE (user_id, group_id) = ($1, $2)",
		restore: "INSERT INTO group_members VALUES ($1, $2)",
		args:    func(w witness, _ int) []any { return []any{w.User, w.Group} },
	},
	{
		name:    "a moved counterparty to visible",
		take:    "UPDATE counterparties SET access_group = -$2::int WHERE id = $1",
		restore: "UPDATE counterparties SET access_group = $2 WHERE id = $1",
		args:    func(w witness, _ int) []any { return []any{w.Counterparty, w.PartyGroup} },
	},
}

func (b *bench) witnesses(ctx context.Context) ([]witness, error) {
	rows, err := b.pool.Query(ctx, witnessesSQL)
	if err != nil {
		return nil, err
	}
	witnesses, err := pgx.CollectRows(rows, pgx.RowToStructByPos[witness])
	if err == nil && len(witnesses) < 2 {
		err = errors.New("too few users have a single group: use more --users and --rows")
	}
	return witnesses, err
}

// revocations takes an access away ten times a second, from each witness in turn. It is given back, untimed, half a
// round later.
func (b *bench) revocations(ctx context.Context) error {
	const rate = 20
	witnesses, err := b.witnesses(ctx)
	if err != nil {
		return err
	}
	for _, kind := range revocations {
		// revoked holds the arguments of those not given back yet, oldest first.
		var revoked [][]any
		s := script{write: func(n int) write {
			if n%2 == 1 && len(revoked) > len(witnesses)/2 {
				args := revoked[0]
				revoked = revoked[1:]
				return write{sql: kind.restore + " RETURNING " + returningXID, args: args}
			} else if n%2 == 1 {
				return write{sql: "SELECT " + returningXID}
			}
			w := witnesses[n/2%len(witnesses)]
			revoked = append(revoked, kind.args(w, n/2/len(witnesses)))
			return write{
				sql: kind.take + " RETURNING " + returningXID, args: revoked[len(revoked)-1],
				timed: true, user: w.User, key: strconv.FormatInt(w.Invoice, 10),
			}
		}}
		for _, w := range witnesses {
			s.users = append(s.users, w.User)
		}
		restoreAll := func() (err error) {
			for ; len(revoked) > 0 && err == nil; revoked = revoked[1:] {
				_, err = b.pool.Exec(ctx, kind.restore, revoked[0]...)
			}
			return err
		}
		bare, err := b.driveBare(ctx, rate, s)
		if err := errors.Join(err, restoreAll()); err != nil {
			return err
		}
		ours, err := b.driveWatched(ctx, 1, rate, s)
		if err := errors.Join(err, restoreAll()); err != nil {
			return err
		}
		b.record(kind.name, tailWithin(50), ours.visible, bare.visible)
	}
	return nil
}

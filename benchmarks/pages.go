package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/query/pgquery"
)

const pageSize = 50

// listing is a screen of a read service: its own WHERE, and an order that descends.
type listing struct{ name, where, by string }

var listings = []listing{
	{name: "in key order"},
	{name: "by an indexed column", by: "i.amount"},
	{name: "with few matches", where: "i.manager = 7", by: "i.amount"},
	{name: "by a column with no index", where: "i.warehouse <= 50", by: "i.issued"},
}

type listedInvoice struct {
	ID   int64
	Note string
}

func (i *listedInvoice) fields() []any { return []any{&i.ID, &i.Note} }

// sizedUser is a user, and the number of keys in their set.
type sizedUser struct{ user, keys int }

func (b *bench) pages(ctx context.Context) (err error) {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	users, err := b.staffBySize(ctx)
	if err != nil {
		return err
	}
	// The peer is per_query's own text with the listing added, since a call of the function would read invoices twice.
	var restricted string
	if err := b.pool.QueryRow(ctx, "SELECT prosrc FROM pg_proc WHERE proname = 'per_query'").Scan(&restricted); err != nil {
		return err
	}
	restricted = strings.NewReplacer("SELECT i.id", "SELECT i.id, i.note", "= who", "= $1").Replace(restricted)
	if err := b.exec(ctx, "CREATE INDEX by_amount ON invoices (amount, id)"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.exec(ctx, "DROP INDEX by_amount")) }()

	n := min(max(b.samples/20, 1), len(users)/3)
	for _, class := range []struct {
		name  string
		first int
	}{{"small", len(users) / 50}, {"middling", (len(users) - n) / 2}, {"huge", len(users) - n}} {
		for _, l := range listings {
			if err := b.compareListing(ctx, class.name, users[class.first:][:n], l, restricted); err != nil {
				return err
			}
		}
	}
	return nil
}

// staffBySize returns the Staff users, from the smallest set to the largest.
func (b *bench) staffBySize(ctx context.Context) (users []sizedUser, err error) {
	for _, user := range b.staff(2000) {
		set, err := b.worker.client.Set(ctx, invoicesOf(user))
		if err != nil {
			return nil, err
		}
		users = append(users, sizedUser{user, set.Len()})
	}
	slices.SortStableFunc(users, func(a, b sizedUser) int { return cmp.Compare(a.keys, b.keys) })
	return users, nil
}

// compareListing times the second run of the first page on both sides, and checks the first two pages.
func (b *bench) compareListing(ctx context.Context, class string, users []sizedUser, l listing, restricted string) error {
	conn, err := b.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	q := pgquery.Query[listedInvoice]{
		Select: "i.id, i.note", Into: (*listedInvoice).fields, From: "invoices AS i", Where: l.where, Descending: true, Limit: pageSize,
	}
	order := "i.id DESC"
	if l.by != "" {
		q.OrderBy, order = []pgquery.Order{{By: l.by}}, l.by+" DESC, "+order
	}
	peerSQL := fmt.Sprintf("%s AND %s ORDER BY %s LIMIT %d OFFSET ", restricted, cmp.Or(l.where, "true"), order, pageSize)

	ours, peer, sizes := timings("allowset"), timings("per_query"), series{Name: "set", Unit: "keys"}
	for _, u := range users {
		sizes.Samples = append(sizes.Samples, float64(u.keys))
		var page pgquery.Result[listedInvoice]
		read := func() error {
			set, err := b.worker.client.Set(ctx, invoicesOf(u.user))
			if err == nil {
				page, err = pgquery.Page(ctx, pgquery.Pgx(conn), set, q)
			}
			return err
		}
		q.Cursor = ""
		if err := errors.Join(read(), ours.time(read)); err != nil {
			return err
		}
		got := page.Rows
		if q.Cursor = page.Next; q.Cursor != "" {
			if err := read(); err != nil {
				return err
			}
			got = append(got, page.Rows...)
		}
		var want []listedInvoice
		readPeer := func(offset int) error {
			rows, _ := conn.Query(ctx, peerSQL+strconv.Itoa(offset), u.user) // AppendRows reports the error.
			want, err = pgx.AppendRows(want[:min(offset, len(want))], rows, pgx.RowToStructByPos[listedInvoice])
			return err
		}
		if err := errors.Join(readPeer(0), peer.time(func() error { return readPeer(0) }), readPeer(pageSize)); err != nil {
			return err
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("WRONG ANSWER for user %d: allowset's pages %s are not per_query's", u.user, l.name)
		}
	}
	b.record(fmt.Sprintf("a page %s, %s set", l.name, class), timesFaster(0), ours, sizes, peer)
	return nil
}

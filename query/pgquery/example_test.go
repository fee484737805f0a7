package pgquery_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/query"
	"github.com/allowset/allowset/query/pgquery"
)

// What a service has at hand in a request.
var (
	ctx          context.Context
	client       *query.Client
	pool         *pgxpool.Pool
	db           *sql.DB
	user, cursor string
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func Example_connect() {
	client, err := query.Connect("nats://127.0.0.1:4222", query.Config{
		NATS: []nats.Option{nats.UserInfo("reader", os.Getenv("READER_TOKEN"))},
	})
	check(err)
	defer client.Close()
}

func Example_sets() {
	allowed, err := client.Set(ctx, query.Target{User: user, Table: "invoices"})
	check(err)
	visible, err := query.Filter(allowed, []int64{104, 105, 106})
	check(err)
	fmt.Println(visible, "of", allowed.Len())
}

func Example_severalTables() {
	sets, err := client.Sets(ctx,
		query.Target{User: user, Table: "invoices"},
		query.Target{User: user, Table: "counterparties", Fields: []string{"name"}})
	check(err)
	fmt.Println(sets[0].Position() == sets[1].Position()) // always true
}

func ExamplePage() {
	type invoice struct {
		ID           int64
		Counterparty string
	}
	allowed, err := client.Set(ctx, query.Target{User: user, Table: "invoices"})
	check(err)
	page, err := pgquery.Page(ctx, pgquery.Pgx(pool), allowed, pgquery.Query[invoice]{
		Select:  "i.id, c.name",
		Into:    func(i *invoice) []any { return []any{&i.ID, &i.Counterparty} },
		From:    "invoices AS i JOIN counterparties AS c ON c.id = i.counterparty",
		Key:     []string{"i.id"},
		Where:   "i.amount >= $1",
		Args:    []any{100},
		OrderBy: []pgquery.Order{{By: "i.posted"}, {By: "i.amount", Descending: true}},
		Limit:   50,
		Cursor:  cursor, // empty, or Next or Previous of an earlier page
	})
	check(err)
	fmt.Println(page.Rows, page.Next, page.Previous)
}

func ExamplePage_keyOrder() {
	allowed, err := client.Set(ctx, query.Target{User: user, Table: "invoices"})
	check(err)
	newest, err := pgquery.Page(ctx, pgquery.SQL(db), allowed, pgquery.Query[string]{
		Select: "amount", Into: func(amount *string) []any { return []any{amount} },
		From: "invoices", Descending: true, Limit: 50, Cursor: cursor,
	})
	check(err)
	fmt.Println(newest.Rows)
}

func ExampleAfterCommit() {
	_, err := pool.Exec(ctx, "DELETE FROM memberships WHERE user_id = $1", user)
	check(err)
	ctx, position, err := pgquery.AfterCommit(ctx, pgquery.Pgx(pool))
	check(err)
	allowed, err := client.Set(ctx, query.Target{User: user, Table: "invoices"}) // without the revoked rows
	check(err)
	fmt.Println(allowed.Len(), position)
}

func Example_subscribe() {
	for change, err := range client.Watch(ctx, query.Target{User: user, Table: "invoices"}) {
		if err != nil {
			fmt.Println("show nothing until the next change:", err)
			continue
		}
		fmt.Println(change.Granted.Len(), "granted,", change.Revoked.Len(), "revoked,", change.Allowed.Len(), "in all")
	}
}

func Example_checkWrites() {
	err := client.CheckUpdate(query.Fresh(ctx), user, "invoices", "116", json.RawMessage(`{"warehouse": 13}`))
	if denied, ok := errors.AsType[*query.DeniedError](err); ok {
		fmt.Println("not allowed", denied.Stage, "the write")
		return
	}
	check(err)
}

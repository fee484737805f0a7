package main

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/query"
	"github.com/allowset/allowset/query/pgquery"
)

const (
	pageSize   = 50
	filterSize = 1000
	// fromCache ends the name of every read whose set the client already holds.
	fromCache = ", set cached"
)

// reads compares what read services do with the best of the peers, for users with sets of any size.
func (b *bench) reads(ctx context.Context) error {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	conn, err := pgx.Connect(ctx, b.url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	var columns int
	var integer bool
	err = conn.QueryRow(ctx, `SELECT count(*), bool_or(attname = 'id' AND atttypid IN ('int4'::regtype, 'int8'::regtype))
		FROM pg_attribute WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped`, b.mainTable()).Scan(&columns, &integer)
	if err != nil {
		return err
	}
	someKeys, err := column[string](ctx, conn, "SELECT id::text FROM "+b.mainTable()+" ORDER BY hashtext(id::text) LIMIT $1", 10*filterSize)
	if err != nil {
		return err
	}
	filter := func(size int) task {
		return filterTask(b.mainTable(), someKeys, size, func(key string) string { return key })
	}
	if integer {
		filter = func(size int) task { return filterTask(b.mainTable(), someKeys, size, integerKey) }
	}
	page := func(where, by string) task { return pageTask(ctx, conn, b.mainTable(), columns, where, by) }

	all := []read{
		{cell{readsTable, "", "A whole set"}, fetched, wholeSetTask(b.mainTable())},
		{cell{readsTable, "", "A page of 50"}, fetched, page("true", "")},
		{cell{readsTable, "", "A page of 50" + fromCache}, cached, page("true", "")},
		{cell{readsTable, "", "Filter 1,000 keys" + fromCache}, cached, filter(filterSize)},
		{cell{readsTable, "", "Check one key, fresh"}, fresh, filter(1)},
	}
	if b.data.section("native") != "" {
		all = append(all, read{cell{countsTable, "", "A count"}, fetched, countTask(b.mainTable())})
	}
	for _, listing := range entries(b.data.section("pages"), ": ") {
		where, by, _ := strings.Cut(listing.text, " ORDER BY ")
		all = append(all, read{cell{pagesTable, listing.name, "A page of 50" + fromCache}, cached, page(where, by)})
	}
	for _, r := range all {
		if err := b.compareRead(ctx, r); err != nil {
			return fmt.Errorf("%s %s: %w", r.Column, r.Row, err)
		}
	}
	return nil
}

// read is a task, the way in which the client comes by the set for it, and the place for its result.
type read struct {
	cell
	source source
	task   task
}

type source int

const (
	// fetched is a set that the client has never held.
	fetched source = iota
	cached
	// fresh is a cached set, after a round trip that proves it to include every commit so far.
	fresh
)

// task does some work with a user's set once. It returns that work for timing, and the same in SQL with allowset's answer.
type task func(user string, set *query.Set) (work func(*query.Set) error, q func() question, err error)

func (b *bench) compareRead(ctx context.Context, r read) error {
	client, err := b.newClient()
	if err != nil {
		return err
	}
	defer client.Close()
	if _, err := client.Set(ctx, b.target(b.users[0])); err != nil {
		return err
	}
	asking := ctx
	if r.source == fresh {
		asking = query.Fresh(ctx)
	}
	ours := measure.Timings("allowset")
	var questions []func() question
	for _, user := range first(b.users[1:], b.samples) {
		// Another client's set warms the worker and PostgreSQL, as the peers' first run does.
		set, err := b.worker.client.Set(ctx, b.target(user))
		if err != nil {
			return err
		}
		work, q, err := r.task(user, set)
		if err != nil {
			return err
		}
		questions = append(questions, q)
		run := func() error {
			set, err := client.Set(asking, b.target(user))
			if err != nil {
				return err
			}
			return work(set)
		}
		if r.source == fetched {
			err = ours.Time(run)
		} else if err = run(); err == nil {
			err = timeWarm(&ours, run)
		}
		if err != nil {
			return err
		}
	}
	peers, err := b.askAll(ctx, allPeers, len(questions), func(i int) question { return questions[i]() })
	if err != nil {
		return err
	}
	b.record(r.cell, timesFaster(0), ours, best(ours, peers))
	switch r.Table {
	case countsTable:
		b.recordAgainst(cell{countsTable, r.Row, r.Column + ", against row security"}, timesFaster(0), ours, peers, rowSecurityPeer)
	case readsTable:
		b.recordAgainst(cell{rowSecurityTable, r.Row, r.Column}, timesFaster(0), ours, peers, rowSecurityPeer)
	}
	return nil
}

func wholeSetTask(table string) task {
	return func(user string, set *query.Set) (func(*query.Set) error, func() question, error) {
		return func(*query.Set) error { return nil }, func() question { return wholeSet(query.Target{User: user, Table: table}, set) }, nil
	}
}

func countTask(table string) task {
	return func(user string, set *query.Set) (func(*query.Set) error, func() question, error) {
		counted := question{user: user, table: table, answer: []string{strconv.Itoa(set.Len())}, sql: func(allowed, tuned string) string {
			return "SELECT count(*) FROM (" + cmp.Or(tuned, "SELECT FROM "+table+" WHERE "+allowed) + ") AS allowed"
		}}
		return func(set *query.Set) error { set.Len(); return nil }, func() question { return counted }, nil
	}
}

func integerKey(key string) int64 {
	number, _ := strconv.ParseInt(key, 10, 64) // PostgreSQL printed it from an integer column.
	return number
}

// filterTask filters keys of which up to a tenth, and at least one, are the user's own. The rest are from anywhere.
func filterTask[K query.Key](table string, someKeys []string, size int, parse func(string) K) task {
	random := rand.New(rand.NewPCG(1, 1))
	return func(user string, set *query.Set) (func(*query.Set) error, func() question, error) {
		texts, err := query.Page(set, query.Range[string]{Limit: max(size/10, 1)})
		if err != nil {
			return nil, nil, err
		}
		for _, i := range random.Perm(len(someKeys)) {
			if len(texts) < size && !slices.Contains(first(texts, size/10), someKeys[i]) {
				texts = append(texts, someKeys[i])
			}
		}
		random.Shuffle(len(texts), func(i, j int) { texts[i], texts[j] = texts[j], texts[i] })
		keys := make([]K, len(texts))
		for i, text := range texts {
			keys[i] = parse(text)
		}
		q := question{user: user, table: table, args: []any{keys}, sql: func(allowed, _ string) string {
			return "SELECT id FROM " + table + " WHERE id = ANY($1) AND " + allowed
		}}
		if size == 1 {
			q.args[0], q.sql = keys[0], func(allowed, _ string) string { return "SELECT id FROM " + table + " WHERE id = $1 AND " + allowed }
		}
		allowed, err := query.Filter(set, keys)
		for _, key := range allowed {
			q.answer = append(q.answer, fmt.Sprint(key))
		}
		return func(set *query.Set) error { _, err := query.Filter(set, keys); return err }, func() question { return q }, err
	}
}

// pageTask reads whole rows, in descending order of an expression if one is given, and then of the key.
// Like the peers, it decodes little of them.
func pageTask(ctx context.Context, conn *pgx.Conn, table string, columns int, where, by string) task {
	page := pgquery.Query[string]{Select: table + ".*", From: table, Descending: true, Limit: pageSize, Into: func(key *string) []any {
		into := make([]any, columns)
		into[0] = key
		return into
	}}
	order := "id DESC"
	if by != "" {
		page.OrderBy, order = []pgquery.Order{{By: by}}, by+" DESC, id DESC"
	}
	if where != "true" {
		page.Where = where
	}
	sql := func(allowed, tuned string) string {
		if tuned != "" && by == "" && page.Where == "" {
			allowed = fmt.Sprintf("id IN (SELECT key FROM (%s) t (key) ORDER BY key DESC LIMIT %d)", tuned, pageSize)
		}
		return fmt.Sprintf("SELECT * FROM %s WHERE %s AND (%s) ORDER BY %s LIMIT %d", table, allowed, where, order, pageSize)
	}
	return func(user string, set *query.Set) (func(*query.Set) error, func() question, error) {
		result, err := pgquery.Page(ctx, pgquery.Pgx(conn), set, page)
		work := func(set *query.Set) error { _, err := pgquery.Page(ctx, pgquery.Pgx(conn), set, page); return err }
		return work, func() question { return question{user: user, table: table, sql: sql, answer: result.Rows} }, err
	}
}

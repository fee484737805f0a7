package pgquery

import (
	"context"
	"database/sql"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/query"
)

const docs = `
CREATE TABLE docs AS SELECT n AS id, n % 100 AS share, n AS rank FROM generate_series(1, 5000) n;
ALTER TABLE docs ADD PRIMARY KEY (id);
CREATE INDEX ON docs (rank, id);
ANALYZE docs;`

func docsBy(where string, order ...Order) Query[int] {
	return Query[int]{Select: "id", Into: intoInt, From: "docs", Where: where, OrderBy: order, Limit: 3}
}

var byRank = Order{By: "rank"}

// These share a worker, which takes longer to start than they do to run. Those that write come last.
func TestOnOneTable(t *testing.T) {
	w := newWorld(t, docs, "docs")
	for _, test := range []struct {
		name string
		run  func(*testing.T, world)
	}{
		{"WhatAPageCosts", whatAPageCosts},
		{"ADeepPageStartsInTheIndex", aDeepPageStartsInTheIndex},
		{"RowsOfAJoinAreFilteredByTheirOwner", rowsOfAJoinAreFilteredByTheirOwner},
		{"BadInputIsRefused", badInputIsRefused},
		{"AnswersAfterACommitIncludeIt", answersAfterACommitIncludeIt},
		{"ARowThatChangesUnderAPageLeavesNoGap", aRowThatChangesUnderAPageLeavesNoGap},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, world{pgtest.Open(t, w.Server, w.Name), t, w.client}) })
	}
}

func whatAPageCosts(t *testing.T, w world) {
	db := Pgx(w.Connect())
	for name, test := range map[string]struct {
		user string
		q    Query[int]
		want []int
		// ways has a word for each statement. mostRows bounds what they all return.
		ways     string
		mostRows int
	}{
		"unrestricted":           {"all", docsBy("", byRank), []int{1, 2, 3}, "plain", 4},
		"no keys":                {"none", docsBy("", byRank), []int{}, "", 0},
		"key order":              {"few", docsBy(""), []int{1, 2, 100}, "array", 4},
		"a large set":            {"most", docsBy("", byRank), []int{1, 2, 3}, "batch array", 20},
		"a rare match":           {"most", docsBy("rank % 2500 = 1"), []int{1, 2501}, "array batch array", 5},
		"no match":               {"most", docsBy("rank < 0", byRank), []int{}, "batch", 0},
		"allowed rows come late": {"most", docsBy("", Order{By: "share", Descending: true}), []int{4989, 4889, 4789}, "batch batch batch array", 1000},
		"and later still":        {"few", docsBy("", Order{By: "share", Descending: true}), []int{4902, 4802, 4702}, "batch whole", 300},
	} {
		var seen spy
		got := must(Page(t.Context(), seen.on(db), w.set(test.user, "docs"), test.q))
		var ways []string
		for _, statement := range seen.statements {
			switch {
			case strings.Contains(statement, "unnest"):
				ways = append(ways, "whole")
			case strings.Contains(statement, "integer[]"):
				ways = append(ways, "array")
			case strings.HasPrefix(statement, "SELECT *"):
				ways = append(ways, "plain")
			default:
				ways = append(ways, "batch")
			}
		}
		if !slices.Equal(got.Rows, test.want) || strings.Join(ways, " ") != test.ways || seen.rows > test.mostRows {
			t.Errorf("%s: got %v by %v, reading %d rows; want %v by [%s], reading at most %d", name, got.Rows, ways, seen.rows, test.want, test.ways, test.mostRows)
		}
	}
}

func aDeepPageStartsInTheIndex(t *testing.T, w world) {
	k := must(keyOf(w.set("all", "docs"), nil))
	for _, descending := range []bool{false, true} {
		middle := sql.NullString{String: "2500", Valid: true}
		statement, args := source{columns: "id", from: "docs", key: k, order: orderOf([]Order{byRank}, k, descending)}.statement(window{after: place{middle, middle}, limit: 4})
		plan := strings.Join(w.Strings("EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) "+statement, args...), "\n")
		if !strings.Contains(plan, "Index Cond: (ROW(rank, id)") || regexp.MustCompile(`Removed|rows=\d\d`).MatchString(plan) {
			t.Errorf("the plan reads more than the page:\n%s", plan)
		}
	}
}

func aRowThatChangesUnderAPageLeavesNoGap(t *testing.T, w world) {
	db, allowed := Pgx(w.Connect()), w.set("most", "docs")
	for _, test := range []struct {
		change string
		every  bool
		want   []int
	}{
		{"UPDATE docs SET rank = 9000 WHERE id IN (2, 3)", false, []int{1, 4, 5}},
		{"DELETE FROM docs WHERE id IN (4, 5)", false, []int{1, 6, 7}},
		{"DELETE FROM docs WHERE rank = (SELECT min(rank) FROM docs)", true, nil},
	} {
		var seen spy
		seen.before = func() {
			if test.every || len(seen.statements) == 2 {
				w.Exec(test.change)
			}
		}
		got := must(Page(t.Context(), seen.on(db), allowed, docsBy("", byRank)))
		if test.every {
			test.want = must(Page(t.Context(), db, w.set("all", "docs"), docsBy("", byRank))).Rows
		}
		if !slices.Equal(got.Rows, test.want) || got.Next == "" {
			t.Errorf("%s: got %+v, want %v and more", test.change, got, test.want)
		}
	}
}

func rowsOfAJoinAreFilteredByTheirOwner(t *testing.T, w world) {
	w.Exec("CREATE TABLE lines AS SELECT id AS doc, line FROM docs, generate_series(1, 2) line WHERE id <= 101")
	q := Query[int]{Select: "doc * 10 + line", Into: intoInt, From: "lines", Key: []string{"doc"}, OrderBy: []Order{{By: "doc"}, {By: "line"}}, Limit: 3}
	var got []int
	for db := Pgx(w.Connect()); got == nil || q.Cursor != ""; {
		page := must(Page(t.Context(), db, w.set("few", "docs"), q))
		got, q.Cursor = append(got, page.Rows...), page.Next
	}
	if diff := cmp.Diff([]int{11, 12, 21, 22, 1001, 1002, 1011, 1012}, got); diff != "" {
		t.Error(diff)
	}
}

func badInputIsRefused(t *testing.T, w world) {
	allowed, drivers := w.set("most", "docs"), w.drivers()
	good := must(Page(t.Context(), drivers[0].DB, allowed, docsBy("", byRank))).Next
	forged := func(values ...string) string {
		var c cursor
		for _, value := range values {
			c.place = append(c.place, sql.NullString{String: value, Valid: value != "NULL"})
		}
		return c.format(orderOf([]Order{byRank}, must(keyOf(allowed, nil)), false))
	}
	for _, test := range []struct {
		want  string
		spoil func(*Query[int])
	}{
		{"limit", func(q *Query[int]) { q.Limit = 0 }},
		{"limit", func(q *Query[int]) { q.Limit = maxLimit + 1 }},
		{"needs Select", func(q *Query[int]) { q.Into = nil }},
		{"Key has 2", func(q *Query[int]) { q.Key = []string{"id", "rank"} }},
		{"is NULL", func(q *Query[int]) { q.Key = []string{"nullif(id, 2)"} }},
		{"tells them apart", func(q *Query[int]) { q.From = "docs, generate_series(1, 2)" }},
		{"damaged", func(q *Query[int]) { q.Cursor = "<script>" }},
		{"damaged", func(q *Query[int]) { q.Cursor = good[:len(good)-2] }},
		{"another version", func(q *Query[int]) { q.Cursor = "B" + good[1:] }},
		{"another order", func(q *Query[int]) { q.Cursor, q.Descending = good, true }},
		{"another order", func(q *Query[int]) { q.Cursor = forged("1") }},
		{"damaged", func(q *Query[int]) { q.Cursor = forged("1", "NULL") }},
		{"PostgreSQL refuses", func(q *Query[int]) { q.Cursor = forged("1') OR true --", "1") }},
		{"PostgreSQL refuses", func(q *Query[int]) { q.Cursor = forged("b1", "1") }},
		{"PostgreSQL refuses", func(q *Query[int]) { q.Cursor = forged("1", "99999999999") }},
	} {
		q := docsBy("", byRank)
		test.spoil(&q)
		for _, d := range drivers {
			if _, err := Page(t.Context(), d.DB, allowed, q); err == nil || query.CodeOf(err) != query.Invalid || !strings.Contains(err.Error(), test.want) {
				t.Errorf("%s: got %v, want an Invalid error with %q", d.name, err, test.want)
			}
		}
	}
}

func answersAfterACommitIncludeIt(t *testing.T, w world) {
	w.Exec("SET synchronous_commit = off")
	target := query.Target{User: "few", Table: "docs"}
	newest := docsBy("")
	newest.Descending, newest.Limit = true, 1
	expect := func(ctx context.Context, d driver, want int) {
		t.Helper()
		if got := must(Page(ctx, d.DB, must(w.client.Set(ctx, target)), newest)).Rows; !slices.Equal(got, []int{want}) {
			t.Errorf("%s: the newest row is %v, want %d", d.name, got, want)
		}
	}
	for i, d := range w.drivers() {
		expect(t.Context(), d, 5000) // from here on the set is in the cache
		id := 6000 + i
		w.Exec("INSERT INTO docs VALUES ($1, 0, $1)", id)
		ctx, _, err := AfterCommit(t.Context(), d.DB)
		expect(must(ctx, err), d, id)

		w.Exec("UPDATE docs SET share = 99 WHERE id = $1", id)
		_, position, err := AfterCommit(t.Context(), d.DB)
		expect(query.After(t.Context(), must(position, err)), d, 5000)
	}

	tx := must(w.Connect().Begin(t.Context()))
	must(tx.Exec(t.Context(), "INSERT INTO docs VALUES (7000, 0, 7000)"))
	ctx, _, err := AfterCommit(t.Context(), Pgx(tx))
	if err == nil || query.CodeOf(err) != query.Invalid {
		t.Errorf("before the commit: got %v, want an Invalid error", err)
	}
	must(0, tx.Commit(t.Context()))
	expect(ctx, driver{"the context that comes with an error", Pgx(tx.Conn())}, 7000)
}

package query_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// Each spelling must name the same row for PostgreSQL, for a cached set, and for the worker in a long list and a short one.
func TestAKeyInAnotherSpellingIsFoundOrRefused(t *testing.T) {
	t.Parallel()
	cases := []struct {
		column, stored  string
		spelled, absent []string
		refused         []string
	}{
		{"numeric(9,2)", "1.5", []string{"1.5", "+01.500", " 1.50"}, []string{"1.501", "-1.5", "15"}, []string{"1,5", ".", ""}},
		{"numeric(5,0)", "0", []string{"0", "-0.0", "000"}, []string{"0.4"}, []string{"zero"}},
		{"numeric(5,-1)", "120", []string{"120.0"}, []string{"12"}, nil},
		{"char(4)", "я", []string{"я", "я      "}, []string{" я"}, nil},
		{"boolean", "true", []string{"t", "TRUE"}, []string{"false"}, []string{"maybe"}},
		{"date", "2024-01-05", []string{"2024-01-05"}, []string{"infinity", "2024-01-05 BC"}, []string{"05.01.2024", "2024-02-30"}},
		{"timestamp", "2024-01-05", []string{"2024-01-05", "2024-01-05T00:00:00.000"}, []string{"2024-01-05 00:00:00.5"}, []string{"2024-01-05 03:00:00+03"}},
		{"timestamptz", "2024-01-05 00:00:00.25Z", []string{"2024-01-05T03:00:00.250+03:00", "2024-01-05 00:00:00.25+00"}, []string{"2024-01-05T00:00:00Z"}, []string{"2024-01-05 00:00:00.25"}},
	}
	db, policy := pgtest.New(t), "users: {table: users, roles: [R]}\nroles:\n  R:\n    tables:\n"
	db.Exec("CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1)")
	for i, c := range cases {
		db.Exec(fmt.Sprintf("CREATE TABLE t%d (id %s PRIMARY KEY); INSERT INTO t%[1]d VALUES ('%[3]s')", i, c.column, c.stored))
		policy += fmt.Sprintf("      t%d: {read: true}\n", i)
	}
	w := workertest.Start(t, workertest.Config(t, db, policy))
	client, conn := workertest.Client(t, w), must(remote.Connect(must(w.Remote())))
	defer conn.Close()
	for i, c := range cases {
		table := fmt.Sprint("t", i)
		set := must(client.Set(t.Context(), query.Target{User: "1", Table: table}))
		for _, key := range slices.Concat(c.spelled, c.absent, c.refused) {
			want, refused := slices.Contains(c.spelled, key), slices.Contains(c.refused, key)
			if !refused && want != (len(db.Strings(fmt.Sprintf("SELECT 1 FROM %s WHERE id = '%s'", table, key))) == 1) {
				t.Errorf("%s %q: PostgreSQL disagrees with this test", c.column, key)
			}
			if got, err := query.Contains(set, key); got != want || refused != (query.CodeOf(err) == query.Invalid) {
				t.Errorf("%s %q in a cached set: %t, %v", c.column, key, got, err)
			}
			for _, length := range []int{1, 40_000} {
				got, _, err := conn.Filter(t.Context(), remote.Wait{}, access.Target{User: "1", Table: table}, slices.Repeat([]string{key}, length))
				if refused != (err != nil) || err == nil && got[0] != want || refused && !strings.Contains(err.Error(), "key") {
					t.Errorf("%s %q in a list of %d: want %t, got error %v", c.column, key, length, want, err)
				}
			}
		}
	}
}

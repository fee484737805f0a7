package pgquery

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var walks = flag.Uint64("walks", 120, "random queries to page through")

// keyed has, for each table, its key's columns in the nth row, and their names.
var keyed = map[string]struct{ columns, names string }{
	"integers": {"(n * 7919 % 401 - 50) * CASE WHEN n % 9 = 0 THEN 5000000001 ELSE 1 END AS id", "id"},
	"uuids":    {"md5(n::text)::uuid AS id", "id"},
	"blobs":    {"decode(md5(n::text), 'hex') AS id", "id"},
	"texts":    {`(awkward(n) || CASE WHEN n > 11 THEN n::text ELSE '' END) COLLATE "und-x-icu" AS "Odd ""id"""`, `"Odd ""id"""`},
	"pairs":    {"n / 12 AS id, awkward(n)::varchar(40) AS code", "id, code"},
	"periods": {`(ARRAY['2024-03-31 01:30:00.5+00', '0044-03-15 10:00+00 BC', 'infinity', '1900-01-01+00'])[n % 4 + 1]::timestamptz AS at,
		date '0001-01-03' - n % 5 AS day, timestamp '2020-01-01' + n % 3 * interval '1.25 s' AS stamp,
		n % 2 = 0 AS flag, (n % 7)::char(3) AS code, (n / 8.0)::numeric(8, 3) AS id`, "at, day, stamp, flag, code, id"},
	"moods": {"(enum_range(NULL::mood))[n % 3 + 1] AS feeling, n AS id", "feeling, id"},
}

const propertySchema = `
CREATE TYPE mood AS ENUM ('sad', 'so so', 'happy');
CREATE DOMAIN moment AS timestamptz;
CREATE FUNCTION awkward(n int) RETURNS text LANGUAGE sql
  RETURN (ARRAY['', 'a', 'B', 'NULL', 'a b', '"', '\', '{x,y}', $$'); DROP TABLE users; --$$, 'Ё', '(1,2)', '=$1'])[n % 12 + 1];
CREATE FUNCTION pick(n int, salt int, most int) RETURNS int LANGUAGE sql RETURN (hashint4(n * 100 + salt) & 65535) % most;
CREATE TABLE parties AS SELECT n AS party, awkward(n) AS title FROM generate_series(0, 5) n;`

const propertyTable = `
CREATE TABLE %[1]s AS SELECT %[2]s, n, pick(n, 1, 100) AS share, pick(n, 2, 8) AS party, nullif(pick(n, 3, 4), 0) AS rank,
  CASE WHEN pick(n, 4, 5) > 0 THEN awkward(pick(n, 5, 12)) END COLLATE "und-x-icu" AS note,
  (ARRAY[0.1, 1 / 3.0, 'NaN', '-Infinity', NULL]::float4[])[pick(n, 6, 5) + 1] AS weight,
  (timestamptz '2024-10-27 00:00+00' + nullif(pick(n, 7, 9), 0) * interval '1800.000001 s')::moment AS seen
FROM generate_series(0, 299) n;
ALTER TABLE %[1]s ADD PRIMARY KEY (%[3]s);`

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// randomQuery also returns its whole ORDER BY, written with no help from the package.
func randomQuery(random *rand.Rand, table string) (Query[int], string) {
	q := Query[int]{Select: "t.n + $1", Into: intoInt, From: table + " AS t", Args: []any{0}, Limit: oneOf(random, 1, 2, 3, 7, 40), Descending: random.IntN(3) == 0}
	key := strings.Split(keyed[table].names, ", ")
	expressions := []string{"rank", "note", "weight", "seen", "share / 10", "convert_to(note, 'UTF8')", "share", "rank > 1 -- a comment", "ARRAY[rank, t.party % 2]"}
	if random.IntN(3) == 0 {
		q.From, expressions = q.From+" LEFT JOIN parties AS p ON p.party = t.party", append(expressions, "p.title")
		for _, column := range key {
			q.Key = append(q.Key, "t."+column)
		}
	}
	switch random.IntN(4) {
	case 0:
		q.Where, q.Args = "rank = $2 OR note = $3 -- a comment", append(q.Args, 1, "'); DROP TABLE users; --")
	case 1:
		q.Where = "t.n % 23 = 0"
	}
	var terms []string
	descending := false
	for range random.IntN(4) {
		term := Order{By: oneOf(random, expressions...), Descending: random.IntN(2) == 0, NullsLow: random.IntN(2) == 0}
		q.OrderBy, descending = append(q.OrderBy, term), term.Descending
		spelled := map[[2]bool]string{{false, false}: "ASC", {true, false}: "DESC", {false, true}: "ASC NULLS FIRST", {true, true}: "DESC NULLS LAST"}
		terms = append(terms, term.By+"\n"+spelled[[2]bool{term.Descending, term.NullsLow}])
	}
	for _, column := range key {
		terms = append(terms, "t."+column+map[bool]string{true: " DESC"}[descending])
	}
	return q, strings.Join(terms, ", ")
}

// The walks could miss a misspelled candidate, since batches that find nothing give way to the array.
func expectKeysSpelledAsInTheSet(w world, drivers []driver, table string) {
	all := w.set("all", table)
	k := must(keyOf(all, nil))
	if !k.spelled() {
		if table != "moods" {
			w.t.Errorf("the key of %s always goes as an array", table)
		}
		return
	}
	for _, d := range drivers {
		r := reader[int]{source: source{from: table, key: k, order: orderOf(nil, k, false)}, db: d.DB, allowed: all, want: all.Len()}
		if found, _, err := r.candidates(w.t.Context()); err != nil || len(found) != all.Len() {
			w.t.Errorf("%s, %s: the set knows %d of %d candidates: %v", table, d.name, len(found), all.Len(), err)
		}
	}
}

// Each walk goes back and forth through a random query, changing drivers and grants between its pages.
func TestPagesAreWhatPostgreSQLGives(t *testing.T) {
	tables, schema := slices.Sorted(maps.Keys(keyed)), propertySchema
	for _, table := range tables {
		schema += fmt.Sprintf(propertyTable, table, keyed[table].columns, keyed[table].names)
	}
	w := newWorld(t, schema+"ANALYZE", tables...)
	drivers := w.drivers()
	for _, table := range tables {
		expectKeysSpelledAsInTheSet(w, drivers, table)
	}
	for seed := range *walks {
		random := rand.New(rand.NewPCG(seed, 0))
		table, user := tables[int(seed)%len(tables)], oneOf(random, "none", "few", "some", "some", "most", "most", "all")
		q, orderBy := randomQuery(random, table)
		oracle := func(condition string) (rows []int) {
			if q.Where != "" {
				condition += " AND (" + q.Where + "\n)"
			}
			for _, text := range w.Strings(fmt.Sprintf("SELECT %s FROM %s WHERE %s ORDER BY %s", q.Select, q.From, condition, orderBy), q.Args...) {
				var n int
				must(fmt.Sscan(text, &n))
				rows = append(rows, n)
			}
			if q.Descending {
				slices.Reverse(rows)
			}
			return rows
		}
		// ahead is every row, allowed or not, that lies past the cursor, in the direction of travel.
		everything := oracle("true")
		ahead, backward, fromEnd := everything, false, true
		for step := range 6 {
			if random.IntN(6) == 0 {
				w.Exec("UPDATE users SET level = $1 WHERE id = $2 AND role = 'Clerk'", oneOf(random, 0, 3, 25, 25, 90, 90), user)
			}
			allowed := oracle("share < (SELECT level FROM users WHERE users.id = '" + user + "')")
			want := slices.DeleteFunc(append([]int{}, ahead...), func(n int) bool { return !slices.Contains(allowed, n) })
			wantOnward, wantBack := len(want) > q.Limit, !fromEnd
			if want = want[:min(len(want), q.Limit)]; backward {
				slices.Reverse(want)
				wantOnward, wantBack = wantBack, wantOnward
			}

			d := oneOf(random, drivers...)
			got, err := Page(t.Context(), d.DB, w.set(user, table), q)
			if diff := cmp.Diff(want, got.Rows); err != nil || diff != "" || (got.Next != "") != wantOnward || (got.Previous != "") != wantBack {
				t.Fatalf("seed %d, page %d, %s, user %s: %v\n%+v\nnext %q (want one: %t), previous %q (%t), rows (-want +got):\n%s",
					seed, step, d.name, user, err, q, got.Next, wantOnward, got.Previous, wantBack, diff)
			}

			backward = got.Next == "" || got.Previous != "" && random.IntN(4) == 0
			if q.Cursor = got.Next; backward {
				q.Cursor = got.Previous
			}
			if q.Cursor == "" {
				break
			} else if url.QueryEscape(q.Cursor) != q.Cursor {
				t.Fatalf("the cursor %q is not safe in a URL", q.Cursor)
			}
			switch ahead, fromEnd = slices.Clone(everything), len(want) == 0; {
			case fromEnd:
			case backward:
				ahead = ahead[:slices.Index(ahead, want[0])]
			default:
				ahead = ahead[slices.Index(ahead, want[len(want)-1])+1:]
			}
			if backward {
				slices.Reverse(ahead)
			}
		}
	}
}

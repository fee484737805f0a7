package pgsql_test

import (
	_ "embed"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/sqlgen"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

//go:embed testdata/schema.sql
var schemaSQL string

type database struct {
	*pgtest.DB
	catalog *schema.Catalog
}

func newDatabase(t *testing.T) database {
	db := pgtest.New(t)
	db.Exec("SET jit = off; SET TimeZone = UTC; ALTER DATABASE " + db.Name + " SET TimeZone = UTC;" + schemaSQL)
	source, err := cdc.New(cdc.Config{URL: db.URL})
	if err != nil {
		t.Fatal(err)
	}
	catalog, err := source.Catalog(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return database{db, catalog}
}

// inlined returns, for each user, SQL for the documents that a condition permits. That SQL calls none of the database's functions.
func (db database) inlined(condition string) (func(user int) string, error) {
	written, err := policy.Load("policy.yaml", fmt.Appendf(nil, "users: {table: users, roles: [R]}\nroles: {R: {tables: {docs: {read: %q}}}}", "WHERE "+condition))
	if err != nil {
		return nil, err
	}
	compiled, err := rules.Compile(written, db.catalog)
	if err != nil {
		return nil, err
	}
	docs := compiled.Tables[0]
	restriction, err := docs.Grants[access.Read][0].Entries[0].Resolve(nil)
	return func(user int) string {
		return sqlgen.Keys(docs.Table, compiled.User, []value.Value{value.Int(int64(user))}, [][]*tree.Restriction{{restriction}})
	}, err
}

var me = regexp.MustCompile(`\bME\b`)

// Each condition is valid SQL too, so PostgreSQL's own call of the function is the oracle. It is tried under NOT as well,
// which tells false from NULL.
func TestInliningKeepsTheMeaning(t *testing.T) {
	db := newDatabase(t)
	for condition := range strings.Lines(`id IN (SELECT doc FROM reach WHERE user_id = ME)
		EXISTS (SELECT 1 FROM public.on_view WHERE on_view.who = ME AND what = docs.id)
		org IN (SELECT c.org FROM counted c WHERE c.n = 2)
		id IN (SELECT what FROM invitations WHERE who = ME)
		id IN (SELECT l.id FROM listed l WHERE l.reader = ME)
		org = (SELECT b.org FROM best b WHERE b.id = ME)
		org IN (SELECT parent FROM above WHERE child = ME)
		kind IN (SELECT f.kind FROM fixed f WHERE who = ME)
		org IN (SELECT s.org FROM unseated s WHERE COALESCE(s.author, 4) = ME AND s.org IS NOT NULL)
		org IN (SELECT s.org FROM seated s WHERE COALESCE(s.author, 4) = ME)
		id IN (SELECT t.id FROM tagged t WHERE CAST(t.value AS INTEGER) = ME)
		has_rank(ME, org)
		has_rank(ME, org, at_least => 'admin')
		column_wins(ME, org)
		public.may_edit(ME, org)
		strictly(org)
		picked(org) = ME OR picked(kind) = org
		rank_in(ME, org) < 'admin'
		org = last_org(ME)
		org IN (SELECT orgs_of(ME))
		org IN (SELECT o FROM orgs_of(ME) o)
		EXISTS (SELECT 1 FROM seats_of(author) s WHERE s.held = 'editor')
		org IN (SELECT s.org FROM users u, own_seats(u.id) s WHERE u.id <= ME)
		org = ANY(org_array(ME))
		org = ANY(org_list(ME))
		org_array(author) IS NULL
		shares(ME, readers)
		org IN (SELECT groups_of(ME))
		depth_of(org) = ME
		shorthands(author, org, draft)
		same_mail(invited, (SELECT email FROM users u WHERE u.id = ME))
		same_mail_hidden(invited, (SELECT email FROM users u WHERE u.id = ME))
		org IN (SELECT other.orgs(ME))
		ME IN (SELECT unnest(readers))
		is_recent(made)
		made > now() - interval '2 days'
		timezone('Europe/Berlin', made + interval '4 days') <= timezone('Europe/Berlin', now())
		CAST(timezone('UTC', made) AS DATE) = CAST(timezone('UTC', CURRENT_TIMESTAMP - interval '1 day') AS DATE)
		is_today(made)
		may_see(ME, org, draft)
		by_record(ME, org)
		org IN (SELECT yielded(ME))
		variable_wins(org)
		org = ANY(guarded(ME))`) {
		condition = strings.TrimSpace(condition)
		sizes := map[int]bool{}
		for _, condition := range []string{condition, "NOT (" + condition + ")"} {
			inlined, err := db.inlined(me.ReplaceAllString(condition, "&CurrentUser"))
			if err != nil {
				t.Errorf("%s:\n%v", condition, err)
				break
			}
			for user := 1; user <= 4; user++ {
				want := db.Strings("SELECT id::text FROM docs WHERE " + me.ReplaceAllString(condition, fmt.Sprint(user)) + " ORDER BY 1")
				rows, err := db.Query(inlined(user) + " ORDER BY 1")
				if got := slices.Concat(rows...); err != nil || !slices.Equal(got, want) {
					t.Errorf("%s, for user %d: got %v, %v\nwant %v\n%s", condition, user, got, err, want, inlined(user))
					break
				}
				sizes[len(want)] = true
			}
		}
		if delete(sizes, 0); len(sizes) == 1 && sizes[42] {
			t.Errorf("%s permits all rows or none, so it tests little", condition)
		}
	}

	for condition, want := range map[string]string{
		"org = some_org(&CurrentUser)":                  "more than one row",
		"org = ANY(guarded(author))":                    "who are you?",
		"by_record(&CurrentUser + 10, org) IS NOT NULL": "exactly one row",
	} {
		inlined, err := db.inlined(condition)
		if err == nil {
			_, err = db.Query(inlined(2))
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", condition, err, want)
		}
	}

	for condition, wants := range map[string][]string{
		"looping(id)":                       {"loops are not supported", "public.looping(integer):3:3", "policy.yaml:2:"},
		"dynamic(id)":                       {"EXECUTE is refused"},
		"catching(id)":                      {"EXCEPTION blocks"},
		"writing(id)":                       {"changes data"},
		"ambiguous(id)":                     {"column or a variable"},
		"recursing(id)":                     {"uses itself"},
		"lucky(id)":                         {"random is refused", "public.lucky(integer):2:7"},
		"first_org(id) = 1":                 {"no fixed order"},
		"id IN (SELECT any_two(1))":         {"add ORDER BY"},
		"zoned(id)":                         {"sets TimeZone"},
		"id IN (SELECT n FROM numbered)":    {"in the view public.numbered", "window functions"},
		"org = orgs_of(1)":                  {"returns a set"},
		"has_rnk(1, 1)":                     {`did you mean "has_rank"`},
		"orgs(1) = 1":                       {"did you mean other.orgs"},
		"has_rank(1)":                       {"there is public.has_rank(integer, integer, public.rank)"},
		"citext_eq(invited, invited)":       {"written in c"},
		"COALESCE(made, now()) > made":      {"can only be compared"},
		"made > now() - interval '1 month'": {"not in months"},
		"CAST(made AS DATE) = CURRENT_DATE": {"time zone"},
	} {
		_, err := db.inlined(condition)
		for _, want := range wants {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want an error with %q", condition, err, want)
			}
		}
	}
}

package evaluator

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/randompolicy"
)

// asUser runs a statement under a user's role and setting, and undoes it. It gives the keys that a query finds, or the
// number of rows that any other statement changes, or else the error.
const asUser = `
CREATE FUNCTION as_user(who int, statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE result text;
BEGIN
  PERFORM set_config('app.who', who::text, true), set_config('role', db_role, true) FROM users WHERE id = who;
  IF NOT FOUND THEN PERFORM set_config('role', 'GUEST', true); END IF;
  IF statement LIKE 'SELECT%' THEN
    EXECUTE format('SELECT coalesce(string_agg(id::text, '' '' ORDER BY id), '''') FROM (%s) AS rows', statement) INTO result;
  ELSE
    EXECUTE statement;
    GET DIAGNOSTICS result = ROW_COUNT;
  END IF;
  RAISE SQLSTATE 'ZZ000';
EXCEPTION WHEN SQLSTATE 'ZZ000' THEN RETURN result; WHEN OTHERS THEN RETURN 'error: ' || SQLERRM;
END $$`

// PostgreSQL itself, under the user's real role, is the oracle for reads and writes. Where it raises an error, ours must be an
// error or a denial. Where it does not, ours is the same, but for a missing privilege that it happened not to need.
func TestRowSecurityAgreesWithPostgreSQL(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			// The seeds run one by one, since a new role is a schema change for every database of the server.
			db := pgtest.New(t)
			secured := randompolicy.NewSecured(seed, db.Name)
			db.Exec("SET jit = off;" + secured.Schema + strings.Replace(asUser, "GUEST", secured.Guest, 1))
			f := follow(t, db, secured.Policy)
			compare := func(user int, statement, got string, err error) {
				want := db.Value(fmt.Sprintf("SELECT as_user(%d, '%s')", user, statement))
				switch failed, denied := strings.HasPrefix(want, "error"), got == "" || got == "0"; {
				case failed && (err != nil || denied), !failed && err == nil && got == want:
				case err != nil && (want == "0" || strings.Contains(err.Error(), "would deny")):
				default:
					t.Fatalf("user %d, %s: got %q, %v; PostgreSQL gives %q\n%s", user, statement, got, err, want, secured.Schema)
				}
			}
			for round := range 2 {
				for _, table := range secured.Tables {
					for user := range 5 {
						f.compareSecured(user, table, 1+(user*3+round*5)%8, compare)
						var keys string
						native, err := f.state.NativeQuery(access.Target{User: callerName(user), Table: table, Right: access.Read}, Sample{})
						if err == nil {
							keys, err = askNatively(db, native)
						}
						compare(user, "SELECT * FROM "+table, keys, err)
					}
					f.commit("UPDATE " + table + " SET owner = owner % 4 + 1, team = team % 8 + 1, open = NOT open WHERE id % 3 = 0")
					f.checkFetched()
				}
				f.commit("UPDATE users SET db_role = (SELECT db_role FROM users other WHERE other.id = users.id % 4 + 1)")
				f.checkFetched()
			}
		})
	}
}

// checkFetched holds the sets that a reader has patched against those that it would fetch now.
func (f *follower) checkFetched() {
	for asked, patched := range f.fetched {
		now, err := f.state.Set(nil, access.Target{User: asked.user, Table: asked.table})
		if err != nil || !slices.Equal(keysIn(*patched), keysIn(now)) {
			f.t.Fatalf("%+v: a reader holds %v, and would fetch %v, %v", asked, keysIn(*patched), keysIn(now), err)
		}
	}
}

// callerName takes 0 for the anonymous caller.
func callerName(user int) string {
	if user == 0 {
		return access.Anonymous
	}
	return fmt.Sprint(user)
}

func (f *follower) compareSecured(user int, table string, key int, compare func(user int, statement, got string, err error)) {
	target := func(right access.Right, fields ...string) access.Target {
		return access.Target{User: callerName(user), Table: table, Right: right, Fields: fields}
	}
	count := func(allowed bool) string { return map[bool]string{true: "1", false: "0"}[allowed] }
	for columns, fields := range map[string][]string{"*": nil, "id, team": {"id", "team"}} {
		set, err := f.state.Set(f.sets, target(access.Read, fields...))
		if err == nil && fields == nil {
			f.fetched[fetch{user: set.User, table: table}] = &set
		}
		compare(user, "SELECT "+columns+" FROM "+table, strings.Join(keysIn(set), " "), err)
	}
	set, err := f.state.Set(f.sets, target(access.Delete))
	compare(user, fmt.Sprintf("DELETE FROM %s WHERE id = %d", table, key), count(slices.Contains(keysIn(set), fmt.Sprint(key))), err)

	verdict, err := f.state.CheckRow(f.sets, target(access.Insert), access.Proposal{Row: fmt.Appendf(nil, `{"id": 9, "owner": %d, "team": %d, "open": false}`, user, key)})
	compare(user, fmt.Sprintf("INSERT INTO %s VALUES (9, %d, %d, false)", table, user, key), count(verdict.Allowed), err)
	for _, column := range []string{"team", "owner"} {
		verdict, err = f.state.CheckRow(f.sets, target(access.Update), access.Proposal{Key: fmt.Sprint(key), Row: fmt.Appendf(nil, `{%q: 2}`, column)})
		compare(user, fmt.Sprintf("UPDATE %s SET %s = 2 WHERE id = %d", table, column, key), count(verdict.Allowed), err)
	}
}

func askNatively(db *pgtest.DB, native *NativeQuery) (string, error) {
	db.Exec("BEGIN;" + strings.Join(native.Setup, ";"))
	defer db.Exec("ROLLBACK")
	rows, err := db.Query(native.Keys + " ORDER BY id")
	return strings.Join(slices.Concat(rows...), " "), err
}

package evaluator

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// Line 13 has no bill.
const billsSchema = `
CREATE TABLE users (id int PRIMARY KEY, strict boolean);
CREATE TABLE bills (id int PRIMARY KEY, holder int NOT NULL, total int);
CREATE TABLE lines (id int PRIMARY KEY, bill int NOT NULL, item int, price int);
INSERT INTO users VALUES (1, true);
INSERT INTO bills VALUES (1, 1, 10), (2, 2, 20), (3, 2, 30);
INSERT INTO lines VALUES (10, 1), (11, 2), (12, 3), (13, 9)`

const billsPolicy = `
users: {table: users, roles: [R]}
parameters: {Strict: '&CurrentUser.strict'}
objects:
  Document.Bill: {table: bills, fields: {Ref: id}}
  Document.Bill.Lines: {table: lines, fields: {Ref: bill}, follows_owner: true}
roles: {R: {tables: {Document.Bill: {read: %s}%s}}}
%s`

// billsCases starts a policy on the bills. Its answer is the keys of a table that user 1 may read, or the error, or the refusal.
func billsCases(t *testing.T) func(policy, table string, fields ...string) string {
	db := pgtest.New(t)
	db.Exec(billsSchema)
	_, catalog := catalogOf(t, db)
	tables := follow(t, db, fmt.Sprintf(billsPolicy, "'#If &Strict #Then WHERE holder = total #EndIf'", "", "")).state.Tables()
	return func(policy, table string, fields ...string) string {
		program, err := Compile("policy.yaml", []byte(policy), catalog, nil)
		if err != nil {
			return "refused: " + err.Error()
		}
		state := must(program.Start(tables))(t)
		if err := state.Refusal(); err != nil {
			return "refused: " + err.Error()
		}
		set, err := state.Set(nil, access.Target{User: "1", Table: table, Fields: fields})
		if err != nil {
			return "error: " + err.Error()
		}
		return strings.Join(keysIn(set), " ")
	}
}

func TestLinesFollowTheirOwner(t *testing.T) {
	answer := billsCases(t)
	const own, large = "where: WHERE holder = &CurrentUser", "where: WHERE total > 15"
	for _, c := range []struct{ read, fields, want string }{
		{"true", "", "10 11 12"},
		{"'WHERE total > 15'", "", "11 12"},
		{"'#If &Strict #Then WHERE holder = &CurrentUser #EndIf'", "", "10"},
		{"'#If NOT &Strict #Then WHERE holder = &CurrentUser #EndIf'", "", "10 11 12"},
		{"[{fields: [total], " + own + "}]", "", "10 11 12"},
		{"[{fields: [total], " + own + "}, {" + large + "}]", "", "11 12"},
		{"[{fields: [Lines], " + own + "}, {" + large + "}]", "", "10"},
		{"[{fields: [Lines], where: true}, {" + large + "}]", "item", "10 11 12"},
		{"[{fields: [Lines.price], " + own + "}, {" + large + "}]", "price", "10"},
		{"[{fields: [Lines.price], " + own + "}, {" + large + "}]", "item", "11 12"},
		{"[{fields: [Lines.price], " + own + "}, {" + large + "}]", "", ""},
		{"[{fields: [Lines.price], " + own + "}]", "item", "10 11 12"},
	} {
		var fields []string
		if c.fields != "" {
			fields = []string{c.fields}
		}
		if got := answer(fmt.Sprintf(billsPolicy, c.read, "", ""), "lines", fields...); got != c.want {
			t.Errorf("under %s, the fields %q: got %s, want %s", c.read, c.fields, got, c.want)
		}
	}
	if got := answer(fmt.Sprintf(billsPolicy, "true", ", lines: {read: true}", ""), "lines"); !strings.Contains(got, "no role may list its table") {
		t.Errorf("with rights of their own: %s", got)
	}
}

func TestOnlyAnAccidentIsTolerated(t *testing.T) {
	answer := billsCases(t)
	const tolerate = "tolerate: [faulty_branches]"
	for _, c := range []struct{ read, more, want string }{
		{"'#If &Strict #Then WHERE gone #EndIf'", "", "refused"},
		{"'#If &Strict #Then WHERE gone #EndIf'", tolerate, "error"},
		{"'#If &Strict #Then WHERE ( #EndIf'", tolerate, "error"},
		{"'#If &Strict #Then #Gone #EndIf'", tolerate, "error"},
		{"'#If &Strict #Then Error: turn the option off. #EndIf'", tolerate, "refused"},
		{"WHERE gone", tolerate, "refused"},
	} {
		for _, table := range []string{"bills", "lines"} {
			if got := answer(fmt.Sprintf(billsPolicy, c.read, "", c.more), table); !strings.HasPrefix(got, c.want) {
				t.Errorf("%s under %s and %q: got %s, want %s", table, c.read, c.more, got, c.want)
			}
		}
	}
}

func TestSQLForALargeTableJudgesEachTupleOnce(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(billsSchema)
	_, catalog := catalogOf(t, db)
	policy := fmt.Sprintf(billsPolicy, "'B WHERE EXISTS (SELECT 1 FROM users AS U WHERE NOT 1 IN (SELECT 1 FROM users AS V WHERE V.id = B.holder AND V.id = U.id))'", "", "")
	tables := follow(t, db, policy).state.Tables()
	for _, table := range catalog.Tables {
		table.EstimatedRows = 1_000_000
	}
	state := must(must(Compile("policy.yaml", []byte(policy), catalog, nil))(t).Start(tables))(t)
	sql := must(state.SQL(access.Target{User: "1", Table: "bills"}))(t)
	if got := db.Value("SELECT string_agg(key, ' ' ORDER BY key) FROM (" + sql + ") AS keys"); got != "2 3" || !strings.Contains(sql, "SELECT DISTINCT") {
		t.Errorf("got %s from:\n%s", got, sql)
	}
}

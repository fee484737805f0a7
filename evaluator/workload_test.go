package evaluator

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/delta"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const groupSchema = `
	CREATE TABLE users (id int PRIMARY KEY);
	CREATE TABLE user_roles (user_id int, role text, PRIMARY KEY (user_id, role));
	CREATE TABLE group_members (user_id int, group_id int, PRIMARY KEY (user_id, group_id));
	CREATE TABLE group_kinds (group_id int, kind text, PRIMARY KEY (group_id, kind));
	CREATE TABLE access_rights (group_id int, kind text, value int, can_write bool NOT NULL, PRIMARY KEY (group_id, kind, value));
	CREATE TABLE counterparties (id int PRIMARY KEY, access_group int NOT NULL);
	CREATE TABLE invoices (id int PRIMARY KEY, organization int NOT NULL, warehouse int NOT NULL, counterparty int NOT NULL, manager int);`

// In both spellings of the group model, a denial names the missing grant, and a change reaches no further than it must.
func TestTheGroupModel(t *testing.T) {
	for _, file := range []string{"erp.yaml", "erp-upp.yaml"} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.Exec(groupSchema + `
				INSERT INTO users VALUES (1), (2);
				INSERT INTO user_roles VALUES (1, 'Staff'), (2, 'Staff');
				INSERT INTO group_members VALUES (1, 7), (2, 8);
				INSERT INTO group_kinds VALUES (7, 'organization'), (7, 'warehouse'), (8, 'warehouse');
				INSERT INTO access_rights VALUES (7, 'organization', 1, true);
				INSERT INTO counterparties VALUES (1, 1);
				INSERT INTO invoices VALUES (1, 1, 12, 1), (2, 1, 13, 1)`)
			f := follow(t, db, string(must(os.ReadFile("testdata/"+file))(t)))
			summary := must(f.state.Explain(access.Target{User: "1", Table: "invoices"}, "1"))(t).Summary
			if want := `access_rights has no row with group_id = 7, kind = "warehouse", value = 12`; !strings.HasPrefix(summary, "denied") || !strings.Contains(summary, want) {
				t.Errorf("got %s\nwant %s", summary, want)
			}
			grant := f.commit("INSERT INTO access_rights VALUES (7, 'warehouse', 12, false)")
			staff := f.state.cohorts.groupsOf(0).restricted[0]
			region := delta.Region{}.Affected(grant.transition, staff.rules[0], staff.users, nil)
			if len(region) != 1 || region[0].Users.String() != "{1}" || region[0].Rows.String() != "{1}" {
				t.Errorf("a grant led to the rectangles %v, and not to just user 1 and row 1", region)
			}
			if kept := f.state.PartsUsage().Count; kept != 4 {
				t.Errorf("%d parts are kept, want one for each of two groups and two rights", kept)
			}
		})
	}
}

const (
	// The code of a text that is gone comes to mean another.
	textValues = `ALTER TABLE access_rights ALTER value TYPE text; ALTER TABLE counterparties ALTER access_group TYPE text;
		ALTER TABLE invoices ALTER organization TYPE text, ALTER warehouse TYPE text`

	manyGroups = `
		SELECT setseed(0);
		INSERT INTO users SELECT generate_series(1, 120);
		INSERT INTO user_roles SELECT id, 'Staff' FROM users;
		INSERT INTO group_members SELECT id, 1 + id % 16 FROM users UNION SELECT id, 1 + id * id % 13 FROM users;
		INSERT INTO group_kinds SELECT g, kind FROM generate_series(1, 16) g, unnest('{organization,warehouse,counterparty}'::text[]) kind WHERE random() < 0.8;
		INSERT INTO access_rights SELECT group_id, kind, v, true FROM group_kinds, generate_series(1, 12) v WHERE random() < 0.6;
		INSERT INTO counterparties SELECT n, n FROM generate_series(1, 4) n;
		INSERT INTO invoices SELECT n, n, n, n FROM generate_series(1, 3) n`
	groupTruth = `
		SELECT DISTINCT m.user_id, i.id FROM invoices i JOIN counterparties c ON c.id = i.counterparty, group_members m WHERE NOT EXISTS (
			SELECT FROM group_kinds k WHERE k.group_id = m.group_id AND NOT EXISTS (
				SELECT FROM access_rights r WHERE (r.group_id, r.kind) = (k.group_id, k.kind)
					AND r.value = CASE k.kind WHEN 'organization' THEN i.organization WHEN 'warehouse' THEN i.warehouse ELSE c.access_group END))`
)

// Many users share each group's part. Each kind of change that the parts rest on comes between changes of rows here.
func TestSharedPartsAgreeWithPostgreSQL(t *testing.T) {
	changes := []string{
		`UPDATE invoices SET organization = %[2]d, warehouse = %[3]d WHERE id = 1 + %[1]d %% 3`,
		`UPDATE invoices SET warehouse = %[2]d, counterparty = 1 + %[3]d %% 4 WHERE id = 1 + %[1]d %% 3`,
		`UPDATE counterparties SET access_group = %[2]d WHERE id = 1 + %[1]d %% 4`,
		`DELETE FROM access_rights WHERE group_id = %[1]d AND value::int %% 2 = %[2]d %% 2`,
		`INSERT INTO access_rights SELECT group_id, kind, %[1]d, true FROM group_kinds ON CONFLICT DO NOTHING`,
		`DELETE FROM group_kinds WHERE group_id = %[1]d AND kind = 'warehouse'`,
		`DELETE FROM group_members WHERE user_id = %[1]d; INSERT INTO group_members VALUES (%[1]d, %[2]d)`,
	}
	for name, test := range map[string]struct{ file, types string }{
		"erp": {file: "erp.yaml"}, "erp-upp": {file: "erp-upp.yaml"}, "texts": {"erp.yaml", textValues},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, random := pgtest.New(t), rand.New(rand.NewPCG(*firstSeed, 0))
			db.Exec("SET jit = off;" + groupSchema + manyGroups + ";" + test.types)
			f := follow(t, db, string(must(os.ReadFile("testdata/"+test.file))(t)))
			for range 6 * *transactions {
				change := changes[random.IntN(3)]
				if random.IntN(5) == 0 {
					change = changes[3+random.IntN(len(changes)-3)]
				}
				f.commit(fmt.Sprintf(change, 1+random.IntN(12), 1+random.IntN(6), 1+random.IntN(6)))
				want := map[string][]string{}
				for _, pair := range db.Rows(groupTruth) {
					want[pair[0]] = append(want[pair[0]], pair[1])
				}
				for _, user := range f.state.Users() {
					slices.Sort(want[user])
					f.compareSet(access.Target{User: user, Table: "invoices"}, want[user], false)
				}
			}
		})
	}
}

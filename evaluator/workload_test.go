package evaluator

import (
	"os"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/access"
	"github.com/allowset/allowset/internal/pgserver/pgtest"
)

// In both spellings of the group model, a denial names the missing grant, and a change reaches no further than it must.
func TestTheGroupModel(t *testing.T) {
	for _, file := range []string{"erp.yaml", "erp-upp.yaml"} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.Exec(`
				CREATE TABLE users (id int PRIMARY KEY);
				CREATE TABLE user_roles (user_id int, role text, PRIMARY KEY (user_id, role));
				CREATE TABLE group_members (user_id int, group_id int, PRIMARY KEY (user_id, group_id));
				CREATE TABLE group_kinds (group_id int, kind text, PRIMARY KEY (group_id, kind));
				CREATE TABLE access_rights (group_id int, kind text, value int, can_write bool NOT NULL, PRIMARY KEY (group_id, kind, value));
				CREATE TABLE counterparties (id int PRIMARY KEY, access_group int NOT NULL);
				CREATE TABLE invoices (id int PRIMARY KEY, organization int NOT NULL, warehouse int NOT NULL, counterparty int NOT NULL, manager int);
				INSERT INTO users VALUES (1), (2);
				INSERT INTO user_roles VALUES (1, 'Staff'), (2, 'Staff');
				INSERT INTO group_members VALUES (1, 7), (2, 8);
				INSERT INTO group_kinds VALUES (7, 'organization'), (7, 'warehouse'), (8, 'warehouse');
				INSERT INTO access_rights VALUES (7, 'organization', 1, true);
				INSERT INTO counterparties VALUES (1, 1);
				INSERT INTO invoices VALUES (1, 1, 12, 1), (2, 1, 13, 1)`)
			f := follow(t, db, string(must(os.ReadFile("../benchmarks/workload/"+file))(t)))
			summary := must(f.state.Explain(access.Target{User: "1", Table: "invoices"}, "1"))(t).Summary
			if want := `access_rights has no row with group_id = 7, kind = "warehouse", value = 12`; !strings.HasPrefix(summary, "denied") || !strings.Contains(summary, want) {
				t.Errorf("got %s\nwant %s", summary, want)
			}
			delta := f.commit("INSERT INTO access_rights VALUES (7, 'warehouse', 12, false)")
			suspects := newRevision(delta, 0).suspects(f.state.rosters[0]())
			if len(suspects) != 1 || suspects[0].users.String() != "{1}" || suspects[0].rows.String() != "{1}" {
				t.Errorf("a grant led to %d rectangles, the first %v, and not to just user 1 and row 1", len(suspects), suspects)
			}
		})
	}
}

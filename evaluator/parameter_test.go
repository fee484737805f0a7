package evaluator

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestAParameterThatKeepsFailingNamesItsPresentCause(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1);
		CREATE TABLE docs (id int PRIMARY KEY, team int);
		CREATE TABLE members (usr int, team int, PRIMARY KEY (usr, team))`)
	f := follow(t, db, `users: {table: users, roles: [R]}
parameters: {Team: SELECT m.team FROM members AS m WHERE m.usr = &CurrentUser}
roles: {R: {tables: {docs: {read: WHERE team = &Team}}}}`)
	for _, step := range []struct{ sql, cause string }{
		{`INSERT INTO members VALUES (1, 1), (1, 2)`, "gives 2 rows"},
		{`INSERT INTO members VALUES (1, 3)`, "gives 3 rows"},
		{`DELETE FROM members`, "unset"},
	} {
		f.commit(step.sql)
		if _, err := f.state.Set(nil, access.Target{User: "1", Table: "docs"}); err == nil || !strings.Contains(err.Error(), step.cause) {
			t.Errorf("after %s: %v", step.sql, err)
		}
	}
}

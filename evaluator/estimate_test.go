package evaluator

import (
	"slices"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// The groups of a subquery have no indexed columns, so an estimate must not ask for their counts.
func TestEstimateOfADisjunctionOverGroups(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE docs (id int PRIMARY KEY, owner int, kind int);
		CREATE TABLE grants (id int PRIMARY KEY, usr int, kind int);
		INSERT INTO users VALUES (1), (2);
		INSERT INTO docs SELECT i, 1 + i % 2, i FROM generate_series(1, 90) i;
		INSERT INTO grants VALUES (1, 1, 2), (2, 1, 4), (3, 2, 6)`)
	f := follow(t, db, `users: {table: users, roles: [R]}
roles: {R: {tables: {docs: {read: 'd WHERE d.owner = &CurrentUser AND EXISTS (SELECT 1
  FROM (SELECT g.kind AS kind, COUNT(*) AS n FROM grants AS g WHERE g.usr = &CurrentUser GROUP BY g.kind) AS s WHERE s.n > 1 OR s.kind = d.kind)'}}}}`)
	if got := keysIn(must(f.state.Set(nil, access.Target{User: "1", Table: "docs"}))(t)); !slices.Equal(got, []string{"2", "4"}) {
		t.Errorf("got %q", got)
	}
}

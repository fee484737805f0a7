package rules_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/internal/core/schema"
)

func TestAFaultFailsOnlyTheTablesThatDependOnIt(t *testing.T) {
	const (
		catalog = `users(id int4 key, level int4)
seats(user_id int4 key, team int4)
parties(id int4 key, name text)
notes(id int4 key, owner int4, party int4)
cards(id int4 key, team int4)
bills(id int4 key, party int4)`
		source = `
users: {table: users, roles: SELECT "R" FROM users AS u WHERE u.id = &CurrentUser AND u.level > 0}
parameters:
  Team: SELECT s.team FROM seats AS s WHERE s.user_id = &CurrentUser
  NextTeam: "&Team + 1"
objects:
  Catalog.Parties: {table: parties, fields: {Title: name}}
  Document.Note: {table: notes, references: {party: Catalog.Parties}}
  Document.Bill: {table: bills, references: {party: Catalog.Parties}}
templates:
  OfTeam: WHERE team = &NextTeam
roles:
  R:
    tables:
      notes: {read: WHERE owner = &CurrentUser}
      cards: {read: "#OfTeam"}
      bills: {read: WHERE party.Title = "a"}
`
	)
	written, err := policy.Load("policy.yaml", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]struct {
		from, to, unusable string
		// failed is empty if the fault concerns all tables.
		failed, cause string
	}{
		"a parameter's column":    {from: "user_id int4 key, team", to: "user_id int4 key, squad", failed: "cards", cause: `seats has no field "team"`},
		"a template's column":     {from: "cards(id int4 key, team", to: "cards(id int4 key, squad", failed: "cards", cause: `"team"`},
		"a protected table":       {from: "cards(", to: "decks(", failed: "cards", cause: `unknown table "cards"`},
		"its key":                 {from: "cards(id int4 key", to: "cards(id int4", failed: "cards", cause: "no primary key"},
		"an object's column":      {from: "name text", to: "title text", failed: "bills", cause: `"name"`},
		"an object's table":       {from: "parties(", to: "firms(", failed: "bills", cause: `unknown table "parties"`},
		"a parameter's source":    {unusable: "seats", failed: "cards", cause: "no identity"},
		"a reference's target":    {unusable: "parties", failed: "bills", cause: "no identity"},
		"the roles query":         {from: "level int4", to: "rank int4", cause: `"level"`},
		"the users table as such": {unusable: "users", cause: "no identity"},
	} {
		t.Run(name, func(t *testing.T) {
			changed, unusable := golden.Catalog(t, strings.Replace(catalog, test.from, test.to, 1)), map[schema.OID]error{}
			for _, table := range changed.Tables {
				if table.Name == test.unusable {
					unusable[table.OID] = errors.New("no identity")
				}
			}
			compiled, err := rules.CompileEach(written, changed, unusable)
			if test.failed != "" {
				if err != nil {
					t.Fatal(err)
				}
				if len(compiled.Tables) != 2 || len(compiled.Failed) != 1 {
					t.Fatalf("%d tables answer, and these have failed: %v", len(compiled.Tables), compiled.Failed)
				}
				_, err = compiled.Table(test.failed)
			}
			if err == nil || !strings.Contains(err.Error(), test.cause) {
				t.Errorf("want an error with %s, got %v", test.cause, err)
			}
		})
	}
}

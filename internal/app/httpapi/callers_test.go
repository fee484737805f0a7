package httpapi_test

import (
	"net/http"
	"testing"

	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
)

func TestReferencesAsUUIDs(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id bytea PRIMARY KEY);
		CREATE TABLE docs (id bytea PRIMARY KEY, owner bytea);
		INSERT INTO users VALUES ('\xddddeeeeeeeeeeeeccccbbbbaaaaaaaa');
		INSERT INTO docs SELECT '\x44445555555555553333222211111111', id FROM users`)
	c := callerOf(t, workertest.Start(t, workertest.Config(t, db,
		"users: {table: users, roles: [Staff]}\nroles: {Staff: {tables: {docs: {read: WHERE owner = &CurrentUser}}}}")))
	const (
		user  = "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee"
		doc   = "11111111-2222-3333-4444-555555555555"
		about = "?table=docs&uuid=true&user=" + user
		keys  = `{"keys": ["` + doc + `"]}`
	)
	c.expect("/v1/set"+about, "", keys)
	c.expect("/v1/page"+about+"&limit=1", "", keys)
	c.expect("/v1/page"+about+"&limit=1&from="+doc, "", `{"keys": []}`)
	c.expect("/v1/filter"+about, `{"keys": ["`+user+`", "`+doc+`"]}`, keys)
	c.expect("/v1/check"+about, `{"keys": ["`+user+`", "`+doc+`"]}`, `{"denied": ["`+user+`"]}`)
	c.expect("/v1/who?table=docs&uuid=true&key="+doc, "", `{"users": ["`+user+`"]}`)
	c.expect("/v1/set?table=docs&user=%5Cxddddeeeeeeeeeeeeccccbbbbaaaaaaaa", "", `{"keys": ["\\x44445555555555553333222211111111"]}`)
}

func TestTheAnonymousCaller(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE ROLE http_member; CREATE ROLE http_guest;
		CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE notes (id int PRIMARY KEY, is_public boolean);
		INSERT INTO users VALUES (1);
		INSERT INTO notes VALUES (1, false), (2, true);
		GRANT SELECT ON notes TO http_member, http_guest;
		ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
		CREATE POLICY every_note ON notes TO http_member USING (true);
		CREATE POLICY shown ON notes TO http_guest USING (is_public)`)
	c := callerOf(t, workertest.Start(t, workertest.Config(t, db,
		"users: {table: users}\nrow_security: {role: http_member, anonymous: {role: http_guest}}")))
	c.expect("/v1/set?table=notes&user=1", "", `{"keys": ["1", "2"]}`)
	c.expect("/v1/set?table=notes&anonymous=true", "", `{"keys": ["2"]}`)
	c.expect("/v1/check?table=notes&anonymous=true", `{"keys": ["1", "2"]}`, `{"denied": ["1"]}`)
	c.expectError("/v1/set?table=notes&anonymous=true&user=1", "", http.StatusBadRequest, "invalid", "anonymous")
	c.expectError("/v1/set?table=notes", "", http.StatusBadRequest, "invalid", "user")
}

package randompolicy

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// Secured is a random database whose rules are PostgreSQL's own row security. Users 1 to 4 are in the table users, and the
// application puts a user's key in the setting app.who. The anonymous caller has the role Guest and no such setting. Each of Tables has the columns id, owner, team and open.
type Secured struct {
	// Schema makes the roles, tables, rows, views, functions, privileges and policies.
	Schema string
	// Policy is the file for it. A user's role is in users.db_role.
	Policy string
	Guest  string
	Tables []string
}

// NewSecured returns the same database for the same seed. Roles belong to the whole server, so their names start with prefix.
func NewSecured(seed uint64, prefix string) Secured {
	d := dice{rand.New(rand.NewPCG(seed, 2))}
	s := Secured{
		Policy: "users: " + pick(d, "{table: users}", "{table: callers, key: id}") +
			"\nrow_security: {role: {sql: u.db_role}, settings: {app.who: u.id}, anonymous: {role: " + prefix + "_guest}, tables: [t1, t2, t3, t4]}",
		Guest:  prefix + "_guest",
		Tables: []string{"t1", "t2", "t3", "t4"},
	}
	var ddl strings.Builder
	say := func(format string, args ...any) { fmt.Fprintf(&ddl, format+";\n", args...) }
	role := func() string { return pick(d, "ROLE_app", "ROLE_guest", "ROLE_staff", "ROLE_owner", "ROLE_owner") }
	grantee := func() string {
		return pick(d, "PUBLIC", "PUBLIC", "PUBLIC", "ROLE_app", "ROLE_staff", "ROLE_guest, ROLE_owner")
	}
	say("CREATE ROLE ROLE_app %s; CREATE ROLE ROLE_guest; CREATE ROLE ROLE_staff; CREATE ROLE ROLE_owner %s", pick(d, "", "", "", "NOINHERIT"), pick(d, "", "", "BYPASSRLS"))
	say("GRANT %s TO ROLE_app", pick(d, "ROLE_staff", "ROLE_staff", "ROLE_guest", "ROLE_owner"))
	say("CREATE TABLE users (id int PRIMARY KEY, db_role text); INSERT INTO users VALUES (1, 'ROLE_app'), (2, 'ROLE_app'), (3, 'ROLE_guest'), (4, '%s')", role())
	say("CREATE FUNCTION me() RETURNS int LANGUAGE sql STABLE AS $$ SELECT nullif(current_setting('app.who', true), '')::int $$")
	say("CREATE VIEW callers AS SELECT u.id, u.db_role FROM users u JOIN users repeated ON repeated.id <= u.id")
	say(`CREATE FUNCTION is_mine(owner int, header text DEFAULT current_setting('app.header', true)) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
		BEGIN
		  IF coalesce(header, '') <> '' OR NOT (header IS NULL OR true) THEN LOOP RETURN true; END LOOP; END IF;
		  IF me() IS NULL THEN RETURN owner IS NULL; END IF;
		  RETURN owner = me();
		END $$`)
	for i, t := range s.Tables {
		say("CREATE TABLE %s (id int PRIMARY KEY, owner int, team int, open boolean); ALTER TABLE %[1]s OWNER TO %s", t, role())
		for id := 1; id <= 8; id++ {
			say("INSERT INTO %s VALUES (%d, nullif(%d, 0), %d, %s)", t, id, d.IntN(5), 1+d.IntN(8), pick(d, "true", "false", "NULL"))
		}
		say("GRANT %s ON %s TO %s", pick(d, "ALL", "ALL", "ALL", "SELECT, DELETE, UPDATE (team)", "SELECT (id, owner, team), INSERT, UPDATE"), t, pick(d, "PUBLIC", "PUBLIC", grantee()))
		say("CREATE VIEW %s_view WITH (security_invoker = %t) AS SELECT id, owner, team FROM %[1]s", t, d.chance(40))
		say("ALTER VIEW %s_view OWNER TO %s; GRANT SELECT ON %[1]s_view TO PUBLIC", t, role())
		say("CREATE FUNCTION in_%s(wanted int) RETURNS boolean LANGUAGE sql STABLE %s AS $$ SELECT EXISTS (SELECT FROM %[1]s WHERE team = wanted AND owner = me()) $$",
			t, pick(d, "", "SECURITY DEFINER"))
		say("ALTER FUNCTION in_%s OWNER TO %s", t, role())
		if d.chance(90) {
			say("ALTER TABLE %s ENABLE ROW LEVEL SECURITY, %s FORCE ROW LEVEL SECURITY", t, pick(d, "NO", ""))
		}
		for n := range 2 + d.IntN(4) {
			// A policy for writing may read its own table too, which is how PostgreSQL comes to find some recursions and not others.
			command := pick(d, "ALL", "ALL", "SELECT", "SELECT", "INSERT", "UPDATE", "DELETE")
			readable := s.Tables[:i]
			if command != "ALL" && command != "SELECT" {
				readable = s.Tables[:i+1]
			}
			clauses := "USING (" + d.securedCondition(t, readable) + ")"
			if check := "WITH CHECK (" + d.securedCondition(t, readable) + ")"; command == "INSERT" {
				clauses = check
			} else if (command == "ALL" || command == "UPDATE") && d.chance(50) {
				clauses += " " + check
			}
			say("CREATE POLICY p%d ON %s AS %s FOR %s TO %s %s", n, t, pick(d, "PERMISSIVE", "PERMISSIVE", "PERMISSIVE", "PERMISSIVE", "RESTRICTIVE"), command, grantee(), clauses)
		}
	}
	s.Schema = strings.ReplaceAll(ddl.String(), "ROLE_", prefix+"_")
	return s
}

func (d dice) securedCondition(table string, tables []string) string {
	own := pick(d, "owner = me()", "is_mine(owner)", "open", "open IS NOT FALSE", "team <= me() * 2", "true", "current_user = 'ROLE_app' OR id < 4", "pg_has_role('ROLE_staff', 'member') AND id > 2")
	if len(tables) == 0 || d.chance(35) {
		return own
	}
	other := fmt.Sprintf(pick(d, "team IN (SELECT id FROM %s)", "team NOT IN (SELECT team FROM %s WHERE owner = me())", "team IN (SELECT id FROM %s_view)", "in_%s(team)",
		"owner >= (SELECT other.owner FROM %s other WHERE other.id = OWN.team - me())", "coalesce((SELECT other.open FROM %s other WHERE other.id = OWN.id - me()), false)"), pick(d, tables...))
	other = strings.ReplaceAll(other, "OWN", table)
	return pick(d, other, other, "("+own+") OR "+other)
}

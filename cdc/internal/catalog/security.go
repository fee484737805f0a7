package catalog

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// roleName is SQL for the name of the role with an OID, where 0 stands for PUBLIC.
func roleName(oid string) string {
	return `coalesce((SELECT rolname::text FROM pg_roles WHERE oid = ` + oid + `), 'public')`
}

// grantees is SQL for the roles that have a privilege in an ACL, which is NULL while it has its default.
func grantees(acl, kind, owner, privilege string) string {
	return `ARRAY(SELECT ` + roleName("g.grantee") + ` FROM aclexplode(coalesce(` + acl + `, acldefault('` + kind + `', ` + owner + `))) g WHERE g.privilege_type = '` + privilege + `')`
}

// memberships is SQL for each role that is granted to another. From version 16 on, the grant says whether it is inherited.
const memberships = `
	SELECT m.member, m.roleid AS granted, coalesce((to_jsonb(m) ->> 'inherit_option')::bool, r.rolinherit) AS inherits
	FROM pg_auth_members m JOIN pg_roles r ON r.oid = m.member
	UNION ALL SELECT datdba, 'pg_database_owner'::regrole::oid, true FROM pg_database WHERE datname = current_database()`

// customSettings is SQL for the names, with a dot in them, of the settings that ALTER DATABASE and ALTER ROLE have made.
const customSettings = `
	SELECT DISTINCT lower(split_part(setting, '=', 1)) AS name FROM pg_db_role_setting, unnest(setconfig) AS setting
	WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database())) AND split_part(setting, '=', 1) LIKE '%.%'`

// security reads nothing for a database in which no table has row security.
func (r *definitionReader) security(ctx context.Context) error {
	var isUsed bool
	if err := r.conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class WHERE relrowsecurity) OR EXISTS (SELECT FROM pg_policy)`).Scan(&isUsed); err != nil || !isUsed {
		return err
	}
	r.found.Security = &schema.Security{
		Roles: map[string]*schema.Role{}, Relations: map[schema.OID]*schema.Access{}, Schemas: map[string][]string{},
	}
	for _, read := range []func(context.Context) error{r.roles, r.schemas, r.settings, r.relations, r.grants, r.policies} {
		if err := read(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *definitionReader) roles(ctx context.Context) error {
	var (
		name string
		role schema.Role
	)
	return each(ctx, r.conn, `
		WITH membership AS MATERIALIZED (SELECT m.*, r.rolname::text FROM (`+memberships+`) m JOIN pg_roles r ON r.oid = m.granted)
		SELECT r.rolname, r.rolsuper, r.rolbypassrls, m.member_of, m.inherited
		FROM pg_roles r LEFT JOIN (
			SELECT member, array_agg(rolname ORDER BY rolname) AS member_of, array_agg(rolname ORDER BY rolname) FILTER (WHERE inherits) AS inherited
			FROM membership GROUP BY member) m ON m.member = r.oid`,
		nil, []any{&name, &role.Superuser, &role.BypassesRowSecurity, &role.MemberOf, &role.Inherits}, func() {
			r.found.Security.Roles[name], role = new(role), schema.Role{}
		})
}

func (r *definitionReader) schemas(ctx context.Context) error {
	var (
		name  string
		users []string
	)
	return each(ctx, r.conn, `SELECT n.nspname, `+grantees("n.nspacl", "n", "n.nspowner", "USAGE")+` FROM pg_namespace n WHERE `+userSchema,
		nil, []any{&name, &users}, func() { r.found.Security.Schemas[name], users = users, nil })
}

func (r *definitionReader) settings(ctx context.Context) error {
	var name string
	return each(ctx, r.conn, customSettings, nil, []any{&name}, func() { r.found.Security.Preset = append(r.found.Security.Preset, name) })
}

func (r *definitionReader) relations(ctx context.Context) error {
	var (
		oid    schema.OID
		access schema.Access
	)
	return each(ctx, r.conn, `
		SELECT c.oid, `+roleName("c.relowner")+`, c.relrowsecurity, c.relforcerowsecurity,
			coalesce((SELECT option_value::bool FROM pg_options_to_table(c.reloptions) WHERE option_name = 'security_invoker'), false)
		FROM pg_class c WHERE c.oid = ANY($1)`,
		[]any{r.tableOIDs()}, []any{&oid, &access.Owner, &access.Enabled, &access.Forced, &access.Invoker}, func() { r.found.Security.Relations[oid] = new(access) })
}

func (r *definitionReader) tableOIDs() []schema.OID {
	oids := make([]schema.OID, len(r.tables))
	for i, table := range r.tables {
		oids[i] = table.OID
	}
	return oids
}

func (r *definitionReader) grants(ctx context.Context) error {
	var (
		oid   schema.OID
		grant schema.Grant
	)
	return each(ctx, r.conn, `
		SELECT acl.oid, `+roleName("g.grantee")+`, CASE g.privilege_type WHEN 'SELECT' THEN 'r' WHEN 'INSERT' THEN 'a' WHEN 'UPDATE' THEN 'w' ELSE 'd' END, acl.name
		FROM (
			SELECT oid, '' AS name, coalesce(relacl, acldefault('r', relowner)) AS items FROM pg_class WHERE oid = ANY($1)
			UNION ALL SELECT attrelid, attname::text, attacl FROM pg_attribute WHERE attrelid = ANY($1) AND attacl IS NOT NULL AND NOT attisdropped
		) acl, aclexplode(acl.items) g
		WHERE g.privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')`,
		[]any{r.tableOIDs()}, []any{&oid, &grant.Role, &grant.Command, &grant.Column}, func() {
			access := r.found.Security.Relations[oid]
			access.Grants = append(access.Grants, grant)
		})
}

func (r *definitionReader) policies(ctx context.Context) error {
	var (
		oid, table         schema.OID
		p                  schema.Policy
		hasUsing, hasCheck bool
	)
	return each(ctx, r.conn, `
		SELECT p.oid, p.polrelid, p.polname, p.polcmd::text, p.polpermissive, ARRAY(SELECT `+roleName("listed")+` FROM unnest(p.polroles) AS listed),
			p.polqual IS NOT NULL, p.polwithcheck IS NOT NULL
		FROM pg_policy p WHERE p.polrelid = ANY($1) ORDER BY p.polrelid, p.polname`,
		[]any{r.tableOIDs()}, []any{&oid, &table, &p.Name, &p.Command, &p.Permissive, &p.Roles, &hasUsing, &hasCheck}, func() {
			policy, access := new(p), r.found.Security.Relations[table]
			access.Policies, p.Roles = append(access.Policies, policy), nil
			lack := func(why string) { policy.Unreadable = why }
			if hasUsing {
				r.printed = append(r.printed, printedText{oid: oid, kind: "using", take: func(text string) { policy.Using = text }, lack: lack})
			}
			if hasCheck {
				r.printed = append(r.printed, printedText{oid: oid, kind: "check", take: func(text string) { policy.Check = text }, lack: lack})
			}
		})
}

// readSecurityStamps adds the stamps of schema.Security that are among names, or all of them for nil.
func readSecurityStamps(ctx context.Context, conn *pgx.Conn, names []string, stamps map[string]string) error {
	if names != nil && !slices.Contains(names, schema.SchemasStamp) && !slices.Contains(names, schema.SecuredStamp) {
		return nil
	}
	after := func(prefix string) (rests []string) {
		for _, name := range names {
			if rest, ok := strings.CutPrefix(name, prefix); ok {
				rests = append(rests, rest)
			}
		}
		return rests
	}
	// A table's columns count only once some of them have privileges of their own, since a new column then has none.
	const access = `
		SELECT $3::text || c.relname, ROW(c.oid, c.relowner, c.relrowsecurity, c.relforcerowsecurity, c.relacl, CASE c.relkind WHEN 'v' THEN c.reloptions END,
			ARRAY(SELECT ROW(polname, polcmd, polpermissive, polroles, polqual, polwithcheck) FROM pg_policy WHERE polrelid = c.oid ORDER BY polname),
			(SELECT array_agg(ROW(attname, attacl) ORDER BY attnum) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 HAVING count(attacl) > 0))::text
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ` + userSchema
	relations, roles, args := "", "", []any{schema.SchemasStamp, schema.SecuredStamp, schema.AccessStamp, schema.RolesStamp, schema.RoleStamp}
	if names != nil {
		relations, roles = " AND c.relname = ANY($6::text[]::name[])", " WHERE rolname = ANY($7::text[]::name[])"
		args = append(args, after(schema.AccessStamp), after(schema.RoleStamp))
	}
	var name, stamp string
	return each(ctx, conn, `
		WITH RECURSIVE membership AS (`+memberships+`),
		reach AS (
			SELECT rolname, oid AS member, oid AS granted, true AS inherits FROM pg_roles`+roles+`
			UNION SELECT r.rolname, m.member, m.granted, m.inherits FROM reach r JOIN membership m ON m.member = r.granted)
		SELECT name, `+hashOf("meaning")+` FROM (
			SELECT $4::text AS name, ROW(oid, rolname)::text AS meaning FROM pg_roles
			UNION ALL SELECT $5::text || r.rolname, ROW(r.member, r.granted, r.inherits, g.rolname, g.rolsuper, g.rolbypassrls)::text
				FROM reach r JOIN pg_roles g ON g.oid = r.granted
			UNION ALL SELECT $1::text, s::text FROM (`+customSettings+`) s
			UNION ALL SELECT $1, ROW(n.nspname, n.nspowner, n.nspacl)::text FROM pg_namespace n WHERE `+userSchema+`
			UNION ALL SELECT $2::text, ROW(oid, relnamespace, relname)::text FROM pg_class WHERE relrowsecurity AND relpersistence <> 't'
			UNION ALL `+access+relations+`
		) AS objects GROUP BY name`,
		args, []any{&name, &stamp}, func() { stamps[name] = stamp })
}

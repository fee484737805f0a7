// Package discover writes the policy file for a database that has row security.
//
// Such a file needs three facts: the users table, the role that the application's queries run as, and the settings by
// which it tells the policies who the user is. The catalog shows the roles that can read the secured tables, and the
// policies' texts show the settings that they read. The names of Supabase and PostgREST are known; others are matched
// with the users table's columns. So a policy that reads app.tenant_id gets the line
//
//	app.tenant_id: u.tenant_id
package discover

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// Choices are what the caller has settled. Whatever is empty is found out.
type Choices struct{ Users, Role string }

// Policy returns the file. It holds a comment for each setting whose value could not be found out.
func Policy(catalog *schema.Catalog, choices Choices) (string, error) {
	if catalog.Security == nil {
		return "", errors.New("no table of this database has row security; enable it and create policies, or write `roles` by hand as docs/policy.md shows")
	}
	users, err := usersTable(catalog, choices.Users)
	if err != nil {
		return "", err
	}
	role := choices.Role
	if role == "" {
		if role, err = applicationRole(catalog); err != nil {
			return "", err
		}
	}
	var given, unknown []string
	read := settingsRead(catalog)
	for _, name := range read {
		if sql := cmp.Or(settingSQL(name, users, role), sessionSQL(name, users, catalog)); sql != "" {
			given = append(given, fmt.Sprintf("    %s: %s\n", scalar(name), scalar(sql)))
		} else {
			unknown = append(unknown, fmt.Sprintf("    # %s: SQL over the user's row u, if the application sets it\n", scalar(name)))
		}
	}
	file := fmt.Sprintf("users: {table: %s}\nrow_security:\n  role: %s\n", scalar(identifier(users.Schema)+"."+identifier(users.Name)), scalar(role))
	if given != nil {
		file += "  settings:\n"
	} else if unknown != nil {
		file += "  # settings:\n"
	}
	return file + strings.Join(slices.Concat(given, unknown), "") + anonymous(catalog, role, read), nil
}

// anonymous returns the line for callers who have not signed in, if the database has the role that Supabase or PostgREST's
// tutorial gives them.
func anonymous(catalog *schema.Catalog, usersRole string, settingsRead []string) string {
	for _, role := range []string{"anon", "web_anon"} {
		switch {
		case catalog.Security.Roles[role] == nil || role == usersRole:
		case slices.Contains(settingsRead, claims):
			return fmt.Sprintf("  anonymous: {role: %s, settings: {%s: \"jsonb_build_object('role', '%[1]s')\"}}\n", role, claims)
		default:
			return fmt.Sprintf("  anonymous: {role: %s}\n", role)
		}
	}
	return ""
}

var (
	plainScalar     = regexp.MustCompile(`^[a-z_][a-z0-9_]*(\.[a-z0-9_]+)+$`)
	plainIdentifier = regexp.MustCompile(`^[a-z_][a-z0-9_]*$`)
)

// scalar spells a string for YAML, which reads Go's quoted strings.
func scalar(text string) string {
	if plainScalar.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

func identifier(name string) string {
	if plainIdentifier.MatchString(name) {
		return name
	}
	return pgx.Identifier{name}.Sanitize()
}

var usualUserTables = []string{"users", "user", "app_users", "app_user", "accounts", "account", "people", "person", "profiles", "members", "employees"}

func usersTable(catalog *schema.Catalog, chosen string) (*schema.Table, error) {
	wanted := []string{chosen}
	if chosen == "" {
		wanted = append([]string{"auth.users"}, usualUserTables...)
	}
	for _, name := range wanted {
		var found []*schema.Table
		for _, table := range catalog.Tables {
			if table.Key != nil && (table.String() == name || strings.EqualFold(table.Name, name)) {
				found = append(found, table)
			}
		}
		if len(found) == 1 {
			return found[0], nil
		} else if len(found) > 1 {
			return nil, fmt.Errorf("the users may be in %s or in %s; say which with --users", found[0], found[1])
		}
	}
	if chosen != "" {
		return nil, fmt.Errorf("there is no table %q that has a primary key", chosen)
	}
	return nil, errors.New("no table has a usual name for users; name the one that has a row for each user with --users")
}

// applicationRole returns the role that row security restricts on the most tables that it can read.
func applicationRole(catalog *schema.Catalog) (string, error) {
	security, readable := catalog.Security, map[string]int{}
	for _, table := range catalog.Tables {
		for role := range security.Roles {
			if !strings.HasPrefix(role, "pg_") && security.Restricts(role, table) && security.Columns(role, schema.Select, table) != nil {
				readable[role]++
			}
		}
	}
	roles := slices.SortedFunc(maps.Keys(readable), func(a, b string) int { return cmp.Or(readable[b]-readable[a], cmp.Compare(a, b)) })
	// A login role that only inherits the application's role is no rival to it.
	roles = slices.DeleteFunc(roles, func(role string) bool {
		return slices.ContainsFunc(security.Roles[role].Inherits, func(other string) bool { return readable[other] == readable[role] })
	})
	switch {
	case readable["authenticated"] > 0:
		return "authenticated", nil
	case len(roles) == 0:
		return "", errors.New("row security restricts no role that may read its tables; name the role that the application's queries run as with --role")
	case len(roles) > 1 && readable[roles[0]] == readable[roles[1]]:
		return "", fmt.Errorf("the application's queries may run as %s or as %s; say which with --role", roles[0], roles[1])
	}
	return roles[0], nil
}

var (
	settingRead = regexp.MustCompile(`(?i)current_setting\s*\(\s*'([\w$]+(?:\.[\w$-]+)+)'`)
	word        = regexp.MustCompile(`([\pL_][\pL\d_$]*)"?\s*(\(?)`)
)

// settingsRead lists the settings that the policies read, directly or through the functions and views that they name.
func settingsRead(catalog *schema.Catalog) []string {
	bodies := map[string][]string{}
	for _, function := range catalog.Functions {
		call := strings.ToLower(function.Name) + "("
		bodies[call] = append(bodies[call], function.Body)
	}
	var texts []string
	for _, table := range catalog.Tables {
		bodies[strings.ToLower(table.Name)] = append(bodies[strings.ToLower(table.Name)], catalog.Views[table.OID])
		for _, policy := range catalog.Security.Relations[table.OID].Policies {
			texts = append(texts, policy.Using, policy.Check)
		}
	}
	settings := map[string]bool{}
	for i := 0; i < len(texts); i++ {
		for _, match := range settingRead.FindAllStringSubmatch(texts[i], -1) {
			settings[strings.ToLower(match[1])] = true
		}
		for _, match := range word.FindAllStringSubmatch(strings.ToLower(texts[i]), -1) {
			name := match[1] + match[2]
			texts = append(texts, bodies[name]...)
			delete(bodies, name)
		}
	}
	// Since version 9, PostgREST sets the claims only as one document.
	if settings[claims] {
		maps.DeleteFunc(settings, func(name string, _ bool) bool {
			return name == "request.jwt.claim" || strings.HasPrefix(name, "request.jwt.claim.")
		})
	}
	return slices.Sorted(maps.Keys(settings))
}

const claims = "request.jwt.claims"

var namesUser = regexp.MustCompile(`^(sub|uid|who|id|(current_?|app_?)?(user|person)(_?id)?)$`)

// settingSQL returns SQL for a setting's value over the user's row u, or "" if its name does not tell.
func settingSQL(name string, users *schema.Table, role string) string {
	column := func(name string) string {
		if slices.ContainsFunc(users.Columns, func(c schema.Column) bool { return c.Name == name && c.Unfollowable == "" }) {
			return "u." + identifier(name)
		}
		return ""
	}
	key, roleSQL := column(users.Columns[users.Key[0]].Name), "'"+strings.ReplaceAll(role, "'", "''")+"'"
	switch last := name[strings.LastIndexByte(name, '.')+1:]; {
	case name == claims:
		pairs := []string{"'sub', " + key, "'role', " + roleSQL}
		for _, claim := range [][2]string{{"email", "email"}, {"is_anonymous", "is_anonymous"}, {"app_metadata", "raw_app_meta_data"}, {"user_metadata", "raw_user_meta_data"}} {
			if sql := column(claim[1]); sql != "" {
				pairs = append(pairs, "'"+claim[0]+"', "+sql)
			}
		}
		return "jsonb_build_object(" + strings.Join(pairs, ", ") + ")"
	case strings.HasPrefix(name, "request.jwt.claim") && last == "role":
		return roleSQL
	case namesUser.MatchString(last) && len(users.Key) == 1:
		return key
	default:
		bare := strings.TrimPrefix(last, "current_")
		return cmp.Or(column(last), column(bare), column(bare+"_id"))
	}
}

// sessionSQL serves an application that passes the key of a row in `sessions`, from which its policies find the user.
// Any of the user's sessions then gives the same rows.
func sessionSQL(setting string, users *schema.Table, catalog *schema.Catalog) string {
	if !strings.HasSuffix(setting, ".session_id") {
		return ""
	}
	for _, table := range catalog.Tables {
		for _, link := range table.ForeignKeys {
			if table.Name == "sessions" && len(table.Key) == 1 && link.Target == users.OID && len(link.Columns) == 1 {
				return fmt.Sprintf("(SELECT s.%s FROM %s.sessions s WHERE s.%s = u.%s ORDER BY 1 LIMIT 1)", identifier(table.Columns[table.Key[0]].Name),
					identifier(table.Schema), identifier(table.Columns[link.Columns[0]].Name), identifier(users.Columns[link.TargetColumns[0]].Name))
			}
		}
	}
	return ""
}

package schema

import "slices"

// Security is who may do what in the database: its roles, privileges and row security policies. Roles go by their names.
type Security struct {
	Roles map[string]*Role
	// Relations has an entry for each table and view.
	Relations map[OID]*Access
	// Schemas lists the roles that are granted USAGE on each schema.
	Schemas map[string][]string
	// Preset names, in lower case, the custom settings that ALTER DATABASE or ALTER ROLE makes. Their values may be secrets, and are not read.
	Preset []string `json:",omitempty"`
}

// Keys of Definitions.Stamps that are no names.
const (
	// SchemasStamp changes with the privileges on schemas, and with the names in Security.Preset.
	SchemasStamp = "(the schemas' privileges or the database's settings)"
	// RolesStamp changes when any role is made, dropped or renamed.
	RolesStamp = "(the list of roles)"
	// RoleStamp is followed by a role's name. It changes with that role's attributes, and with the roles that it is in at any depth.
	RoleStamp = "(the attributes or memberships of the role) "
	// SecuredStamp changes with the list of tables that have row security enabled.
	SecuredStamp = "(the tables that have row security)"
	// AccessStamp is followed by a relation's name. It changes with the Access of the relations of that name.
	AccessStamp = "(the policies and privileges of) "
)

// Public stands for every role in a list of roles. No role can have this name.
const Public = "public"

// Role is a row of pg_roles.
type Role struct {
	Superuser, BypassesRowSecurity bool `json:",omitempty"`
	// MemberOf lists the roles that it has been granted, and Inherits those of them whose privileges it has with no SET ROLE.
	MemberOf, Inherits []string `json:",omitempty"`
}

// Access is who may do what with one table or view.
type Access struct {
	Owner string
	// Enabled and Forced are the two switches of row security.
	Enabled, Forced bool `json:",omitempty"`
	// Invoker marks a view that reads its tables as the current user, and not as its owner.
	Invoker  bool `json:",omitempty"`
	Grants   []Grant
	Policies []*Policy `json:",omitempty"`
}

// Command is a kind of statement, by its letter in pg_policy and in an ACL.
type Command string

// The commands. A policy for All applies to each of the others.
const (
	Select Command = "r"
	Insert Command = "a"
	Update Command = "w"
	Delete Command = "d"
	All    Command = "*"
)

// Grant is one privilege of one role.
type Grant struct {
	Role    string
	Command Command
	// Column is empty for a privilege on the whole relation.
	Column string `json:",omitempty"`
}

// Policy is one CREATE POLICY.
type Policy struct {
	Name       string
	Command    Command
	Permissive bool
	Roles      []string
	// Using and Check are spelled as in a view. Either may be empty.
	Using, Check string
	// Unreadable says why one of them is missing, or is empty.
	Unreadable string `json:",omitempty"`
}

// ActsAs reports whether a role has the privileges of one of others, as pg_has_role(…, 'USAGE') does.
func (s *Security) ActsAs(role string, others ...string) bool {
	return s.reaches(role, others, func(r *Role) []string { return r.Inherits })
}

// IsMember is pg_has_role(…, 'MEMBER').
func (s *Security) IsMember(role, other string) bool {
	return s.reaches(role, []string{other}, func(r *Role) []string { return r.MemberOf })
}

func (s *Security) reaches(role string, wanted []string, next func(*Role) []string) bool {
	if s.Roles[role] == nil {
		return false
	}
	found := []string{role}
	for i := 0; i < len(found); i++ {
		for _, granted := range next(s.Roles[found[i]]) {
			if !slices.Contains(found, granted) {
				found = append(found, granted)
			}
		}
	}
	return s.Roles[role].Superuser || slices.ContainsFunc(wanted, func(name string) bool { return name == Public || slices.Contains(found, name) })
}

// MayUse reports whether a role may name the objects in a schema.
func (s *Security) MayUse(role, schema string) bool {
	return s.ActsAs(role, slices.Concat(s.Schemas[schema], []string{"pg_read_all_data", "pg_write_all_data"})...)
}

// Columns lists the columns of a table on which a role has a privilege. It is nil if there are none.
func (s *Security) Columns(role string, command Command, table *Table) (columns []int) {
	everywhere := "pg_write_all_data"
	if command == Select {
		everywhere = "pg_read_all_data"
	}
	granted := map[string]bool{"": s.ActsAs(role, everywhere)}
	for _, grant := range s.Relations[table.OID].Grants {
		if grant.Command == command && s.ActsAs(role, grant.Role) {
			granted[grant.Column] = true
		}
	}
	for i, column := range table.Columns {
		if granted[""] || granted[column.Name] {
			columns = append(columns, i)
		}
	}
	return columns
}

// Restricts reports whether row security applies to a role on a table.
func (s *Security) Restricts(role string, table *Table) bool {
	access, r := s.Relations[table.OID], s.Roles[role]
	return access.Enabled && !r.Superuser && !r.BypassesRowSecurity && (access.Forced || !s.ActsAs(role, access.Owner))
}

// PoliciesFor lists the policies that apply to a role's statements of one kind.
func (s *Security) PoliciesFor(role string, command Command, table *Table) []*Policy {
	return slices.DeleteFunc(slices.Clone(s.Relations[table.OID].Policies), func(p *Policy) bool {
		return p.Command != command && p.Command != All || !s.ActsAs(role, p.Roles...)
	})
}

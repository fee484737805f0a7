package evaluator

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// cohort is the users who have the same roles and the same settings. A user's settings are the values of the parameters
// that directives read, and which of the other parameters are unset.
type cohort struct {
	roles []*rules.Role
	// expansions has an item for each of roles.
	expansions   []*expansion
	unknownRoles []string
	// rolesErr is set when the roles query fails.
	rolesErr      error
	administrator bool
}

// expansion is a role's restrictions as they read under some settings. Texts are expanded and planned once for it,
// never for a user or for a combination of roles.
type expansion struct {
	// terms is by permission, and lacks those that the role does not give.
	terms map[int]*term
}

type expansionKey struct {
	role     *rules.Role
	settings string
}

func (c *cohort) holds(grant *rules.Grant) bool { return slices.Contains(c.roles, grant.Role) }

// formula takes a nil cohort for users who do not exist.
func (c *cohort) formula(permission int) (f formula) {
	if c == nil {
		return f
	}
	for _, expansion := range c.expansions {
		if term := expansion.terms[permission]; term != nil {
			f = f.with(term)
		}
	}
	return f
}

// parameterValues reads each of a user's parameters when it is first asked for.
func (s *State) parameterValues(user uint32) func(*tree.Parameter) value.Value {
	values := map[*tree.Parameter]value.Value{}
	return func(parameter *tree.Parameter) value.Value {
		v, known := values[parameter]
		if derived := s.program.valueOf[parameter]; !known && derived != nil {
			v = s.snapshot.Value(derived, user)
			values[parameter] = v
		}
		return v
	}
}

// appendSetting encodes what a parameter's value means for a user's texts.
func (p parameter) appendSetting(key []byte, snapshot *exec.Snapshot, user uint32) []byte {
	v := snapshot.Value(p.value, user)
	if !p.directs && !v.IsError() {
		v = value.Value{}
	}
	return table.AppendValue(key, v)
}

// sharedSettings digests the settings that are the same for all users.
func (p *Program) sharedSettings(snapshot *exec.Snapshot) [sha256.Size]byte {
	var key []byte
	if p.roles != nil && p.roles.Kind == plan.GlobalValue {
		key = table.AppendValue(key, snapshot.Value(p.roles, 0))
	}
	for _, parameter := range p.parameters {
		if parameter.value.Kind == plan.GlobalValue {
			key = parameter.appendSetting(key, snapshot, 0)
		}
	}
	return sha256.Sum256(key)
}

// unsettled returns the users whose roles or settings a transition may have changed.
func (p *Program) unsettled(t *exec.Transition) *roaring.Bitmap {
	var (
		users  = p.rules.User.Table
		fields []plan.Field
		shared bool
	)
	for _, derived := range p.userValues {
		if derived.Kind == plan.DerivedColumn {
			fields = append(fields, plan.Field{Derived: derived})
		}
		shared = shared || t.ChangesGlobal(derived)
	}
	if shared && p.sharedSettings(t.Before) != p.sharedSettings(t.After) {
		return table.Union(t.Before.Table(users).Rows(), t.After.Table(users).Rows())
	}
	return t.Changed(users, fields...)
}

// regroup returns the index in which some users are in the cohorts that they now belong to, and those who have moved.
func (s *State) regroup(users *roaring.Bitmap) (_ *userIndex, moved *roaring.Bitmap) {
	var (
		old      = s.cohorts
		edit     = old.membership.Edit()
		next     = &userIndex{byKey: maps.Clone(old.byKey), expansions: maps.Clone(old.expansions), usage: old.usage}
		shared   = s.program.sharedSettings(s.snapshot)
		personal = slices.DeleteFunc(slices.Clone(s.program.parameters), func(p parameter) bool { return p.value.Kind == plan.GlobalValue })
		key      []byte
	)
	for user := range roaring.Values(users) {
		if user == anonymous {
			next.byKey[anonymousCohort] = s.expanded(&cohort{roles: []*rules.Role{s.program.rules.Anonymous}}, user, "", next.expansions)
			edit.Put(user, anonymousCohort)
			continue
		}
		if !s.users().Rows().Contains(user) {
			edit.Remove(user)
			continue
		}
		key = append(key[:0], shared[:]...)
		for _, parameter := range personal {
			key = parameter.appendSetting(key, s.snapshot, user)
		}
		settings := len(key)
		if s.program.roles != nil {
			key = table.AppendValue(key, s.snapshot.Value(s.program.roles, user))
		}
		name := value.Text(string(key))
		if next.byKey[name] == nil {
			next.byKey[name] = s.expanded(s.withRoles(user), user, name.S[:settings], next.expansions)
		}
		edit.Put(user, name)
	}
	if next.membership = edit.Commit(); next.membership == old.membership {
		return old, table.None
	}
	next.dropUnused()
	if !maps.Equal(next.expansions, old.expansions) {
		next.usage = s.program.usageOf(next.expansions)
	}
	return next, old.membership.Changed(next.membership)
}

// anonymousCohort is the key of the anonymous caller's cohort. Those of users begin with a digest, and are longer.
var anonymousCohort = value.Text("anonymous")

// expanded completes the cohort of a user. It adds to expansions those that no other cohort has needed.
func (s *State) expanded(c *cohort, user uint32, settings string, expansions map[expansionKey]*expansion) *cohort {
	valueOf := s.parameterValues(user)
	for _, role := range c.roles {
		key := expansionKey{role, settings}
		if expansions[key] == nil {
			expansions[key] = &expansion{terms: map[int]*term{}}
			for _, given := range s.program.given[role] {
				expansions[key].terms[given.permission] = s.terms.term(given.entries, valueOf, s.snapshot.Tables)
			}
		}
		c.expansions = append(c.expansions, expansions[key])
	}
	return c
}

// withRoles begins the cohort of a user.
func (s *State) withRoles(user uint32) *cohort {
	c := &cohort{}
	if parameter := s.program.rules.SessionRole; parameter != nil {
		switch name := s.snapshot.Value(s.program.valueOf[parameter], user); {
		case name.IsError():
			c.rolesErr = errors.New("the SQL for the database role fails: " + name.S)
		case s.program.rules.DatabaseRoles[name.S] == nil:
			c.rolesErr = fmt.Errorf("row_security.role gives %q, which is no role of the database", name.S)
		default:
			c.roles = append(c.roles, s.program.rules.DatabaseRoles[name.S])
		}
	}
	names := s.program.rules.FixedRoles
	if s.program.roles != nil {
		if listed := s.snapshot.Value(s.program.roles, user); listed.IsError() {
			c.rolesErr = errors.New("the roles query fails: " + listed.S)
		} else if !listed.IsNull() {
			names = strings.Split(listed.S, plan.RoleSeparator)
		}
	}
	for _, name := range names {
		if role := s.program.rules.Role(name); role == nil {
			c.unknownRoles = append(c.unknownRoles, name)
		} else if !slices.Contains(c.roles, role) {
			c.roles, c.administrator = append(c.roles, role), c.administrator || role.Administration
		}
	}
	return c
}

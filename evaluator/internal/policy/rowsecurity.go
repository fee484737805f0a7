package policy

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
)

// RowSecurity makes the database's own policies the rules for some tables.
type RowSecurity struct {
	// Session is a user's. Its SQL is PostgreSQL's, over the user's row u.
	Session
	// Anonymous is the session of a caller who is no user, or nil.
	Anonymous *Session
	// Tables are names, or patterns such as public.*. With nil it covers every table that has row security enabled.
	Tables []diag.Text
}

// Session is how the application sets a database session up for a caller's queries.
type Session struct {
	diag.Position
	// Role is the role that they run as: its name, or SQL for its name if RoleIsSQL is set.
	Role      diag.Text
	RoleIsSQL bool
	// Settings map the name of each setting that the application makes to SQL for its value.
	Settings []Pair
}

func (r *reader) rowSecurity(node *yaml.Node) *RowSecurity {
	s := &RowSecurity{Session: Session{Position: r.position(node)}}
	r.record(node, "row_security", keys{
		"role": func(n *yaml.Node) {
			if s.RoleIsSQL = n.Kind == yaml.MappingNode; s.RoleIsSQL {
				r.record(n, "the role", keys{"sql": func(n *yaml.Node) { s.Role = r.filledCode(n, "the role's SQL") }}, "sql")
			} else {
				s.Role = r.name(n)
			}
		},
		"settings": func(n *yaml.Node) { s.Settings = r.settings(n) },
		"anonymous": func(n *yaml.Node) {
			s.Anonymous = &Session{Position: r.position(n)}
			r.record(n, "anonymous", keys{
				"role":     func(n *yaml.Node) { s.Anonymous.Role = r.name(n) },
				"settings": func(n *yaml.Node) { s.Anonymous.Settings = r.settings(n) },
			}, "role")
		},
		"tables": func(n *yaml.Node) {
			if s.Tables = r.names(n, "tables"); len(s.Tables) == 0 {
				r.errorf(n, "tables is empty; leave it out to cover every table that has row security enabled")
			}
		},
	}, "role")
	return s
}

func (r *reader) settings(node *yaml.Node) []Pair {
	return named(r, node, "settings", strings.ToLower, func(name diag.Text, value *yaml.Node) Pair {
		if !strings.Contains(name.Value, ".") {
			r.problems.Errorf(name.Position, "only an application's own settings can be given, and their names have a dot, as in app.user_id")
		}
		return Pair{Name: name, Value: r.filledCode(value, "the setting "+name.Value)}
	})
}

package bind

import (
	"maps"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Session stands for the database session in which the application runs a caller's queries.
type Session struct {
	// Role is the name of the role, and Settings are the values of the settings. For a user, each is one of their parameters.
	Role     *tree.Parameter
	Settings []*tree.Parameter

	// anonymous says that there is no user's row, so that the settings are constants.
	anonymous bool
	// oversized has the functions that are too large to inline; see watchSteps.
	oversized map[*schema.Function]bool
	model     *Model
	security  *schema.Security
	at        diag.Position
}

// NewSession binds the SQL of `row_security`, or of its `anonymous`. The catalog must have Security, and the model a User.
func (m *Model) NewSession(declared policy.Session, anonymous bool, problems *diag.List) *Session {
	s := &Session{anonymous: anonymous, oversized: map[*schema.Function]bool{}, model: m, security: m.catalog.Security, at: declared.Position}
	parameter := func(name string, e tree.Expr) *tree.Parameter {
		return &tree.Parameter{Name: name, Query: selectFrom(tree.Unit{}, e), Of: value.TextType}
	}
	for _, setting := range declared.Settings {
		// set_config makes a NULL the empty string.
		given := &tree.Coalesce{Node: tree.Node{Type: value.TextType}, Operands: []tree.Expr{s.text(setting.Value, problems), text("")}}
		if _, isConstant := folded(given); anonymous && !isConstant {
			problems.Errorf(setting.Value.Position, "a setting of the anonymous caller must be a constant; to compute one from tables, make that caller a user")
		}
		s.Settings = append(s.Settings, parameter(strings.ToLower(setting.Name.Value), given))
	}
	if s.Role = parameter("role", text(declared.Role.Value)); declared.RoleIsSQL {
		s.Role = parameter("role", s.text(declared.Role, problems))
	}
	return s
}

// text binds an expression of PostgreSQL's over the user's row u, as text. No right is checked in it.
func (s *Session) text(source diag.Text, problems *diag.List) tree.Expr {
	m := s.model
	b := m.binderOf(source)
	defer func() { *problems = append(*problems, b.problems...) }()
	b.sql, b.scope = &sqlContext{path: m.catalog.SearchPath, runtimePath: m.catalog.SearchPath}, &scope{front: &binding{}}
	if !s.anonymous {
		b.scope.bindings = []*binding{{source: m.User, aliases: []syntax.Names{{{Text: "u"}}}, object: &Object{Name: m.User.Table.String(), Table: m.User.Table}}}
	}
	written, err := b.model.parser.Expression(source.Value)
	if !b.parsed(err) {
		return null(value.TextType)
	}
	e := b.assign(written, b.expr(written), value.TextType).expr
	if maps.Copy(m.Definitions, b.definitions); !b.finish(written, e) {
		return null(value.TextType)
	}
	return e
}

// SearchPath is the path of a session that runs as a role. It starts with the role's own schema, as the default path does.
func (s *Session) SearchPath(role string) []string {
	if _, has := s.security.Schemas[role]; has {
		return append([]string{role}, s.model.catalog.SearchPath...)
	}
	return s.model.catalog.SearchPath
}

// sessionValue binds current_user, current_setting and pg_has_role, and reports whether e is one of them.
func (b *binder) sessionValue(e *syntax.Call, name string) (operand, bool) {
	if b.sql == nil || b.sql.session == nil {
		return operand{}, false
	}
	switch name {
	case "current_user", "current_role", "user":
		return operand{expr: constant(value.Text(b.sql.user), value.NameType, tree.Span{})}, true
	case "current_setting":
		return b.setting(e), true
	case "pg_has_role":
		return b.hasRole(e), true
	default:
		return operand{}, false
	}
}

// constants binds arguments that must be the same for every row and user. It returns nil after an error.
func (b *binder) constants(e *syntax.Call, least, most int) (values []value.Value) {
	for _, o := range b.exprs(e.Arguments) {
		v, isConstant := folded(o.expr)
		if o.invalid {
			return nil
		}
		if !isConstant || v.IsNull() {
			b.errorf(e, "the arguments of %s must be constants here", e.Name)
			return nil
		}
		values = append(values, v)
	}
	if len(values) < least || len(values) > most {
		b.errorf(e, "%s takes from %d to %d arguments", e.Name, least, most)
		return nil
	}
	return values
}

func (b *binder) setting(e *syntax.Call) operand {
	arguments := b.constants(e, 1, 2)
	if arguments == nil {
		return invalid()
	}
	session, name, t := b.sql.session, strings.ToLower(arguments[0].S), b.collated(value.TextType)
	if at := slices.IndexFunc(session.Settings, func(p *tree.Parameter) bool { return p.Name == name }); at >= 0 {
		if v, isConstant := folded(session.Settings[at].Query.Columns()[0]); isConstant {
			return operand{expr: constant(v, t, tree.Span{})}
		}
		b.values = including(b.values, session.Settings[at])
		return operand{expr: &tree.ParameterValue{Node: tree.Node{Type: t}, Parameter: session.Settings[at]}}
	}
	switch {
	case name == "role":
		return operand{expr: constant(value.Text(b.sql.role), t, tree.Span{})}
	case !strings.Contains(name, "."):
		return b.failf(e, "the server's setting %s is refused: it changes with no row changing", name)
	case slices.Contains(session.security.Preset, name):
		return b.failf(e, "the setting %s is made by ALTER DATABASE or ALTER ROLE; give its value under row_security.settings", name)
	case len(arguments) == 2 && (arguments[1].IsTrue() || strings.HasPrefix(arguments[1].S, "t")): // a quoted 'true' is still text here
		return operand{expr: null(t)}
	default:
		return operand{expr: constant(value.Error("the setting "+name+" is not made; give it under row_security.settings"), t, tree.Span{})}
	}
}

func (b *binder) hasRole(e *syntax.Call) operand {
	arguments := b.constants(e, 2, 3)
	if arguments == nil {
		return invalid()
	}
	security, member := b.sql.session.security, b.sql.user
	if len(arguments) == 3 {
		member, arguments = arguments[0].S, arguments[1:]
	}
	b.dependOn(schema.RoleStamp + member)
	b.dependOn(schema.RoleStamp + arguments[0].S)
	switch role, kind := arguments[0].S, strings.ToUpper(strings.TrimSpace(arguments[1].S)); {
	case security.Roles[role] == nil || security.Roles[member] == nil:
		return b.failf(e, "pg_has_role needs the names of roles that exist")
	case kind == "MEMBER":
		return operand{expr: boolean(security.IsMember(member, role))}
	case kind == "USAGE":
		return operand{expr: boolean(security.ActsAs(member, role))}
	default:
		return b.failf(e, "pg_has_role is supported for MEMBER and USAGE only")
	}
}

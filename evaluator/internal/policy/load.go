package policy

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/internal/core/textfile"
)

// MaxSize is the largest policy file, in bytes.
const MaxSize = 32 << 20

// Load reads a policy file's bytes. Its error is a diag.List of every problem.
func Load(name string, source []byte) (*Policy, error) {
	var problems diag.List
	if len(source) > MaxSize {
		problems.Errorf(diag.Position{}, "%s is larger than the limit of %d MiB; share repeated text through templates", name, MaxSize>>20)
		return nil, problems
	}
	text, err := textfile.Decode(name, source)
	if err != nil {
		problems.Add(err)
		return nil, problems
	}
	r := &reader{file: &diag.File{Name: name, Text: text}}
	p := &Policy{File: r.file}
	if root := r.document(); root != nil {
		r.policy(root, p)
	}
	if len(r.problems) > 0 {
		r.blamePasting()
		return nil, r.problems.Sorted()
	}
	return p, nil
}

func (r *reader) policy(root *yaml.Node, p *Policy) {
	// With row_security, a policy needs no roles of its own.
	has := func(key string) bool {
		return slices.ContainsFunc(root.Content, func(n *yaml.Node) bool { return n.Value == key })
	}
	var roles []string
	if has("roles") || !has("row_security") {
		roles = []string{"roles"}
	}
	r.record(root, "the policy", keys{
		"row_security": func(n *yaml.Node) { p.RowSecurity = r.rowSecurity(n) },
		"version": func(n *yaml.Node) {
			if n.ShortTag() != "!!int" || n.Value != "1" {
				r.errorf(n, "this allowset reads policies of version 1 only")
			}
		},
		"users":      func(n *yaml.Node) { p.Users = r.users(n, roles) },
		"parameters": func(n *yaml.Node) { p.Parameters = named(r, n, "parameters", syntax.Fold, r.parameter) },
		"objects":    func(n *yaml.Node) { p.Objects = named(r, n, "objects", foldTable, r.object) },
		"values":     func(n *yaml.Node) { r.values(n, p) },
		"tolerate":   func(n *yaml.Node) { p.Tolerate = r.tolerated(n) },
		"templates":  func(n *yaml.Node) { p.Templates = r.templates(n, false) },
		"roles":      func(n *yaml.Node) { p.Roles = named(r, n, "roles", syntax.Fold, r.role) },
	}, append([]string{"users"}, roles...)...)

	spellOutKinds(p.Objects)

	var known []string
	for _, role := range p.Roles {
		known = append(known, role.Name.Value)
	}
	for _, role := range p.Users.FixedRoles {
		folded := syntax.Fold(role.Value)
		if folded != "" && !slices.ContainsFunc(known, func(name string) bool { return syntax.Fold(name) == folded }) {
			r.problems.Errorf(role.Position, "unknown role %q%s", role.Value, diag.Suggest(role.Value, known))
		}
	}
}

// foldTable folds 1C names only, since PostgreSQL's own may differ by nothing but case.
func foldTable(name string) string {
	if syntax.ObjectName(name, true) == syntax.ObjectName(name, false) {
		return name
	}
	return syntax.FoldObject(name)
}

func (r *reader) users(node *yaml.Node, required []string) (users Users) {
	r.record(node, "users", keys{
		"table": func(n *yaml.Node) { users.Table = r.name(n) },
		"key": func(n *yaml.Node) {
			if n.Kind != yaml.SequenceNode {
				users.Key = []diag.Text{r.name(n)}
			} else if users.Key = r.names(n, "key"); len(users.Key) == 0 {
				r.errorf(n, "key is empty; list the view's columns that name a user")
			}
		},
		"roles": func(n *yaml.Node) {
			if n.Kind == yaml.SequenceNode {
				users.FixedRoles = r.names(n, "roles")
			} else {
				users.RoleQuery = new(r.filledCode(n, "users.roles"))
			}
		},
	}, append([]string{"table"}, required...)...)
	return users
}

func (r *reader) parameter(name diag.Text, node *yaml.Node) Parameter {
	p := Parameter{Name: name}
	what := "the parameter " + name.Value
	if syntax.IsCurrentUser(name.Value) {
		r.problems.Errorf(name.Position, "%s is built in: it is the user's primary key", name.Value)
	} else if !isWord(name.Value) {
		r.problems.Errorf(name.Position, "a parameter's name has only letters, digits and _, and no leading &")
	}
	if node.Kind != yaml.MappingNode {
		p.Source = r.filledCode(node, what)
		return p
	}
	r.record(node, what, keys{"unset": func(n *yaml.Node) {
		if p.Unset = r.flag(n, "unset"); !p.Unset && isBool(n) {
			r.errorf(n, "unset can only be true; to set %s, write its query or value in place of the braces", name.Value)
		}
	}}, "unset")
	return p
}

func isWord(name string) bool { return name != "" && syntax.WordLength(name) == len(name) }

func (r *reader) namePair(name diag.Text, node *yaml.Node) Pair {
	return Pair{Name: name, Value: r.name(node)}
}

func (r *reader) object(name diag.Text, node *yaml.Node) Object {
	o := Object{Name: name}
	r.record(node, "the object "+name.Value, keys{
		"table":         func(n *yaml.Node) { o.Table = r.name(n) },
		"fields":        func(n *yaml.Node) { o.Fields = named(r, n, "fields", syntax.Fold, r.field) },
		"number":        func(n *yaml.Node) { o.Number = r.objectNumber(n) },
		"follows_owner": func(n *yaml.Node) { o.FollowsOwner = r.flag(n, "follows_owner") },
		"separators":    func(n *yaml.Node) { o.Separators = named(r, n, "separators", strings.Clone, r.namePair) },
		"references":    func(n *yaml.Node) { o.References = named(r, n, "references", syntax.Fold, r.reference) },
		"dimensions":    func(n *yaml.Node) { o.Dimensions = r.names(n, "dimensions") },
		"omitted":       func(n *yaml.Node) { o.Omitted = r.names(n, "omitted") },
	}, "table")
	return o
}

func (r *reader) reference(field diag.Text, node *yaml.Node) Reference {
	reference := Reference{Field: field}
	if node.Kind != yaml.MappingNode {
		reference.Target = r.name(node)
		return reference
	}
	hasTargets := false
	r.record(node, "the reference "+field.Value, keys{
		"primitives": func(n *yaml.Node) { reference.Primitives = r.flag(n, "primitives") },
		"composite":  func(n *yaml.Node) { reference.Composite = r.composite(n) },
		"type":       func(n *yaml.Node) { reference.TypeColumn = r.name(n) },
		"targets": func(n *yaml.Node) {
			if hasTargets = true; n.Kind == yaml.SequenceNode {
				for _, name := range r.names(n, "targets") {
					reference.Targets = append(reference.Targets, Pair{Name: name, Value: name})
				}
			} else {
				reference.Targets = named(r, n, "targets", strings.Clone, r.namePair)
			}
			if n.Kind != yaml.ScalarNode && len(n.Content) == 0 {
				r.errorf(n, "targets is empty; map each value of the type column to an object")
			}
		},
	})
	switch hasType := reference.TypeColumn.Value != ""; {
	case reference.Composite != nil && (hasType || reference.Primitives):
		r.errorf(node, "the reference %s has composite, which stands in place of type and primitives", field.Value)
	case reference.Composite != nil:
	case !hasType:
		r.errorf(node, "the reference %s has no key %q", field.Value, "type")
	case !hasTargets && !reference.Primitives:
		r.errorf(node, "the reference %s has no key %q", field.Value, "targets")
	}
	return reference
}

// spellOutKinds replaces a target such as Document.* with each object of that kind. One that matches none stays, and is an unknown table.
func spellOutKinds(objects []Object) {
	byKind := map[string][]Pair{}
	for _, object := range objects {
		if kind, name, _ := strings.Cut(object.Name.Value, "."); name != "" && !strings.Contains(name, ".") {
			pattern := syntax.FoldObject(kind + ".*")
			byKind[pattern] = append(byKind[pattern], Pair{Name: object.Name, Value: object.Name})
		}
	}
	for _, object := range objects {
		for i, reference := range object.References {
			var targets []Pair
			for _, target := range reference.Targets {
				if pattern := target.Value.Value; target.Name == target.Value && strings.HasSuffix(pattern, ".*") && byKind[syntax.FoldObject(pattern)] != nil {
					targets = append(targets, byKind[syntax.FoldObject(pattern)]...)
				} else {
					targets = append(targets, target)
				}
			}
			object.References[i].Targets = targets
		}
	}
}

func (r *reader) templates(node *yaml.Node, ofRole bool) []Template {
	foldName := func(signature string) string {
		name, _, _ := strings.Cut(signature, "(")
		return syntax.Fold(strings.TrimSpace(name))
	}
	return named(r, node, "templates", foldName, func(signature diag.Text, body *yaml.Node) Template {
		name, arguments, ok := SplitSignature(signature.Value)
		if !ok {
			r.problems.Errorf(signature.Position, "a template is named Name or Name(First, Second), with no # and no argument named twice")
		}
		t := Template{Name: signature, Arguments: arguments}
		t.Name.Value = name
		if !ofRole || body.Kind != yaml.MappingNode {
			t.Body = r.code(body, "the template "+name)
			return t
		}
		r.record(body, "the template "+name, keys{"same": func(n *yaml.Node) { t.Same = r.name(n) }}, "same")
		if arguments != nil {
			r.problems.Errorf(signature.Position, "the shared template names its own arguments; write just %s", name)
		}
		return t
	})
}

// SplitSignature splits a template's key, ForObject(Field), into its name and named arguments.
func SplitSignature(signature string) (name string, arguments []string, ok bool) {
	name, rest, open := strings.Cut(strings.TrimSpace(signature), "(")
	rest, closed := strings.CutSuffix(rest, ")")
	name = strings.TrimSpace(name)
	ok = isWord(name) && open == closed
	if strings.TrimSpace(rest) == "" {
		return name, nil, ok
	}
	seen := map[string]bool{}
	for argument := range strings.SplitSeq(rest, ",") {
		argument = strings.TrimSpace(argument)
		ok = ok && isWord(argument) && !seen[syntax.Fold(argument)]
		seen[syntax.Fold(argument)] = true
		arguments = append(arguments, argument)
	}
	return name, arguments, ok
}

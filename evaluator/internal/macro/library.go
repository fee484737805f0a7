// Package macro is the preprocessor of the policy language. It expands templates and directives as text, and maps each
// byte of the result back to the policy file.
//
// It works by partial evaluation, in three steps. Take the template
//
//	Own(Field): WHERE #Field = &CurrentUser #If &ByTeam #Then OR team = &Team #EndIf
//
// NewLibrary scans it once. Prepare pastes in the arguments of a call, #Own("author"), and settles every directive that
// reads no parameter. That leaves a Program with one fork, on &ByTeam. Expand settles the fork for one user, and gives
//
//	WHERE author = &CurrentUser OR team = &Team
//
// Lint has no user, so Variants searches for parameter values that between them reach every branch.
package macro

import (
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// Library holds scanned templates. It is safe for concurrent use.
type Library struct {
	parent    *Library
	templates []*template
	byName    map[string]*template
	// conditions remembers parsed conditions by their text, which thousands of calls share.
	conditions *lru.Cache[string, *condition]
}

type template struct {
	policy.Template
	// arguments are the folded names of the named arguments.
	arguments []string
	body      scanned
	used      atomic.Bool
}

const cachedConditions = 1 << 14

// NewLibrary scans templates once. They hide those of parent, which may be nil. The library is usable even with
// an error. A fault inside a template is reported where the template is called.
func NewLibrary(parent *Library, templates []policy.Template) (*Library, error) {
	l := &Library{parent: parent, byName: map[string]*template{}}
	if parent != nil {
		l.conditions = parent.conditions
	} else {
		l.conditions, _ = lru.New[string, *condition](cachedConditions) // fails only for a size below 1
	}
	var problems diag.List
	for _, definition := range templates {
		name := syntax.Fold(definition.Name.Value)
		if _, taken := builtins[name]; taken {
			problems.Errorf(definition.Name.Position, "#%s is built in; give the template another name", definition.Name.Value)
			continue
		}
		if same := definition.Same; same.Value != "" {
			if l.byName[name] = parent.find(syntax.Fold(same.Value)); l.byName[name] == nil {
				problems.Errorf(same.Position, "there is no shared template %s%s", same.Value, diag.Suggest(same.Value, parent.names()))
			}
			continue
		}
		t := &template{Template: definition, body: scan(definition.Body.Value)}
		for _, argument := range definition.Arguments {
			t.arguments = append(t.arguments, syntax.Fold(argument))
		}
		l.templates = append(l.templates, t)
		l.byName[name] = t
	}
	return l, problems.Err()
}

// Unused returns the library's own templates that no prepared text calls, in any branch that it can reach.
func (l *Library) Unused() []policy.Template {
	var unused []policy.Template
	for _, t := range l.templates {
		if !t.used.Load() {
			unused = append(unused, t.Template)
		}
	}
	return unused
}

func (l *Library) find(folded string) *template {
	for ; l != nil; l = l.parent {
		if t := l.byName[folded]; t != nil {
			return t
		}
	}
	return nil
}

// names lists what may follow a #, for suggestions.
func (l *Library) names() []string {
	var names []string
	for _, b := range builtins {
		names = append(names, b.name)
	}
	for ; l != nil; l = l.parent {
		for _, t := range l.templates {
			names = append(names, t.Name.Value)
		}
	}
	return names
}

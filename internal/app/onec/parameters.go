package onec

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

type parameter struct {
	name string
	// source is its query, or empty while it is unset. advice then says what to fill in.
	source, advice string
}

func isCurrentUser(name string) bool {
	return strings.EqualFold(name, "CurrentUser") || strings.EqualFold(name, "ТекущийПользователь")
}

// parameterSet collects the parameters that some texts read, by their folded names.
type parameterSet struct {
	declared []dump.Parameter
	byName   map[string]parameter
	scanned  map[string]bool
}

func newParameterSet(declared []dump.Parameter) *parameterSet {
	return &parameterSet{declared: declared, byName: map[string]parameter{}, scanned: map[string]bool{}}
}

func (s *parameterSet) scan(texts ...string) {
	for _, text := range texts {
		if s.scanned[text] {
			continue
		}
		s.scanned[text] = true
		for _, name := range namesAfter(text, '&') {
			s.add(name)
		}
	}
}

// add takes a whole name, or the start of one followed by #, which stands for each declared parameter that starts so.
func (s *parameterSet) add(name string) {
	start, partial := strings.CutSuffix(dump.Fold(name), "#")
	if _, known := s.byName[start]; !known && !partial {
		s.byName[start] = parameter{name: name, advice: "The configuration declares no such session parameter or functional option."}
	}
	for _, p := range s.declared {
		if folded := dump.Fold(p.Name); folded == start || partial && strings.HasPrefix(folded, start) {
			s.byName[folded] = parameter{name: p.Name, advice: advice(p)}
		}
	}
}

// usedParameters lists the parameters that the policy reads, each with the mapping's query for it if there is one.
func (p *policy) usedParameters() ([]parameter, error) {
	sources, err := p.parameterSources()
	if err != nil {
		return nil, err
	}
	used := newParameterSet(p.source.Parameters)
	for _, r := range p.roles {
		used.scan(r.reachedTexts()...)
	}
	used.scan(p.mapping.Users.Roles.query)
	for _, t := range p.tables {
		for _, s := range t.separators {
			used.scan("&" + s.parameter)
		}
	}
	// A parameter's query may read further parameters.
	for count := 0; count != len(used.byName); {
		count = len(used.byName)
		for _, name := range sortedKeys(used.byName) {
			used.scan(sources[name])
		}
	}
	var parameters []parameter
	for _, name := range sortedKeys(used.byName) {
		if found := used.byName[name]; !isCurrentUser(name) {
			found.source = sources[name]
			parameters = append(parameters, found)
		}
	}
	return parameters, nil
}

// parameterSources returns the queries that are known, by the folded name of their parameter.
func (p *policy) parameterSources() (map[string]string, error) {
	// One mapping serves any choice of objects, so it may define a parameter that this policy does not read.
	mentioned := newParameterSet(p.source.Parameters)
	for _, declared := range p.source.Parameters {
		mentioned.byName[dump.Fold(declared.Name)] = parameter{}
	}
	for _, common := range p.source.CommonAttributes {
		mentioned.byName[dump.Fold(common.Area())] = parameter{}
	}
	for _, r := range p.roles {
		mentioned.scan(allTexts(r.source)...)
	}
	for _, source := range p.mapping.Parameters {
		mentioned.scan(string(source))
	}
	mentioned.scan(p.mapping.Users.Roles.query)

	sources := map[string]string{}
	for _, name := range sortedKeys(p.mapping.Parameters) {
		if _, known := mentioned.byName[dump.Fold(name)]; !known || isCurrentUser(name) || sources[dump.Fold(name)] != "" {
			return nil, p.mapping.errorf("the parameter %s is built in, or listed twice, or no restriction reads it", name)
		}
		sources[dump.Fold(name)] = string(p.mapping.Parameters[name])
	}
	// A user's data area is the one that their own row is in.
	for _, s := range slices.Backward(p.users.separators) {
		if name := dump.Fold(s.parameter); sources[name] == "" {
			sources[name] = "&CurrentUser." + s.column
		}
	}
	return sources, nil
}

func advice(p dump.Parameter) string {
	const shown = 4
	types := strings.Join(p.Type[:min(len(p.Type), shown)], ", ")
	if len(p.Type) > shown {
		types += fmt.Sprintf(" and %d more", len(p.Type)-shown)
	}
	switch {
	case p.Option && strings.HasPrefix(p.Location, "Constant."):
		return fmt.Sprintf("A functional option. Fill in its value, or: SELECT c.Value FROM %s AS c", p.Location)
	case p.Option:
		return fmt.Sprintf("A functional option, kept in %s. Fill in its value, or a query that reads it.", p.Location)
	case types == "FixedArray":
		return "A session parameter, a list. Fill in a query with a row for each of the items that the session module gives &CurrentUser."
	}
	return fmt.Sprintf("A session parameter (%s). Fill in a query for what the session module gives &CurrentUser.", types)
}

package onec

import (
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

type parameter struct {
	name string
	// advice says what to fill in, and source is what the mapping fills in.
	advice, source string
}

func isCurrentUser(name string) bool {
	return strings.EqualFold(name, "CurrentUser") || strings.EqualFold(name, "ТекущийПользователь")
}

// usedParameters lists those that the roles' texts read, and those that the mapping defines.
func usedParameters(c *dump.Configuration, roles []*role, mapping Mapping) ([]parameter, error) {
	used, scanned := map[string]parameter{}, map[string]bool{}
	for _, r := range roles {
		for _, text := range textsOf(r.source) {
			if scanned[text] {
				continue
			}
			scanned[text] = true
			for _, name := range namesAfter(text, '&') {
				start, partial := strings.CutSuffix(dump.Fold(name), "#")
				if _, known := used[start]; !known && !partial {
					used[start] = parameter{name: name, advice: "The configuration declares no such session parameter or functional option."}
				}
				for _, p := range c.Parameters {
					if folded := dump.Fold(p.Name); folded == start || partial && strings.HasPrefix(folded, start) {
						used[folded] = parameter{name: p.Name, advice: advice(p)}
					}
				}
			}
		}
	}
	for _, name := range sortedKeys(mapping.Parameters) {
		p, known := used[dump.Fold(name)]
		if !known || isCurrentUser(name) || p.source != "" {
			return nil, mapping.errorf("the parameter %s is built in, or listed twice, or no restriction reads it", name)
		}
		p.source = string(mapping.Parameters[name])
		used[dump.Fold(name)] = p
	}
	var parameters []parameter
	for _, name := range sortedKeys(used) {
		if !isCurrentUser(name) {
			parameters = append(parameters, used[name])
		}
	}
	return parameters, nil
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

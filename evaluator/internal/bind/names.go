package bind

import (
	"regexp"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/internal/core/schema"
)

// matches reports whether a written name can mean actual.
func matches(name syntax.Name, actual string) bool {
	return name.Text == actual || !name.Exact && syntax.SameName(name.Text, actual)
}

// certain reports whether a name means actual even beside another that differs only in case:
// it is in backticks, or PostgreSQL would read it so too.
func certain(name syntax.Name, actual string) bool {
	return name.Text == actual && (name.Exact || actual == strings.ToLower(actual))
}

// splitName reads a dotted name from YAML or a request. A part may be in backticks, or in double quotes as in SQL.
func splitName(dotted string) syntax.Names {
	var names syntax.Names
	for more := true; more; {
		var name syntax.Name
		if quoted := quotedPart.FindStringSubmatch(dotted); quoted != nil {
			quote := dotted[:1]
			name = syntax.Name{Text: strings.ReplaceAll(quoted[1][1:len(quoted[1])-1], quote+quote, quote), Exact: true}
			dotted, more = dotted[len(quoted[0]):], quoted[2] != ""
		} else {
			name.Text, dotted, more = strings.Cut(dotted, ".")
		}
		names = append(names, name)
	}
	return names
}

var quotedPart = regexp.MustCompile("^(`(?:[^`]|``)+`|\"(?:[^\"]|\"\")+\")(\\.|$)")

func exactly(names syntax.Names) syntax.Names {
	names = slices.Clone(names)
	for i := range names {
		names[i].Exact = true
	}
	return names
}

// Spelling returns the object's name as a restriction can hold it: as written where that parses, else in backticks.
func (o *Object) Spelling(written string) string {
	parsed, err := syntax.ParseRestriction("T FROM " + written + " AS T WHERE " + written + ".x")
	if err == nil {
		if table, ok := parsed.From.(*syntax.Table); ok && table.Name.String() == written && o.answersTo(table.Name) {
			return written
		}
	}
	parts := []string{o.Table.Schema, o.Table.Name}
	if syntax.FoldObject(written) == syntax.FoldObject(o.Name) && o.Name != o.Table.String() {
		parts = strings.Split(o.Name, ".")
	}
	for i, part := range parts {
		parts[i] = "`" + strings.ReplaceAll(part, "`", "``") + "`"
	}
	return strings.Join(parts, ".")
}

// answersTo reports whether names, used before a field, can stand for the object.
func (o *Object) answersTo(names syntax.Names) bool {
	folded := syntax.FoldObject(names.String())
	if slices.ContainsFunc(o.aliases, func(alias string) bool { return syntax.FoldObject(alias) == folded }) {
		return true
	}
	last := len(names) - 1
	return last < 2 && matches(names[last], o.Table.Name) && (last == 0 || matches(names[0], o.Table.Schema))
}

var plainIdentifier = regexp.MustCompile(`^[a-z_][a-z0-9_]*$`)

// sqlName spells a table for a statement that a message suggests.
func sqlName(table *schema.Table) string {
	quote := func(name string) string {
		if plainIdentifier.MatchString(name) {
			return name
		}
		return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	return quote(table.Schema) + "." + quote(table.Name)
}

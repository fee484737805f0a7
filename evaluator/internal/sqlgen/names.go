package sqlgen

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/allowset/allowset/internal/core/schema"
)

// longestHint keeps a name and its number within PostgreSQL's 63 bytes.
const longestHint = 48

var bareName = regexp.MustCompile(`^[a-z_][a-z0-9_]*$`)

// name returns a new alias. Its number keeps it apart from keywords and from every other alias.
func (w *writer) name(hint string) string {
	w.names++
	return identifier(numbered(strings.ToLower(hint), w.names))
}

func numbered(hint string, n int) string {
	return fmt.Sprintf("%s_%d", strings.ToValidUTF8(hint[:min(len(hint), longestHint)], ""), n)
}

// identifier spells a name that follows a dot or AS, where keywords need no quotes.
func identifier(name string) string {
	if bareName.MatchString(name) {
		return name
	}
	return quoted(name)
}

// quoted escapes control characters, so that indenting cannot change a name nor a terminal obey it.
func quoted(name string) string {
	name = strings.ReplaceAll(name, `"`, `""`)
	if !strings.ContainsFunc(name, unicode.IsControl) {
		return `"` + name + `"`
	}
	var escaped strings.Builder
	for _, r := range name {
		if r == '\\' || unicode.IsControl(r) {
			fmt.Fprintf(&escaped, `\%04x`, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	return `U&"` + escaped.String() + `"`
}

// relation names a table in a FROM clause.
//
// From the loss of a table's last child until its next ANALYZE, PostgreSQL 15 and 18 can answer a nested subquery on it
// wrongly. ONLY steps round that. It would hide a later child, so only a query for one moment may have it.
func (w *writer) relation(table *schema.Table) string {
	if w.frozen && slices.Equal(table.Members, []schema.OID{table.OID}) {
		return "ONLY " + qualified(table)
	}
	return qualified(table)
}

func qualified(table *schema.Table) string {
	if table.Schema == "public" {
		return field("public", table.Name)
	}
	return field(quoted(table.Schema), table.Name)
}

func field(alias, name string) string { return alias + "." + identifier(name) }

func indent(text string) string { return strings.ReplaceAll(text, "\n", "\n  ") }

// nested puts a query in parentheses, on one line if it is short.
func nested(query string) string {
	const shortQuery = 90
	if len(query) <= shortQuery && !strings.Contains(query, "\n ") {
		return "(" + strings.ReplaceAll(query, "\n", " ") + ")"
	}
	return "(" + indent("\n"+query) + "\n)"
}

// clause returns a WHERE or ON on a line of its own, or nothing if there are no conditions.
func clause(keyword string, conditions []string) string {
	if len(conditions) == 0 {
		return ""
	}
	for i := 1; i < len(conditions); i++ {
		conditions[i] = indent("\nAND " + conditions[i])
	}
	return "\n" + keyword + " " + strings.Join(conditions, "")
}

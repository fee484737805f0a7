package sqlgen

import (
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Session returns the statements that set a session up as the application does for one user, until the transaction ends.
// The role comes last, since it may not be able to read what the settings are computed from.
func Session(role string, searchPath []string, settings []*tree.Parameter, user *tree.Source, userKey []value.Value) (statements []string) {
	literal := func(text string) string { return value.TextType.Literal(value.Text(text)) }
	set := func(name, sql string) {
		statements = append(statements, "SELECT pg_catalog.set_config("+literal(name)+", ("+sql+"), true)")
	}
	for _, setting := range settings {
		set(setting.Name, Rows(setting.Query, user, userKey))
	}
	schemas := make([]string, len(searchPath))
	for i, name := range searchPath {
		schemas[i] = `"` + strings.ReplaceAll(name, `"`, `""`) + `"` // a setting's list knows no U&"…"
	}
	set("search_path", literal(strings.Join(schemas, ", ")))
	set("row_security", "'on'")
	set("role", literal(role))
	return statements
}

// Visible is Keys and KeyColumns for a session in which PostgreSQL's own row security decides. The queries mention each
// of columns, so that they need the privilege to read them.
func Visible(table *schema.Table, columns []string, sample Sample) (keys, keyColumns string) {
	const row = "t"
	mentioned := make([]string, len(columns))
	for i, column := range columns {
		mentioned[i] = field(row, column)
	}
	from := "\nFROM " + qualified(table) + " AS " + row + sample.clause() + "\nWHERE TRUE OR ROW(" + strings.Join(mentioned, ", ") + ") IS NULL"
	return "SELECT " + printedKey(table, row) + " AS key" + from, "SELECT " + strings.Join(keyFields(table, row), ", ") + from
}

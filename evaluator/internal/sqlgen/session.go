package sqlgen

import (
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Set returns a statement that gives a setting the value of some SQL until the transaction ends.
func Set(name, sql string) string {
	return "SELECT pg_catalog.set_config(" + value.TextType.Literal(value.Text(name)) + ", (" + sql + "), true)"
}

// VisibleKeys is Keys for a session in which PostgreSQL's own row security decides. The query mentions each of columns,
// so that it needs the privilege to read them.
func VisibleKeys(table *schema.Table, columns []string) string {
	const row = "t"
	mentioned := make([]string, len(columns))
	for i, column := range columns {
		mentioned[i] = field(row, column)
	}
	return "SELECT " + printedKey(table, row) + " AS key\nFROM " + qualified(table) + " AS " + row +
		"\nWHERE TRUE OR ROW(" + strings.Join(mentioned, ", ") + ") IS NULL"
}

// Settings returns the statements that make a user's settings.
func Settings(settings []*tree.Parameter, user *tree.Source, userKey []value.Value) (statements []string) {
	for _, setting := range settings {
		statements = append(statements, Set(setting.Name, Rows(setting.Query, user, userKey)))
	}
	return statements
}

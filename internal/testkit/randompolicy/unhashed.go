package randompolicy

import (
	"regexp"
	"strings"
)

// sqlToken matches a string, the opening of a subquery that PostgreSQL might hash, or any other parenthesis.
var sqlToken = regexp.MustCompile(`'[^']*'|\b(?:NOT )?IN \((?:SELECT|WITH) |EXISTS \(|[()]`)

// unhashed spells the subqueries of some SQL so that PostgreSQL keeps no hash table of their rows.
//
// PostgreSQL can answer wrongly with one. Its planner may copy a condition, and both copies then share a subquery's plan.
// When an outer row that the subquery reads has changed, only the copy that runs first makes its table anew, and the other
// goes on with the earlier row's. ALL is never hashed, and nor is an EXISTS with an OFFSET.
func unhashed(sql string) string {
	var closings []string
	return sqlToken.ReplaceAllStringFunc(sql, func(token string) string {
		closing := ")"
		switch before, after, _ := strings.Cut(token, "("); {
		case token[0] == '\'':
			return token
		case token == ")":
			closing, closings = closings[len(closings)-1], closings[:len(closings)-1]
			return closing
		case before == "EXISTS ":
			closing = " OFFSET 0)"
		case before == "IN ":
			token, closing = "<> ALL ("+after, ") = FALSE"
		case before == "NOT IN ":
			token = "<> ALL (" + after
		}
		closings = append(closings, closing)
		return token
	})
}

package console

import (
	"net/http"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
)

// mostMatches bounds the users, and the rows, that a search returns.
const mostMatches = 8

// match is a user, or else a row of a table.
type match struct {
	User  string `json:"user,omitempty"`
	Table string `json:"table,omitempty"`
	Key   string `json:"key,omitempty"`
}

// search finds the users whose key contains a text, and the rows whose key it is. The text may start with part of a
// table's name, as in "invoice 104".
func (c *console) search(r *http.Request) ([]match, error) {
	snapshot, err := c.index.Snapshot()
	if err != nil {
		return nil, err
	}
	text, users := strings.TrimSpace(r.FormValue("text")), snapshot.Users()
	matches := []match{}
	if text == "" || len(users) == 0 {
		return matches, nil
	}
	if slices.Contains(users, text) {
		matches = append(matches, match{User: text})
	}
	for i := 0; i < len(users) && len(matches) < mostMatches; i++ {
		if users[i] != text && containsFolded(users[i], text) {
			matches = append(matches, match{User: users[i]})
		}
	}
	limit := len(matches) + mostMatches
	firstWord, rest, _ := strings.Cut(text, " ")
	for _, table := range snapshot.Tables() {
		keys := []string{text}
		named := func(name string) bool { return containsFolded(name, firstWord) }
		if rest != "" && (named(table.Name) || slices.ContainsFunc(table.Aliases, named)) {
			keys = append(keys, strings.TrimSpace(rest))
		}
		for _, key := range keys {
			if len(matches) == limit || r.Context().Err() != nil {
				return matches, nil
			}
			// Any user's explanation says whether the row exists. A text that cannot be a key of this table is an error.
			found, err := snapshot.Explain(access.Target{User: users[0], Table: table.Name}, key)
			if err == nil && found.Row != nil {
				matches = append(matches, match{Table: table.Name, Key: found.Key})
			}
		}
	}
	return matches, nil
}

func containsFolded(text, part string) bool {
	return strings.Contains(strings.ToLower(text), strings.ToLower(part))
}

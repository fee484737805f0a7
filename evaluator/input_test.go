package evaluator

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const cleanPolicy = `users: {table: users, roles: [R]}
roles:
  R:
    tables:
      docs:
        read: ГДЕ name = "да" ИЛИ id = 3
`

// A file gives the clean file's set, or an error with the wanted word. It is never read as something else.
func TestFilesAsPeopleBringThem(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); CREATE TABLE docs (id int PRIMARY KEY, name text);
		INSERT INTO users VALUES (1); INSERT INTO docs VALUES (1, 'да'), (2, 'нет'), (3, NULL)`)
	_, catalog := catalogOf(t, db)
	tables := follow(t, db, cleanPolicy).state.Tables()
	edited := func(old, replacement string) string { return strings.ReplaceAll(cleanPolicy, old, replacement) }
	read := `ГДЕ name = "да" ИЛИ id = 3`
	for name, test := range map[string]struct{ text, word string }{
		"a BOM":                    {"\ufeff" + cleanPolicy, ""},
		"CRLF":                     {edited("\n", "\r\n"), ""},
		"UTF-16":                   {must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(cleanPolicy))(t), ""},
		"non-breaking spaces":      {edited(" ИЛИ ", "\u00a0ИЛИ\u00a0"), ""},
		"Windows-1251":             {must(charmap.Windows1251.NewEncoder().String(cleanPolicy))(t), "Windows-1251"},
		"typographic quotes":       {edited(`"да"`, "«да»"), "quot"},
		"a call read as a comment": {edited(read, `#Own("x")`), "quote"},
		"a text cut by a comment":  {edited(read, `WHERE TRUE #And("x")`), "quote"},
		"a parameter as an anchor": {edited(read, `&Open OR id = 1`), "quote"},
		"a repeated key":           {cleanPolicy + "        read: true\n", "read"},
		"a misspelt key":           {edited("read:", "raed:"), "read"},
		"an entry with no where":   {edited(read, "[{fields: [id]}]"), "where"},
		"endless templates":        {edited(read, "'#T()'") + "templates: {T: '#T()'}", "template"},
		"deep nesting":             {edited(read, "WHERE "+strings.Repeat("(", 5000)), "200"},
	} {
		program, err := Compile("policy.yaml", []byte(test.text), catalog, nil)
		if (err != nil) != (test.word != "") || err != nil && !strings.Contains(err.Error(), test.word) {
			t.Errorf("%s: got %v, want %q", name, err, test.word)
		} else if err == nil {
			keys := must(must(program.Start(tables))(t).Evaluate(access.Target{User: "1", Table: "docs"}))(t)
			if got := slices.Collect(keys.All()); !slices.Equal(got, []string{"1", "3"}) {
				t.Errorf("%s: got %v", name, got)
			}
		}
	}
}

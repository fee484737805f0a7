package evaluator

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// Firm 1 and person 1 share a key, which is what a reference of several types must tell apart.
const constructsSchema = `
CREATE TABLE users (id int PRIMARY KEY, divisor int);
CREATE TABLE firms (id int PRIMARY KEY, parent_id int REFERENCES firms, name text);
CREATE TABLE people (id int PRIMARY KEY, name text);
CREATE TABLE docs (id int PRIMARY KEY, kind text, party int, firm int NOT NULL, made timestamptz);
CREATE TABLE lines (doc int REFERENCES docs, n int, amount int, PRIMARY KEY (doc, n));
CREATE TABLE grants (user_id int, kind text, party int, PRIMARY KEY (user_id, kind, party));
CREATE TABLE options (id int PRIMARY KEY, doc int, kind text, setting uuid);
CREATE TABLE files (id uuid PRIMARY KEY, kind text, source uuid);
CREATE VIEW seen AS TABLE grants;
INSERT INTO users VALUES (1, 0);
INSERT INTO firms VALUES (1, NULL, 'a'), (2, 1, 'b');
INSERT INTO people VALUES (1, 'c');
INSERT INTO docs VALUES (1, 'firm', 1, 1), (2, 'person', 1, 0), (3, 'firm', 2, 2), (4, NULL, NULL, 9);
INSERT INTO lines VALUES (1, 1, 5), (1, 2, 50), (2, 1, 5);
INSERT INTO options SELECT id, doc, kind, lpad(key, 32, '0')::uuid
  FROM (VALUES (1, 1, 'boolean', '2'), (2, 1, 'boolean', '1'), (3, 2, 'boolean', '1'), (4, 3, 'number', '7'), (5, 4, '', '0'),
  (6, 3, 'number', '2')) AS v (id, doc, kind, key);
INSERT INTO files VALUES (lpad('2', 32, '0')::uuid, 'file', lpad('2', 32, '0')::uuid);
INSERT INTO grants VALUES (1, 'firm', 1)`

const constructsPolicy = `
users: {table: users, roles: [R]}
parameters:
  Party: SELECT g.party FROM InformationRegister.Grants AS g WHERE g.user_id = &CurrentUser
  Never: {unset: true}
  NoFirm: SELECT f.id FROM firms AS f WHERE f.name = "z"
  Firms: SELECT f.id FROM firms AS f
objects:
  Catalog.Firms: {table: firms, fields: {Ref: id, Parent: parent_id}}
  Catalog.People: {table: people, fields: {Ref: id}}
  Document.Doc:
    table: docs
    fields: {Ref: id}
    references: {firm: Catalog.Firms, party: {type: kind, targets: {firm: Catalog.Firms, person: Catalog.People}}}
  Document.Doc.Lines: {table: lines, fields: {Ref: doc}}
  InformationRegister.Grants:
    table: grants
    references: {party: {type: kind, targets: {firm: Catalog.Firms, person: Catalog.People}}}
  Catalog.Files: {table: files, references: {source: {type: kind, targets: {file: Catalog.Files}}}}
  InformationRegister.Options: {table: options, references: {setting: {type: kind, primitives: true}}}
roles: {R: {tables: {Document.Doc: {read: %q}}}}`

// The right values here were worked out from the rules, and not taken from any translation.
func TestConstructs(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(constructsSchema)
	_, catalog := catalogOf(t, db)
	everything := follow(t, db, fmt.Sprintf(constructsPolicy,
		`D WHERE D.party.name = "" OR D.firm IN HIERARCHY (1) OR D.Lines.amount = &CurrentUser.divisor
		OR D.id IN (SELECT o.doc FROM options AS o WHERE o.setting IN (TRUE, UNDEFINED)) OR EXISTS (SELECT f.source FROM files AS f WHERE f.source REFS files)`)).state.Tables()
	const withOption = "D FROM D JOIN InformationRegister.Options AS O ON O.doc = Ref WHERE "
	const granted = "SELECT g.party FROM InformationRegister.Grants AS g WHERE g.user_id = &CurrentUser"
	// The file's key is that of TRUE.
	const withFile = "(SELECT o.setting AS s FROM options AS o WHERE o.doc = D.id UNION ALL SELECT MAX(f.source) FROM files AS f)"
	for restriction, want := range map[string]string{
		"WHERE party IN (" + granted + ")":                                             "1",
		"WHERE party IN (" + granted + " UNION SELECT p.Ref FROM Catalog.People AS p)": "1 2",
		"D FROM docs AS D JOIN (" + granted + ") AS G ON G.party = D.party":            "1",
		withOption + "O.setting = TRUE":                                                "1",
		withOption + "O.setting <> FALSE":                                              "1 3 4",
		withOption + "NOT O.setting":                                                   "1 2",
		withOption + "O.setting = (D.id > 1)":                                          "1",
		withOption + "VALUETYPE(O.setting) = TYPE(Number)":                             "3",
		withOption + "O.setting = 7":                                                   "cannot compare",
		"D WHERE FALSE IN (SELECT MAX(u.s) FROM (SELECT o.setting AS s FROM options AS o WHERE o.doc = D.id UNION ALL SELECT FALSE) AS u)": "2 4",
		"D WHERE (SELECT MIN(o.setting) FROM options AS o WHERE o.doc = D.id) <> TRUE":                                                     "1 2 3 4",
		"D WHERE (SELECT MAX(o.setting) FROM options AS o WHERE o.doc = D.id) = UNDEFINED":                                                 "4",
		"D WHERE (SELECT MAX(o.setting) FROM options AS o) IN (SELECT o.setting FROM options AS o)":                                        "loses its type",
		"D WHERE TRUE IN " + withFile:                                      "1",
		"D WHERE (SELECT MIN(u.s) FROM " + withFile + " AS u) = FALSE":     "1 2",
		"D WHERE (SELECT MIN(u.s) FROM " + withFile + " AS u) = UNDEFINED": "loses its type",
		"D WHERE TRUE NOT IN (SELECT o.setting FROM options AS o WHERE o.doc = 2 UNION SELECT MAX(f.source) FROM files AS f WHERE D.id < 3)": "1 2",
		"WHERE party <> firm.Parent":                               "2 3",
		"WHERE id = 1 = FALSE":                                     "2 3 4",
		"WHERE party = &Party":                                     "1",
		"WHERE party NOT IN (&Party)":                              "2 3",
		"WHERE party = UNDEFINED":                                  "4",
		"ГДЕ party ССЫЛКА Справочник.People":                       "2",
		`WHERE party.name IN ("b", "c")`:                           "2 3",
		"WHERE CAST(party AS Catalog.Firms) IN HIERARCHY (1)":      "1 3",
		"WHERE firm = VALUE(Catalog.Firms.EmptyRef)":               "2",
		"WHERE firm.name IS NULL":                                  "2 4",
		"WHERE Lines.amount > 10 AND Lines.n = 2":                  "1",
		"WHERE Lines.amount > 10 AND Lines.n = 1":                  "",
		"WHERE Lines.amount IS NULL":                               "3 4",
		"WHERE id = 1 OR 1 / &CurrentUser.divisor = 1":             "division by zero",
		"WHERE id < 0 AND 1 / &CurrentUser.divisor = 1":            "",
		"D WHERE (SELECT l.n FROM lines l WHERE l.doc = D.id) = 1": "several rows",
		"WHERE id NOT IN (&Never)":                                 "Never",
		"WHERE firm NOT IN (&NoFirm)":                              "1 2 3 4",
		"WHERE firm NOT IN (9, &NoFirm)":                           "unset",
		"WHERE firm NOT IN HIERARCHY (&NoFirm, 2)":                 "unset",
		"WHERE firm IN (&Firms)":                                   "1 3",
		"WHERE firm IN (9, &Firms)":                                "gives 2 rows",
		"WHERE party IN (&Party, UNDEFINED)":                       "1 4",
		"WHERE made > DATETIME(2025, 1, 1)":                        "time zone",
		"WHERE id IN (SELECT s.party FROM seen AS s)":              "1",
	} {
		got, err := func() (string, error) {
			program, err := Compile("policy.yaml", fmt.Appendf(nil, constructsPolicy, restriction), catalog, nil)
			if err != nil {
				return "", err
			}
			keys, err := must(program.Start(everything))(t).Evaluate(access.Target{User: "1", Table: "docs"})
			return strings.Join(slices.Collect(keys.All()), " "), err
		}()
		wantsError := strings.Trim(want, "1234 ") != ""
		if wantsError != (err != nil) || wantsError && !strings.Contains(err.Error(), want) || !wantsError && got != want {
			t.Errorf("%s: got %q, %v; want %s", restriction, got, err, want)
		}
	}
}

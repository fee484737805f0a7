package evaluator

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const lintSchema = `
CREATE TABLE users (id int PRIMARY KEY, role text, ceiling int);
CREATE TABLE clients (id int PRIMARY KEY, parent_id int REFERENCES clients, is_folder bool, owner int, amount int);
CREATE TABLE invoices (id int PRIMARY KEY, client int REFERENCES clients);
CREATE TABLE holidays (day date PRIMARY KEY)`

const lintHead = `users: {table: users, roles: SELECT u.role FROM users u WHERE u.id = &CurrentUser}
objects: {Catalog.Clients: {table: clients, fields: {Ref: id, Parent: parent_id, IsFolder: is_folder}}}
`

func TestLint(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(lintSchema)
	_, catalog := catalogOf(t, db)
	own := `clients: {read: WHERE owner = &CurrentUser OR IsFolder}`
	for rest, want := range map[string][]string{
		`roles: {A: {tables: {` + own + `}}, B: {full: true}}`:                                                               nil,
		`roles: {A: {tables: {` + own + `, invoices: {read: true}}}}`:                                                        {"references that they cannot open"},
		`roles: {A: {tables: {` + own + `}}, B: {tables: {clients: {read: true}}}}`:                                          {"voids the restriction of A"},
		`roles: {A: {tables: {clients: {read: WHERE owner = &CurrentUser}}}}`:                                                {"hide the folders"},
		"templates: {T: WHERE TRUE}\nparameters: {P: 1}\nroles: {A: {tables: {" + own + "}}}":                                {"the template T", "the parameter &P"},
		`roles: {A: {tables: {clients: {update: WHERE EXISTS (SELECT 1 FROM holidays)}}}}`:                                   nil,
		`roles: {A: {tables: {clients: {update: WHERE amount < &CurrentUser.ceiling}}}}`:                                     nil,
		`roles: {A: {tables: {clients: {update: WHERE amount - &CurrentUser.ceiling < owner}}}}`:                             {"slow with many users"},
		`roles: {A: {tables: {clients: {update: WHERE owner = &CurrentUser AND amount - &CurrentUser.ceiling < id}}}}`:       nil,
		`roles: {A: {tables: {clients: {read: WHERE ownr = 1}, invoics: {read: true}}}}`:                                     {`policy.yaml:3:44: error`, `policy.yaml:3:55: error`},
		`roles: {A: {tables: {clients: {read: "#If &CurrentUser = 1 #Then WHERE nothing #EndIf"}}}}`:                         {`nothing`},
		`roles: {A: {tables: {clients: {delete: WHERE owner IN (SELECT p.x FROM InformationRegister.Prices.SliceLast p)}}}}`: {"irtual table"},
	} {
		report := must(Lint("policy.yaml", []byte(lintHead+rest), catalog))(t)
		findings := report.Findings()
		matches := len(findings) == len(want)
		for i := 0; matches && i < len(want); i++ {
			matches = strings.Contains(findings[i].Error(), want[i])
		}
		if !matches {
			t.Errorf("%s\ngot:\n%v\nwant %q", rest, findings, want)
		}
	}
}

func TestOfflineLintCountsRestrictions(t *testing.T) {
	report := must(Lint("policy.yaml", []byte(`
users: {table: users, roles: [A]}
parameters: {On: {unset: true}}
roles:
  A:
    tables:
      anything:
        read: [{fields: [a], where: WHERE a = 1}, {fields: [b], where: true}, {where: "#If &On #Then WHERE b #Else Set the parameter first! #EndIf"}]
        update: "#If &On #Then WHERE b = = 1 #EndIf"
`), nil))(t)
	if report.Restrictions != 3 || len(report.Failures) != 1 || !strings.Contains(report.Failures[0].Error(), "policy.yaml:9:") {
		t.Errorf("got %d restrictions, and:\n%v", report.Restrictions, report.Failures)
	}
}

func TestAnErrorShowsItsPlaceAndTheNearestName(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(lintSchema)
	_, catalog := catalogOf(t, db)
	_, err := Compile("policy.yaml", []byte(lintHead+"templates:\n  Own: WHERE ownr = 1\nroles: {A: {tables: {clients: {read: '#Own()'}}}}"), catalog, nil)
	for _, want := range []string{"policy.yaml:4:14: error", "^", "owner", "policy.yaml:5:39: note"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q in:\n%v", want, err)
		}
	}
}

// Whatever the file holds, reading it ends in a report or an error, and each finding has a place to print.
func FuzzLint(f *testing.F) {
	f.Add(lintHead + "templates: {T(F): '#If &P #Then T ИЗ #CurrentTable КАК T ГДЕ T.#F В (ВЫБРАТЬ ПЕРВЫЕ 1 1) #EndIf'}\nroles: {A: {tables: {t: {read: '#T(\"a\")'}}}}")
	f.Fuzz(func(t *testing.T, text string) {
		report, _ := Lint("policy.yaml", []byte(text), nil)
		for _, failure := range report.Failures {
			if !strings.Contains(failure.Error(), "policy.yaml:") || len(report.Failures) > report.Restrictions {
				t.Errorf("%d restrictions, with the failure %v", report.Restrictions, failure)
			}
		}
	})
}

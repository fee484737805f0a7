package lint

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/policy"
)

const library = `
users: {table: users, roles: [A]}
templates:
  Slots(First, Second): |
    T WHERE TRUE
    #If StrContains(&Fields, "1") #Then AND T.#First = 1 #EndIf
    #If StrContains(&Fields, "2") #Then AND T.#Second = 2 AND TRUE IN (SELECT TRUE FROM t WHERE T.#Second AND t.x) #EndIf
  Numbered: 'ГДЕ Поле#Параметр(1) = "#Параметр(2)"'
roles:
  A:
    templates: {Own: {same: Numbered}}
    tables: {Catalog.Items: {read: %q}}`

func TestOffline(t *testing.T) {
	for text, want := range map[string]string{
		`#Slots("a", "b")`:             "",
		`#Slots("a", "")`:              "",
		`#Slots("", "b")`:              "expected a name after the dot",
		`#Slots("a", "b b")`:           "found b",
		`#Own("1", "a")`:               "",
		`#Own("1")`:                    "reads its argument 2",
		`#Missing`:                     "unknown template",
		`ГДЕ А = Б = ИСТИНА`:           "",
		`WHERE 1 < a < 3`:              "do not chain",
		`WHERE CASE THEN a THEN b END`: "found THEN",
		`Ошибка: шаблон не поддерживается`: "unexpected character",

		`#Если &А #Тогда ГДЕ Б #Иначе НеверныйРежим: "А" #КонецЕсли`:                   "",
		`#If &A #Then WHERE b #Else Error: restart the session. #EndIf`:                "",
		`#If &A #Then Error: one. #Else Error: another. #EndIf`:                        "unexpected character",
		`#If &A #Then WHERE b #Else WHER b = 1 #EndIf`:                                 "WHERE",
		`#If &A = "x" #Then #If &A = "y" #Then WHERE ( #EndIf #EndIf`:                  "",
		`#If &A = "x" #Then #If &B = "y" #Then WHERE ( #EndIf #EndIf`:                  "the text ends here",
		`#If #CurrentAccessRightName = "Update" #Then WHERE ( #Else WHERE TRUE #EndIf`: "",
	} {
		written, err := policy.Load("policy.yaml", fmt.Appendf(nil, library, text))
		if err != nil {
			t.Fatal(err)
		}
		s, got := Offline(written), ""
		for _, failure := range s.Failures {
			got += failure.Message
		}
		if s.Restrictions != 1 || s.Problems.Err() != nil || (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%s: got %q and %v, want %q", text, got, s.Problems, want)
		}
	}
}

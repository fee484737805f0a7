package value

import "testing"

// A domain stands in for the extension's type, so this checks the SQL's shape and the text of each result, but not the extension's casts.
func TestStringFunctionsKeepMVarchar(t *testing.T) {
	o := newOracle(t, nil)
	o.Exec("CREATE DOMAIN mvarchar AS text")
	mvarchar := TypeOf(named("mvarchar", -1))
	if list, err := ArrayOf(mvarchar); err != nil || !list.Element().Same(mvarchar) {
		t.Errorf("an array of mvarchar is %v, %v", list, err)
	}
	var trials []trial
	for name, integers := range map[string]int{"ПОДСТРОКА": 2, "ЛЕВ": 1, "ПРАВ": 1, "ДЛИНАСТРОКИ": 0, "СОКРЛП": 0, "СОКРЛ": 0, "СОКРП": 0, "НРЕГ": 0, "ВРЕГ": 0} {
		f, err := Policy.Lookup(name).Resolve([]Type{mvarchar, IntType, IntType}[:1+integers]...)
		if err != nil {
			t.Fatal(err)
		}
		if f.Result.IsMChar() == (name == "ДЛИНАСТРОКИ") {
			t.Errorf("%s gives %s", name, f.Result)
		}
		trials = append(trials, trialOf(f, []Value{mvarchar.textValue(" Склад 7 "), Int(2), Int(3)}[:1+integers]...))
	}
	o.compare(t, trials)
}

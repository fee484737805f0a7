package value

import "slices"

// mcharUsage begins the usage of each overload in this file.
const mcharUsage = "an mvarchar"

// In an infobase, strings have the type mvarchar, which PostgreSQL's string functions do not take.
// In a policy, 1C's string functions work on its text, and give an mvarchar again, so that the result still ignores case.
func init() {
	declareForMChar("substring", 2, "SUBSTRING", "ПОДСТРОКА")
	declareForMChar("left", 1, "LEFT", "ЛЕВ")
	declareForMChar("right", 1, "RIGHT", "ПРАВ")
	declareForMChar("length", 0, "STRINGLENGTH", "ДЛИНАСТРОКИ")
	declareForMChar("btrim", 0, "TRIMALL", "СОКРЛП")
	declareForMChar("ltrim", 0, "TRIML", "СОКРЛ")
	declareForMChar("rtrim", 0, "TRIMR", "СОКРП")
	declareForMChar("lower", 0, "LOWER", "НРЕГ")
	declareForMChar("upper", 0, "UPPER", "ВРЕГ")
}

// declareForMChar wraps the function of pg_catalog that takes a text and a number of integers.
func declareForMChar(name string, integers int, policyNames ...string) {
	positions := slices.Repeat([]Type{IntType}, integers)
	declare(builtin{
		policyNames: policyNames, usage: mcharUsage + [...]string{"", " and an integer", " and two integers"}[integers],
		match: func(args []Type) []Type {
			if len(args) == 0 || !args[0].IsMChar() {
				return nil
			}
			return slices.Concat(args[:1], positions)
		},
		specialize: func(f *Func) error {
			subject := f.Parameters[0].bare()
			onText, err := PostgreSQL.Lookup(name).Resolve(slices.Concat([]Type{subject.as(text)}, positions)...)
			if err != nil {
				return err
			}
			f.Name, f.Result, f.Fallible, f.given = f.Name+" as "+onText.Name, onText.Result, onText.Fallible, onText.given
			if f.Result.IsText() {
				f.Result = subject
			}
			result := f.Result
			f.Apply = func(args []Value) Value {
				v := onText.Apply(slices.Concat([]Value{Text(args[0].S)}, args[1:]))
				if v.Kind == KindText {
					return result.textValue(v.S)
				}
				return v
			}
			f.SQL = func(args []string) string {
				return "CAST(" + onText.SQL(slices.Concat([]string{"CAST(" + args[0] + " AS text)"}, args[1:])) + " AS " + result.SQL() + ")"
			}
			return nil
		},
	})
}

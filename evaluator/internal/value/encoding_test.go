package value

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// Every function of strings and integers must either give what the database gives, or say that it cannot.
func TestFunctionsInOtherEncodings(t *testing.T) {
	shared := pgtest.New(t)
	for _, encoding := range []string{"SQL_ASCII", "WIN1251"} {
		name := shared.Name + "_" + strings.ToLower(encoding)
		shared.Exec("CREATE DATABASE " + name + " TEMPLATE template0 LOCALE 'C' ENCODING " + encoding)
		shared.Exec("ALTER DATABASE " + name + " SET client_encoding = UTF8")
		o := &oracle{DB: pgtest.Open(t, shared.Server, name), t: t}
		collation := &schema.Collation{Name: "C", Default: true, CType: "C", Encoding: encoding}
		text, integer := TextType.WithDefaultCollation(collation), IntType.WithDefaultCollation(collation)
		var trials []trial
		for _, name := range PostgreSQL.Names() {
			for _, types := range [][]Type{{text}, {text, text}, {text, integer}, {text, text, text}, {text, integer, integer}, {text, text, integer}} {
				f, err := PostgreSQL.Lookup(name).Resolve(types...)
				if err != nil {
					continue
				}
				for _, texts := range [][]string{{"яb", "_b", "ю"}, {"яюb", "ю", "я"}, {"ab", "b", "c"}} {
					args := make([]Value, len(types))
					for i, typ := range types {
						if args[i] = Int(2); typ.IsText() {
							args[i] = Text(texts[i])
						}
						conversion, _ := Convert(typ, f.Parameters[i])
						args[i] = conversion.convert(args[i])
					}
					trials = append(trials, trialOf(f, args...))
				}
			}
		}
		checkPromises(t, trials)
		o.compare(t, trials)
	}
}

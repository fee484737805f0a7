package value

import (
	"strings"
	"testing"
	"unicode"

	"github.com/allowset/allowset/internal/core/schema"
)

func TestCaseChangesMatchPostgreSQL(t *testing.T) {
	words := []string{"ΟΔΟΣ", "ΑΣ.Α", "Straße"}
	for r := range rune(0x2c00) {
		// Letters that gained a case after Unicode 10 depend on the version of the server's libraries.
		isRecent := unicode.Is(unicode.Georgian, r) || strings.ContainsRune("ʂƛɤᵹᶎ", r)
		if !isRecent && (unicode.In(r, unicode.Upper, unicode.Lower, unicode.Title) || unicode.ToLower(r) != unicode.ToUpper(r)) {
			words = append(words, string(r))
		}
	}
	all := strings.Join(words, " ")
	o := newOracle(t, nil)
	collations := map[string]schema.Collation{"default": defaultCollation, "C": {Name: "C"}}
	if o.Value("SELECT count(*) FROM pg_collation WHERE collname = 'und-x-icu'") == "1" {
		collations["und-x-icu"] = schema.Collation{Name: "en-US", Default: true, CType: "icu"}
	}
	for name, collation := range collations {
		for _, function := range []string{"lower", "upper"} {
			f, err := PostgreSQL.Lookup(function).Resolve(collated("text", collation))
			if err != nil {
				t.Fatal(err)
			}
			want := strings.Fields(o.Value("SELECT " + f.SQL([]string{Quote(all) + ` COLLATE "` + name + `"`})))
			for i, got := range strings.Fields(f.Call([]Value{Text(all)}).S) {
				if got != want[i] {
					t.Errorf("%s of %+q gives %+q, want %+q", f.Name, words[i], got, want[i])
				}
			}
		}
	}
}

func TestCaseIsRefusedWhereItsRulesAreNotKnown(t *testing.T) {
	for _, collation := range []schema.Collation{
		{Name: "tr_TR.UTF-8", Default: true, CType: "tr_TR.UTF-8"},
		{Name: "lt-LT", Default: true, CType: "icu"},
		{Name: "mine", CType: "C.UTF-8"},
	} {
		if _, err := PostgreSQL.Lookup("lower").Resolve(collated("text", collation)); err == nil || !strings.Contains(err.Error(), collation.Name) {
			t.Errorf("under %s: got %v, want a refusal that names it", collation.Name, err)
		}
	}
}

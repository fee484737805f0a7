package randompolicy

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestASeedRepeats(t *testing.T) {
	all := func(seed uint64) string {
		w := New(seed, Options{})
		return w.Schema() + w.Rows() + w.Policy().Text + w.Fork().Transaction()
	}
	if first := all(1); first != all(1) || first == all(2) {
		t.Error("the output does not follow the seed")
	}
}

func TestPoliciesCoverTheLanguage(t *testing.T) {
	var texts strings.Builder
	for seed := range uint64(80) {
		texts.WriteString(New(seed, Options{}).Policy().Text)
	}
	constructs := []string{
		"EXISTS", "COALESCE", "LIMIT", "NOT IN", "NOT LIKE", "COUNT(*)", "COUNT(DISTINCT", "IS DISTINCT FROM", "= ANY(", "->>", "StrContains", "EmptyRef",
		".readers)", "FROM seats", "->> 'n'", "NOT EXISTS (SELECT 1 FROM doc_lines", "Lines.", "(Rest)", "#CurrentAccessRightName", "fields: [", "full: true", "AS mine ON", "ВЫБРАТЬ", "#Если",
	}
	for english := range russian {
		constructs = append(constructs, english)
	}
	for _, construct := range constructs {
		if !strings.Contains(texts.String(), construct) {
			t.Errorf("no policy has %s", construct)
		}
	}
}

func TestTheOracleHashesNoSubquery(t *testing.T) {
	db := pgtest.New(t)
	for seed := range uint64(4) {
		w := New(seed, Options{})
		db.Exec("SET jit = off; DROP SCHEMA public CASCADE; CREATE SCHEMA public;" + w.Schema())
		for _, target := range w.Policy().Targets {
			if plan := strings.Join(db.Strings("EXPLAIN "+target.Allowed), "\n"); strings.Contains(plan, "hashed") {
				t.Fatalf("seed %d:\n%s", seed, plan)
			}
		}
	}
}

// A set that is empty or holds every row would hide most faults.
func TestManySetsAreNeitherEmptyNorFull(t *testing.T) {
	db := pgtest.New(t)
	db.Exec("SET jit = off")
	var partial, sets int
	for seed := range uint64(12) {
		w := New(seed, Options{})
		db.Exec("DROP SCHEMA public CASCADE; CREATE SCHEMA public;" + w.Schema() + w.Rows() + ";ANALYZE")
		for range 20 {
			db.Exec(w.Transaction())
		}
		for _, target := range w.Policy().Targets {
			sets += len(db.Rows("SELECT 1 FROM users"))
			partial += len(db.Rows(fmt.Sprintf("SELECT 1 FROM (%s) AS a(who, key) GROUP BY who HAVING count(key) BETWEEN 1 AND (SELECT count(*) - 1 FROM %s)", target.Allowed, target.Table)))
		}
	}
	t.Logf("%d of %d sets are neither empty nor full", partial, sets)
	if partial*3 < sets {
		t.Error("that is less than a third")
	}
}

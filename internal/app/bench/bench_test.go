package bench

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// The lines have an awkward name, a key of two columns, and two roles that give them. The notes have no replica identity,
// so publishing them would make the application's updates fail.
const (
	schema = `
		CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE notes (id bigint PRIMARY KEY, owner int);
		CREATE TABLE "<b>Lines.x" ("Order" text, n int, owner int, PRIMARY KEY ("Order", n));
		ALTER TABLE notes REPLICA IDENTITY NOTHING;
		INSERT INTO users SELECT generate_series(1, 5);
		INSERT INTO notes SELECT n, n % 4 FROM generate_series(1, 400) n;
		INSERT INTO "<b>Lines.x" SELECT 'order ' || n / 3, n, n % 4 FROM generate_series(1, 400) n`
	policy = `
users: {table: users, roles: [Owner, Auditor]}
roles:
  Owner:
    tables:
      notes: {read: WHERE owner = &CurrentUser}
      '"<b>Lines.x"': {read: WHERE owner = &CurrentUser}
  Auditor:
    tables:
      '"<b>Lines.x"': {read: WHERE n < 10}
`
)

// setUp returns options for a role that may only read.
func setUp(t *testing.T, db *pgtest.DB, policy string) Options {
	db.Exec(schema + "; CREATE ROLE " + db.Name + " LOGIN IN ROLE pg_read_all_data")
	file := filepath.Join(t.TempDir(), "policy.yaml")
	if err := os.WriteFile(file, []byte(policy), 0o600); err != nil {
		t.Fatal(err)
	}
	return Options{Postgres: db.URLAs(db.Name), PolicyFile: file, Sample: 3, StatementTimeout: time.Minute, Budget: time.Hour}
}

func TestATrialNeedsOnlyToReadAndAgreesWhileTheApplicationWrites(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, map[string]string{"wal_level": "replica"})
	db.Name = "reader"
	options := setUp(t, db, policy)
	writes := 0
	options.Progress = func(progress access.Progress) {
		if progress.Phase == access.Comparing {
			writes++
			db.Exec("UPDATE notes SET owner = owner + 1")
			if made := db.Value("SELECT (SELECT count(*) FROM pg_replication_slots) + (SELECT count(*) FROM pg_publication)"); made != "0" {
				t.Errorf("the trial made %s slots and publications", made)
			}
		}
	}
	report, err := Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	if writes != 6 || report.Findings[0] != "All 18 answers that were compared agree with PostgreSQL's." {
		t.Errorf("after %d writes: %q", writes, report.Findings)
	}
	if report.Rows != 805 || report.BuildSeconds <= 0 || report.MemoryBytes <= 0 || report.DiskBytes <= 0 {
		t.Errorf("the sizes are wrong: %s", report.Sizing())
	}
	var html strings.Builder
	if err := report.WriteHTML(&html); err != nil {
		t.Fatal(err)
	}
	if page := html.String(); strings.Contains(page, "<b>") || !strings.Contains(page, "&lt;b&gt;Lines.x") || strings.Count(page, "<circle") != 2*3*3*3 {
		t.Errorf("the page is wrong:\n%s", page)
	}
}

func TestTheLoadIsBounded(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	options := setUp(t, db, `
users: {table: users, roles: [Owner]}
roles:
  Owner: {tables: {notes: {read: WHERE owner = &CurrentUser}}}`)
	// The role's search path finds this operator first, which makes the rule take PostgreSQL for ever.
	db.Exec(`CREATE FUNCTION slowly(int, int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(3600); END';
		CREATE OPERATOR public.= (LEFTARG = int, RIGHTARG = int, FUNCTION = slowly);
		ALTER ROLE ` + db.Name + ` SET search_path = public, pg_catalog`)
	options.StatementTimeout, options.Budget = 200*time.Millisecond, time.Millisecond
	report, err := Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	if set := report.Tables[0].Works[0]; !report.OutOfBudget || set.Timeouts != 1 || set.Checked != 0 || report.Findings[0] != "No answer was compared with PostgreSQL's." {
		t.Errorf("got %+v and %q", set, report.Findings)
	}
}

func TestADifferenceIsReported(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	options := setUp(t, db, policy)
	db.Exec(`CREATE OPERATOR public.= (LEFTARG = int, RIGHTARG = int, FUNCTION = int4ne); ALTER ROLE ` + db.Name + ` SET search_path = public, pg_catalog`)
	options.Tables, options.Users = []string{"notes"}, []string{"1"}
	report, err := Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	if report.Agrees() || !strings.HasPrefix(report.Findings[0], "3 of 3 answers DIFFER") {
		t.Errorf("got %q", report.Findings)
	}
}

func TestFindingsSayWhereAllowsetWouldNotHelp(t *testing.T) {
	table := func(name string, times ...float64) *Table {
		t := newTable(access.Table{Name: name}, access.Status{})
		for i := range t.Works {
			ours := measure.Series{Samples: []float64{times[2*i+1]}}
			t.Works[i].add(measure.Series{Samples: []float64{times[2*i]}}, ours, ours)
		}
		return t
	}
	report := Report{Tables: []*Table{table("large", 900, 1, 800, 1, 3, 2), table("small", 0.9, 0.1, 0.5, 0.1, 0.2, 0.4)}}
	report.conclude()
	want := []string{
		"allowset would help on large.",
		"allowset would not help on small: PostgreSQL answers within 1 ms, or at least half as fast.",
		"On large it would not help with a first page (3 ms in PostgreSQL).",
	}
	if !slices.Equal(report.Findings[1:], want) {
		t.Errorf("got %q", report.Findings)
	}
}

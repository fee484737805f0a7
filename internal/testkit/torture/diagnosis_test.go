//go:build unix

package torture

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
)

// publishedTables gives each one's name, how many rows it has, and those rows.
func (s *session) publishedTables() ([][]string, error) {
	sql, err := s.oracle.Query(`
		SELECT string_agg(format('SELECT %L, count(*), string_agg(t::text, '' '') FROM ONLY %1$I t', tablename), ' UNION ALL ')
		FROM pg_publication_tables`)
	if err != nil {
		return nil, err
	}
	return s.oracle.Query(sql[0][0])
}

// checkRowCount finds a lost or repeated change even where no set that is compared depends on it.
func (s *session) checkRowCount(status access.Status) error {
	tables, err := s.publishedTables()
	if err != nil {
		return err
	}
	var total int64
	for _, table := range tables {
		rows, err := strconv.ParseInt(table[1], 10, 64)
		if err != nil {
			return err
		}
		total += rows
	}
	if status.Sizes.Rows != total {
		return fmt.Errorf("%w: the worker holds %d rows, and the published tables have %d", errWrong, status.Sizes.Rows, total)
	}
	return nil
}

// diagnose gathers what tells a fault of the client, the worker and the oracle apart, since a race may never show again.
// No writer may be running.
func (s *session) diagnose(q question) string {
	var report strings.Builder
	target := s.policy.Targets[q.target]
	run := func(args ...string) {
		output, err := s.command(args...)
		fmt.Fprintf(&report, "\nallowset %s: %v\n%s", strings.Join(args, " "), err, output)
	}
	show := func(label string, rows [][]string, err error) {
		fmt.Fprintf(&report, "\n%s: %v\n", label, err)
		for _, row := range rows {
			fmt.Fprintln(&report, strings.Join(row, " | "))
		}
	}
	ids := []string{"ids", q.user, target.Table, "--right", target.Right, "--fresh", "--json"}
	if target.Fields != nil {
		ids = append(ids, "--fields", strings.Join(target.Fields, ","))
	}
	run(ids...)
	run("rights", q.user)
	run("status")
	run("verify")
	// A fault in PostgreSQL seldom survives a change of plan.
	_, _ = s.db.Query(`SET enable_material = off; SET enable_memoize = off; SET enable_indexscan = off; SET enable_bitmapscan = off`)
	rows, err := s.db.Query(`SELECT who, string_agg(key, ' ' ORDER BY key) FROM (` + target.Allowed + `) AS allowed (who, key) GROUP BY 1`)
	show("the oracle, by another plan", rows, err)
	rows, err = s.publishedTables()
	show("the tables", rows, err)
	run("reindex", "--full", "--force")
	run(ids...)
	return report.String()
}

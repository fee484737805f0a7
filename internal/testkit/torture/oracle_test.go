//go:build unix

package torture

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/randompolicy"
	"github.com/allowset/allowset/query"
)

var errWrong = errors.New("WRONG ANSWER")

// An answer is a set's sorted keys on one line, or one of these.
const (
	noSuchUser = "(unknown user)"
	noValue    = "(evaluation error)"
)

type question struct {
	target int
	user   string
}

// moment is PostgreSQL's own answers while no writer ran. They hold at every position from first to last.
type moment struct {
	first, last wal.Position
	users       []string
	answers     map[question]string
}

func (m *moment) answer(q question) string {
	if !slices.Contains(m.users, q.user) {
		return noSuchUser
	}
	return m.answers[q]
}

// analyzeFormerParents steps round a fault in PostgreSQL 15 and 18. From the loss of its last child until its next ANALYZE,
// a table can give wrong answers in a nested subquery. With 1 and 2 in a, and 1 in b and in c, this gives 2 as well as 1:
//
//	CREATE TABLE child () INHERITS (c); DROP TABLE child;
//	SELECT x FROM a WHERE EXISTS (SELECT FROM b WHERE EXISTS (SELECT FROM c WHERE z = y AND z = (SELECT x) OFFSET 0) OFFSET 0)
const analyzeFormerParents = `DO $$ DECLARE former regclass; BEGIN
	FOR former IN SELECT oid FROM pg_class WHERE relhassubclass AND oid NOT IN (SELECT inhparent FROM pg_inherits) LOOP
		EXECUTE 'ANALYZE ' || former;
	END LOOP;
END $$`

// observe must run while no writer does. It fails if the server is restarted meanwhile.
func observe(db *pgtest.DB, targets []randompolicy.Target) (*moment, error) {
	if _, err := db.Query(analyzeFormerParents); err != nil {
		return nil, err
	}
	// A writer whose server went away has left nothing, but one whose COMMIT is still running has to be waited for.
	head, err := db.Query(`SELECT pg_current_wal_flush_lsn() WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = 'writer' AND backend_xid IS NOT NULL)`)
	if err != nil || len(head) == 0 {
		return nil, errors.Join(err, errors.New("the database is not quiet"))
	}
	m := &moment{answers: map[question]string{}}
	if m.first, err = wal.Parse(head[0][0]); err != nil {
		return nil, err
	}
	users, err := db.Query(`SELECT id FROM users ORDER BY 1`)
	if err != nil {
		return nil, err
	}
	m.users = slices.Concat(users...)
	for i, target := range targets {
		pairs, err := db.Query(target.Allowed)
		if err != nil {
			return nil, err
		}
		keys := map[string][]string{}
		for _, pair := range pairs {
			keys[pair[0]] = append(keys[pair[0]], pair[1])
		}
		for user, allowed := range keys {
			if m.answers[question{i, user}] = spell(allowed); slices.Equal(allowed, []string{"NULL"}) {
				m.answers[question{i, user}] = noValue
			}
		}
	}
	tail, err := db.Query(`SELECT pg_current_wal_flush_lsn()`)
	if err != nil {
		return nil, err
	}
	m.last, err = wal.Parse(tail[0][0])
	return m, err
}

func spell(keys []string) string {
	slices.Sort(keys)
	return strings.Join(keys, " ")
}

// answerOf returns false for an error that is no answer, such as an outage.
func answerOf(set *query.Set, err error) (answer string, ok bool) {
	switch {
	case err == nil:
		return spell(slices.Collect(set.All())), true
	case query.CodeOf(err) == query.UnknownUser:
		return noSuchUser, true
	case query.CodeOf(err) == query.Evaluation:
		return noValue, true
	}
	return "", false
}

// sighting is a set that a client gave while the writers and a fault were at work.
type sighting struct {
	question
	position wal.Position
	answer   string
}

// judge compares each sighting with the moment that its position lies in. One between moments has no known answer.
func judge(sightings map[sighting]bool, history []*moment, targets []randompolicy.Target) (compared int, err error) {
	for s := range sightings {
		i := sort.Search(len(history), func(i int) bool { return history[i].last >= s.position })
		if i == len(history) || s.position < history[i].first {
			continue
		}
		if compared++; s.answer != history[i].answer(s.question) {
			return compared, wrong(targets, s.question, s.position.String(), s.answer, history[i])
		}
	}
	return compared, nil
}

func wrong(targets []randompolicy.Target, q question, position, got string, m *moment) error {
	target := targets[q.target]
	return fmt.Errorf("%w for user %s on %s %s %v at %s (PostgreSQL: %s to %s)\n got: %s\nwant: %s",
		errWrong, q.user, target.Table, target.Right, target.Fields, position, m.first, m.last, got, m.answer(q))
}

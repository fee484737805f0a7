//go:build unix

package torture

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/query"
)

var errBystander = errors.New("a read of an untouched table failed")

// The bystander is a protected table that depends only on the users and their roles, which no migration touches.
const bystanderSchema = `; CREATE TABLE memos (id int PRIMARY KEY); INSERT INTO memos VALUES (1), (2)`

func withBystander(policy string) string {
	return strings.Replace(policy, "\n    tables:\n", "\n    tables:\n      memos: {read: WHERE id = 1}\n", 1)
}

// migrations run amid the writers, each statement in a transaction of its own. They can be repeated.
var migrations = []fault{
	migration("enum label added", `DO $$ BEGIN EXECUTE format('ALTER TYPE mood ADD VALUE %L', 'label' || pg_current_xact_id()); END $$`),
	migration("NOT NULL dropped and set", `ALTER TABLE docs ALTER level DROP NOT NULL`, `ALTER TABLE docs ALTER level SET NOT NULL`),
	migration("foreign key remade", `ALTER TABLE docs DROP CONSTRAINT docs_folder_fkey`,
		`ALTER TABLE docs ADD FOREIGN KEY (folder) REFERENCES folders ON UPDATE CASCADE ON DELETE SET NULL`),
	migration("columns rewritten", `ALTER TABLE docs ALTER amount TYPE numeric USING level`, `ALTER TABLE grants ALTER can_write TYPE bool USING NOT can_write`),
	migration("column renamed and back", `ALTER TABLE docs RENAME area TO region`, `SELECT pg_sleep(0.3)`, `ALTER TABLE docs RENAME region TO area`),
	migration("child filled and dropped",
		`CREATE TABLE more_grants (PRIMARY KEY (team, kind, item)) INHERITS (grants); INSERT INTO more_grants SELECT team, kind, item, NOT can_write FROM grants`,
		`SELECT pg_sleep(0.3)`, `DROP TABLE more_grants`),
	migration("table rebuilt beside", `LOCK grants; CREATE TABLE next (LIKE grants INCLUDING ALL); INSERT INTO next SELECT * FROM grants ORDER BY 1, 2, 3 OFFSET 1;
		DROP TABLE grants; ALTER TABLE next RENAME TO grants; ALTER INDEX next_pkey RENAME TO grants_pkey`),
}

func migration(name string, statements ...string) fault {
	return fault{name: name, copies: true, migration: true, strike: func(r *rig, _ *rand.Rand) (err error) {
		for _, sql := range statements {
			// A migration can lose a deadlock with the writers.
			if !eventually(func() bool { _, err = r.db.Query(sql); return err == nil }) {
				return err
			}
		}
		return nil
	}}
}

// standBy has each client read the bystander table throughout a migration. Fresh reads go to the worker, and the others to the cache.
func (s *session) standBy(f fault) (stop func() error) {
	if !f.migration {
		return func() error { return nil }
	}
	running, cancel := context.WithCancel(context.Background())
	users := append([]string{"stranger"}, s.history[len(s.history)-1].users...)
	// A role with full rights reads every memo, and the writers hand roles out at random.
	hidden := !strings.Contains(s.policy.Text, "full: true")
	var readers errgroup.Group
	for i, client := range s.clients {
		readers.Go(func() error {
			ctx := context.Background()
			if i > 0 {
				ctx = query.Fresh(ctx)
			}
			pace := time.NewTicker(20 * time.Millisecond)
			defer pace.Stop()
			for n := 0; running.Err() == nil; n++ {
				set, err := client.Set(ctx, query.Target{User: users[n%len(users)], Table: "memos"})
				if answer, ok := answerOf(set, err); !ok {
					return fmt.Errorf("%w: %w", errBystander, err)
				} else if hidden && strings.Contains(answer, "2") {
					return fmt.Errorf("%w: memos %s", errWrong, answer)
				}
				s.bystanderReads.Add(1)
				<-pace.C
			}
			return nil
		})
	}
	return func() error {
		cancel()
		return readers.Wait()
	}
}

//go:build unix

package torture

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/randompolicy"
	"github.com/allowset/allowset/query"
)

var (
	seedFlag = flag.Uint64("seed", 0, "the torture's seed; 0 is 1 for the quick run, and random with -for")
	forFlag  = flag.Duration("for", 0, "torture this long, with the slow faults too")
)

var errCopied = errors.New("NEEDLESS COPY")

const (
	roundsPerPolicy = 4
	targetsKept     = 4
)

func TestTorture(t *testing.T) {
	seed := *seedFlag
	if seed == 0 {
		if seed = 1; *forFlag > 0 {
			seed = rand.Uint64N(1e9)
		}
	}
	t.Logf("-seed %d", seed)
	s := newSession(t, build(t), seed)
	defer func() {
		t.Logf("%d transactions, %d faults, %d policies, %d comparisons (%d of them of answers given under way), %d reads of an untouched table during migrations",
			s.transactions.Load(), s.struck, s.policies, s.compared+s.comparedUnderWay, s.comparedUnderWay, s.bystanderReads.Load())
	}()
	for deadline := time.Now().Add(*forFlag); ; {
		for _, i := range s.dice.Perm(len(faults)) {
			if *forFlag > 0 && time.Now().After(deadline) {
				return
			}
			if f := faults[i]; !f.slow || *forFlag > 0 {
				if err := s.round(f); err != nil {
					t.Errorf("round %d (%s) of -seed %d: %v", s.rounds, f.name, seed, err)
					t.Cleanup(func() { t.Log("the policy was:\n" + s.policy.Text) })
					return
				}
			}
		}
		if *forFlag == 0 {
			return
		}
	}
}

// session is one database's life under torture.
type session struct {
	*rig
	dice    *rand.Rand
	world   *randompolicy.World
	oracle  *pgtest.DB
	clients []*query.Client

	policy *randompolicy.Policy
	// history is the moments under this policy, oldest first.
	history []*moment
	status  access.Status

	transactions, bystanderReads                         atomic.Int64
	rounds, struck, policies, compared, comparedUnderWay int
}

func newSession(t *testing.T, binary string, seed uint64) *session {
	s := &session{
		// The writers deadlock often, and the oracle's queries are too small to compile.
		rig:  newRig(t, binary, map[string]string{"deadlock_timeout": "20ms", "jit": "off", "log_min_error_statement": "panic"}),
		dice: rand.New(rand.NewPCG(seed, 2)), world: randompolicy.New(seed, randompolicy.Options{Users: 6, Rows: 30}),
	}
	s.oracle = pgtest.Open(t, s.db.Server, s.db.Name)
	s.db.Exec(s.world.Schema() + s.world.Rows() + bystanderSchema)
	// The second client's cache is too small for all its sets, so it also fetches while changes flow.
	s.clients = []*query.Client{s.connect(query.Config{}), s.connect(query.Config{CacheBytes: 16 << 10})}
	must(t, s.nextPolicy())
	must(t, s.start())
	must(t, s.settle(fault{copies: true}, true))
	return s
}

func (s *session) nextPolicy() error {
	s.policy, s.history = s.world.Policy(), nil
	s.policies++
	targets := s.policy.Targets
	s.dice.Shuffle(len(targets), func(i, j int) { targets[i], targets[j] = targets[j], targets[i] })
	s.policy.Targets = targets[:min(len(targets), targetsKept)]
	return s.writePolicy(withBystander(s.policy.Text))
}

func (s *session) round(f fault) error {
	s.rounds++
	began := time.Now()
	if s.rounds%roundsPerPolicy == 0 {
		if err := s.changePolicy(); err != nil {
			return fmt.Errorf("changing the policy: %w", err)
		}
	}
	stopFollowing, stopStandingBy := s.follow(), s.standBy(f)
	err := s.work(f)
	if err == nil {
		err = s.settle(f, false)
	}
	bystanderErr := stopStandingBy()
	sightings, followErr := stopFollowing()
	compared, judgeErr := judge(sightings, s.history, s.policy.Targets)
	s.comparedUnderWay += compared
	if f.strike != nil || f.statements != nil {
		s.struck++
	}
	s.t.Logf("%3d %-26s %.1f s", s.rounds, f.name, time.Since(began).Seconds())
	return errors.Join(err, followErr, judgeErr, bystanderErr)
}

// changePolicy puts a new policy in force under load, by reindex or across a kill.
func (s *session) changePolicy() error {
	if err := s.nextPolicy(); err != nil {
		return err
	}
	change := fault{copies: true, strike: func(r *rig, _ *rand.Rand) error {
		_, err := r.command("reindex", "--force")
		return err
	}}
	if s.dice.IntN(3) == 0 {
		change.strike = kill.strike
	}
	if err := s.work(change); err != nil {
		return err
	}
	if change.strike = nil; !eventually(func() bool { status, _ := s.ready(); return status.Policy.Hash != s.status.Policy.Hash }) {
		return errors.New("the old policy stays in force")
	}
	return s.settle(change, true)
}

// work lets a fault strike amid concurrent writers, then commits transactions singly, with PostgreSQL's answer noted after each.
func (s *session) work(f fault) error {
	// Everything is drawn first, so that timing cannot move the seed's sequence.
	lone, strikeDice := s.world.Fork(), rand.New(rand.NewPCG(s.dice.Uint64(), 3))
	strikeAfter := s.transactions.Load() + 20 + s.dice.Int64N(60)
	var writers sync.WaitGroup
	var struck atomic.Bool
	due := make(chan struct{})
	announce := sync.OnceFunc(func() { close(due) })
	for range 3 {
		world := s.world.Fork()
		writers.Go(func() {
			defer announce()
			w := writer{session: s}
			defer w.close()
			// A slow fault is outlasted by the single transactions.
			for afterwards, left := 20, 400; afterwards > 0 && left > 0; left-- {
				if w.run(world.Transaction()); s.transactions.Load() >= strikeAfter {
					announce()
				}
				if struck.Load() {
					afterwards--
				}
			}
		})
	}
	<-due
	var err error
	if f.strike != nil {
		err = f.strike(s.rig, strikeDice)
	}
	struck.Store(true)
	writers.Wait()

	w := writer{session: s}
	defer w.close()
	steps := slices.Clone(f.statements)
	for range 4 {
		steps = append(steps, lone.Transaction())
	}
	for i, sql := range steps {
		if err != nil {
			break
		}
		w.run(sql)
		if err = s.note(); err == nil && f.traceless && i < len(f.statements) {
			err = s.settle(f, true)
		}
	}
	return err
}

func (s *session) note() (err error) {
	var now *moment
	if !eventually(func() bool { now, err = observe(s.oracle, s.policy.Targets); return err == nil }) {
		return fmt.Errorf("asking PostgreSQL: %w", err)
	}
	s.history = append(s.history, now)
	return nil
}

// writer is an application's connection, which comes back after a restart.
type writer struct {
	*session
	conn *pgconn.PgConn
}

func (w *writer) run(sql string) {
	ctx, cancel := context.WithTimeout(context.Background(), recovery)
	defer cancel()
	if w.conn == nil || w.conn.IsClosed() {
		if !eventually(func() bool {
			w.conn, _ = pgconn.Connect(ctx, w.db.URL+"&application_name=writer")
			return w.conn != nil
		}) {
			return
		}
	}
	_, err := w.conn.Exec(ctx, sql).ReadAll()
	if err == nil {
		w.transactions.Add(1)
	} else if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.Code == "55000" {
		w.t.Errorf("the publication made a write fail: %v", err)
	}
}

func (w *writer) close() {
	if w.conn != nil {
		w.conn.Close(context.Background())
	}
}

func (s *session) ask(ctx context.Context, client *query.Client, q question) (*query.Set, error) {
	target := s.policy.Targets[q.target]
	return client.Set(ctx, query.Target{User: q.user, Table: target.Table, Right: query.Right(target.Right), Fields: target.Fields})
}

// questions has one about a stranger, so that a round waits for the worker even when the writers have left no users.
func (s *session) questions(m *moment) []question {
	all := []question{{user: "stranger"}}
	for target := range s.policy.Targets {
		for _, user := range m.users {
			all = append(all, question{target, user})
		}
	}
	return all
}

// follow has each client read as a service would, with no waiting, until stop is called.
func (s *session) follow() (stop func() (map[sighting]bool, error)) {
	ctx, cancel := context.WithCancel(context.Background())
	questions := s.questions(s.history[len(s.history)-1])
	var (
		readers   sync.WaitGroup
		mu        sync.Mutex
		sightings = map[sighting]bool{}
		failure   error
	)
	for _, client := range s.clients {
		readers.Go(func() {
			// A table that is stopped answers for an earlier position than the others.
			latest := map[string]query.Position{}
			pace := time.NewTicker(10 * time.Millisecond)
			defer pace.Stop()
			for ; ctx.Err() == nil; <-pace.C {
				for _, q := range questions {
					set, err := s.ask(ctx, client, q)
					if err != nil {
						continue
					}
					answer, _ := answerOf(set, nil)
					table := s.policy.Targets[q.target].Table
					mu.Lock()
					sightings[sighting{q, set.Position(), answer}] = true
					if set.Position() < latest[table] {
						failure = fmt.Errorf("%w: a client went back from %s to %s on %s", errWrong, latest[table], set.Position(), table)
					}
					mu.Unlock()
					latest[table] = set.Position()
				}
			}
		})
	}
	return func() (map[sighting]bool, error) {
		cancel()
		readers.Wait()
		return sightings, failure
	}
}

// settle requires every client to reach PostgreSQL's present answer. The first waits for the position, and so
// answers from the changes that it followed, unless fresh is set. The others ask for a fresh answer.
func (s *session) settle(f fault, fresh bool) error {
	if len(s.history) == 0 {
		if err := s.note(); err != nil {
			return err
		}
	}
	now := s.history[len(s.history)-1]
	for i, client := range s.clients {
		for _, q := range s.questions(now) {
			var got string
			var err error
			answered := func() (ok bool) {
				if !s.running() && f.kills {
					err = s.start()
					return false
				}
				ctx, cancel := context.WithTimeout(query.After(context.Background(), now.first), 5*time.Second)
				defer cancel()
				if fresh || i > 0 {
					ctx = query.Fresh(ctx)
				}
				var set *query.Set
				set, err = s.ask(ctx, client, q)
				got, ok = answerOf(set, err)
				return ok || !s.running() && !f.kills
			}
			switch {
			case !eventually(answered):
				return fmt.Errorf("no answer within %s: %w", recovery, err)
			case !s.running():
				return errors.New("the worker died")
			case got != now.answer(q):
				return fmt.Errorf("client %d: %w\n%s", i, wrong(s.policy.Targets, q, "rest", got, now), s.diagnose(q))
			}
			s.compared++
		}
	}
	// A table that no target depends on may still be being copied, and that copy belongs to this round.
	// One that is no longer needed may still be in the publication.
	var (
		status access.Status
		err    error
	)
	if !eventually(func() bool {
		if status, err = s.ready(); slices.ContainsFunc(status.Tables, func(table access.TableStatus) bool { return table.State != access.Ready }) {
			err = fmt.Errorf("not every table is back: %+v", status.Tables)
		} else if err == nil {
			err = s.checkRowCount(status)
		}
		return err == nil
	}) {
		return fmt.Errorf("%w\n%s", err, s.diagnose(question{user: "stranger"}))
	}
	before := s.status.Counters.Copies
	if !status.Started.Equal(s.status.Started) {
		before = 0
	}
	if s.status = status; status.Counters.Copies > before && !f.copies {
		return fmt.Errorf("%w: the worker should have resumed", errCopied)
	}
	return nil
}

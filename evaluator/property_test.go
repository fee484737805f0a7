package evaluator

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/randompolicy"
)

var (
	firstSeed    = flag.Uint64("seed", 1, "the property tests' first seed")
	seeds        = flag.Uint64("seeds", 12, "how many seeds each property test tries")
	transactions = flag.Int("transactions", 12, "random transactions for each seed")
)

// shapes vary the sizes, since the engine picks its ways by them.
var shapes = []randompolicy.Options{{}, {Depth: 3}, {Users: 40, Rows: 30, Depth: 1}, {Users: 8, Rows: 90, Depth: 1}, {Depth: 1, Definitions: true}, {Users: 20, Rows: 40, Depth: 1, Definitions: true}}

func eachSeed(t *testing.T, fallible bool, verify func(f *follower, policy *randompolicy.Policy, round int)) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			options := shapes[seed%uint64(len(shapes))]
			options.Fallible = fallible
			world, db := randompolicy.New(seed, options), pgtest.New(t)
			db.Exec("SET jit = off;" + world.Schema() + world.Rows() + ";ANALYZE")
			policy, last := world.Policy(), "none"
			defer func() {
				if t.Failed() {
					t.Logf("the last transaction:\n%s\n\nthe policy:\n%s", last, policy.Text)
				}
			}()
			f := follow(t, db, policy.Text)
			check(t, f.state.Refusal())
			if seed%3 == 0 { // with so little for their upkeep, parts are often given up half way
				f.state.program.upkeepLimit = func(int) work.Units { return 60 * work.Microsecond }
			}
			verify(f, policy, 0)
			for round := 1; round <= *transactions; round++ {
				last = world.Transaction()
				f.commit(last)
				verify(f, policy, round)
			}
		})
	}
}

// After each random transaction, every way of asking must give what PostgreSQL gives for SQL that was written apart
// from the evaluator.
func TestRandomPoliciesAgreeWithPostgreSQL(t *testing.T) {
	eachSeed(t, false, (*follower).compareTargets)
}

func TestRandomInfobasesAgreeWithPostgreSQL(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			infobase, db := randompolicy.NewInfobase(seed), pgtest.New(t)
			db.Exec("SET jit = off;" + infobase.Schema())
			policy := infobase.Policy()
			t.Log(policy.Text)
			f := follow(t, db, policy.Text)
			check(t, f.state.Refusal())
			for round := range *transactions {
				f.compareTargets(policy, round)
				f.commit(infobase.Transaction())
			}
		})
	}
}

func (f *follower) compareTargets(policy *randompolicy.Policy, round int) {
	for _, target := range policy.Targets {
		want, failing := map[string][]string{}, map[string]bool{}
		for _, row := range f.db.Rows(`SELECT who, key, key IS NULL FROM (` + target.Allowed + `) AS allowed (who, key)`) {
			if row[2] == "t" {
				failing[row[0]] = true
			} else {
				want[row[0]] = append(want[row[0]], row[1])
			}
		}
		asked := access.Target{Table: target.Table, Right: access.Right(target.Right), Fields: target.Fields}
		rows := must(f.state.question(asked))(f.t).rows
		keys := sortedKeys(rows, rows.Rows())
		users := f.state.Users()
		for i, user := range users {
			asked.User = user
			slices.Sort(want[user])
			if f.compareSet(asked, want[user], failing[user]) && i == round%len(users) {
				f.compareOtherAnswers(asked, keys, want[user], round)
			}
		}
		if len(keys) > 0 {
			f.compareWho(asked, keys[round%len(keys)], want, len(failing) > 0)
		}
	}
}

// compareSet reports whether the user has a set.
func (f *follower) compareSet(target access.Target, want []string, fails bool) bool {
	id := fetch{target.User, target.Table, string(target.Right), strings.Join(target.Fields, ",")}
	set, err := f.state.Set(nil, target)
	stored, storedErr := f.state.Set(f.sets, target)
	switch {
	case (err == nil) != (storedErr == nil) || !slices.Equal(keysIn(set), keysIn(stored)):
		f.t.Fatalf("%+v:\nthe parts give %q, %v\nthe owner's sets %q, %v\nwant %q", target, keysIn(set), err, keysIn(stored), storedErr, want)
	case fails != (err != nil) || fails && (access.CodeOf(err) != access.Evaluation || f.fetched[id] != nil):
		f.t.Fatalf("%+v: error %v with a reader's copy %v; want an error: %t", target, err, f.fetched[id], fails)
	case fails:
		return false
	case !slices.Equal(keysIn(set), want):
		f.t.Fatalf("%+v:\n got %q\nwant %q", target, keysIn(set), want)
	case f.fetched[id] == nil:
		f.fetched[id] = &set
	case !slices.Equal(keysIn(*f.fetched[id]), want):
		f.t.Fatalf("%+v:\na reader has %q\nwant %q", target, keysIn(*f.fetched[id]), want)
	}
	return true
}

func (f *follower) compareOtherAnswers(target access.Target, keys, want []string, round int) {
	t := f.t
	sql := must(f.state.SQL(target))(t)
	if got := slices.Sorted(slices.Values(f.db.Strings(sql))); !slices.Equal(got, want) {
		t.Fatalf("%+v: the translation gives %q, want %q:\n%s", target, got, want, sql)
	}
	for i, permitted := range must(f.state.Filter(nil, target, keys))(t) {
		if permitted != slices.Contains(want, keys[i]) {
			t.Fatalf("%+v: Filter gives %t for %s", target, permitted, keys[i])
		}
		if (i+round)%max(7, len(keys)/3) != 0 {
			continue
		}
		if e := must(f.state.Explain(target, keys[i]))(t); (e.Outcome == access.True) != permitted {
			t.Fatalf("%+v: Explain of %s says %q", target, keys[i], e.Summary)
		}
		if target.Right != access.Update {
			continue
		}
		if verdict := must(f.state.CheckRow(nil, target, access.Proposal{Key: keys[i], Row: []byte("{}")}))(t); verdict.Allowed != permitted {
			t.Fatalf("%+v: an update of %s that changes nothing gives %+v", target, keys[i], verdict)
		}
	}
}

func (f *follower) compareWho(target access.Target, key string, sets map[string][]string, fails bool) {
	var want []string
	for user, keys := range sets {
		if slices.Contains(keys, key) {
			want = append(want, user)
		}
	}
	got, err := f.state.Who(nil, target, key)
	slices.Sort(got)
	if slices.Sort(want); fails != (err != nil) || !fails && !slices.Equal(got, want) {
		f.t.Fatalf("%+v: Who of %s = %q, %v; want %q", target, key, got, err, want)
	}
}

// Whether PostgreSQL meets a division by zero depends on its plan, so here the twin is a build from nothing,
// on tables that have been saved and restored.
func TestFailuresAreKeptLikeRows(t *testing.T) {
	eachSeed(t, true, func(f *follower, _ *randompolicy.Policy, round int) {
		tables := f.state.Tables()
		loader := NewLoader(tables.Selections())
		for _, segment := range tables.Segments(nil) {
			check(f.t, loader.Restore(segment, tables.Encode(segment)))
		}
		restarted := must(f.state.program.Start(must(loader.Finish())(f.t).At(tables.Clock())))(f.t)
		saved := map[string][]byte{}
		for _, family := range f.state.Families() {
			saved[family.Key()] = family.Encode()
		}
		restored := must(restarted.RestoreParts(func(key string) ([]byte, error) { return saved[key], nil }))(f.t)
		if got, want := restored.PartsUsage().Count, f.state.PartsUsage().Count; got != want {
			f.t.Fatalf("%d parts were restored, of %d", got, want)
		}
		twins := map[string]map[[2]uint32]*roaring.Bitmap{
			"with no parts": built(f.t, restarted), "on restored parts": built(f.t, restored), "pair by pair": judged(f.t, restarted),
		}
		for name, twin := range twins {
			if !maps.EqualFunc(f.stored, twin, func(a, b *roaring.Bitmap) bool { return a.Equals(b) }) {
				f.t.Fatalf("round %d, by view and user:\nkept %v\n%s %v", round, f.stored, name, twin)
			}
		}
		f.compareFailures()
	})
}

// judged is the naive twin of built. It judges each user and row by the plain plans, with nothing derived or shared.
func judged(t *testing.T, s *State) map[[2]uint32]*roaring.Bitmap {
	sets := map[[2]uint32]*roaring.Bitmap{}
	add := func(view int, user, row uint32) {
		key := [2]uint32{uint32(view), user}
		sets[key] = cmp.Or(sets[key], roaring.New())
		sets[key].Add(row)
	}
	for permission, described := range s.program.permissions {
		for user := range roaring.Values(s.users().Rows()) {
			for _, term := range s.cohorts.of(user).formula(permission).terms {
				for row := range roaring.Values(s.snapshot.Table(described.table.Table).Rows()) {
					held := true
					for _, restriction := range term.restrictions {
						verdict := s.snapshot.Executor(must(s.program.planner.Plain(restriction))(t), nil).Judge(user, row)
						if held = held && verdict.IsTrue(); verdict.IsError() {
							add(faultsView(permission), user, row)
						}
					}
					if held {
						add(rowsView(permission), user, row)
					}
				}
			}
		}
	}
	return sets
}

// compareFailures checks that the searches for failures, which skip what cannot fail, miss none.
func (f *follower) compareFailures() {
	for permission := range f.state.program.permissions {
		failing := must(f.state.failingUsers(permission))(f.t)
		for user := range roaring.Values(f.state.users().Rows()) {
			want := cmp.Or(f.stored[[2]uint32{uint32(faultsView(permission)), user}], roaring.New())
			doubtful := f.state.doubtfulRows(f.state.cohorts.of(user).formula(permission).terms, user)
			if failing.Contains(user) == want.IsEmpty() || !roaring.AndNot(want, doubtful).IsEmpty() {
				f.t.Fatalf("permission %d, user %d: fails on %v, but %v are in doubt and %v are found failing", permission, user, want, doubtful, failing)
			}
		}
	}
}

package evaluator

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"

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
var shapes = []randompolicy.Options{{}, {Depth: 3}, {Users: 40, Rows: 30, Depth: 1}, {Users: 8, Rows: 90, Depth: 1}}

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
	eachSeed(t, false, func(f *follower, policy *randompolicy.Policy, round int) {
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
	})
}

// compareSet reports whether the user has a set.
func (f *follower) compareSet(target access.Target, want []string, fails bool) bool {
	id := fetch{target.User, target.Table, string(target.Right), strings.Join(target.Fields, ",")}
	set, err := f.state.Set(f.sets, target)
	switch {
	case fails != (err != nil) || fails && (access.CodeOf(err) != access.Evaluation || f.fetched[id] != nil):
		f.t.Fatalf("%+v: error %v with a reader's copy %v; want an error: %t", target, err, f.fetched[id], fails)
	case fails:
		return false
	case !slices.Equal(keysIn(set), want):
		fresh := must(f.state.Evaluate(target))(f.t)
		f.t.Fatalf("%+v:\n kept %q\n want %q\nfresh %q", target, keysIn(set), want, slices.Sorted(fresh.All()))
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
	for i, permitted := range must(f.state.Filter(f.sets, target, keys))(t) {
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
		if verdict := must(f.state.CheckRow(f.sets, target, access.Proposal{Key: keys[i], Row: []byte("{}")}))(t); verdict.Allowed != permitted {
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
	got, err := f.state.Who(f.sets, target, key)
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
		fresh := built(f.t, must(f.state.program.Start(must(loader.Finish())(f.t)))(f.t))
		if !maps.EqualFunc(f.stored, fresh, func(a, b *roaring.Bitmap) bool { return a.Equals(b) }) {
			f.t.Fatalf("round %d, by view and user:\n kept %v\nbuilt %v", round, f.stored, fresh)
		}
	})
}

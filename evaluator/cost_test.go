package evaluator

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

const costCatalog = `users(id int4 key, ceiling int4 required)
	members(usr int4 key, grp int4 key, expires int4 required)
	folders(id int4 key, parent int4 ->folders)
	folder_shares(grp int4 key, folder int4 key)
	docs(id int4 key, owner int4 required, is_public bool required, folder int4 ->folders, grp int4, amount int4, readers int4[], meta jsonb)
	lines(doc int4 key, n int4 key, grp int4 required)
	today(id int4 key, day int4 required)`

// world is seeded rows at one scale. Each user's own share of them is the same at every scale.
type world struct {
	*rand.Rand
	catalog                      *schema.Catalog
	users, groups, folders, docs int
}

func newWorld(t *testing.T, scale int) *world {
	return &world{rand.New(rand.NewPCG(1, 1)), golden.Catalog(t, costCatalog), 200 * scale, 40 * scale, 400 * scale, 4000 * scale}
}

func (w *world) doc(id int) string {
	return fmt.Sprintf(`%d|%d|%t|%d|%d|%d|{%d,%d}|{"owner": %d}`, id, w.IntN(w.users), id%2 == 0, w.IntN(w.folders), w.IntN(w.groups),
		w.IntN(w.docs), w.IntN(w.users), w.IntN(w.users), w.IntN(w.users))
}

// each visits every row, as its fields with "|" between them.
func (w *world) each(add func(table, row string)) {
	add("today", "1|0")
	for user := range w.users {
		add("users", fmt.Sprintf("%d|%d", user, w.IntN(200)))
		add("members", fmt.Sprintf("%d|%d|1000", user, user%w.groups))
	}
	for folder := range w.folders {
		if folder < w.groups {
			add("folders", fmt.Sprintf("%d|", folder))
			add("folder_shares", fmt.Sprintf("%d|%d", folder, folder))
		} else {
			add("folders", fmt.Sprintf("%d|%d", folder, folder-w.groups))
		}
	}
	for doc := range w.docs {
		add("docs", w.doc(doc))
		add("lines", fmt.Sprintf("%d|1|%d", doc, doc%w.groups))
		add("lines", fmt.Sprintf("%d|2|%d", doc, (doc+w.IntN(10)/9)%w.groups))
	}
}

// selected returns the kept fields of a row. It reports false for a table that is not kept.
func selected(selections []schema.Selection, table, row string) (oid schema.OID, fields [][]byte, kept bool) {
	at := slices.IndexFunc(selections, func(s schema.Selection) bool { return s.Table.Name == table })
	if at < 0 {
		return 0, nil, false
	}
	all := strings.Split(strings.NewReplacer("|true|", "|t|", "|false|", "|f|").Replace(row), "|")
	for _, column := range selections[at].Columns {
		if fields = append(fields, nil); all[column] != "" {
			fields[len(fields)-1] = []byte(all[column])
		}
	}
	return selections[at].Table.OID, fields, true
}

// costs returns the counted work, or the bytes, of each thing that should not grow with users times rows.
func (w *world) costs(t *testing.T, restriction string) map[string]float64 {
	policy := fmt.Sprintf("users: {table: users, roles: [R]}\nparameters: {Today: SELECT t.day FROM today t}\n"+
		"roles: {R: {tables: {docs: {read: %q}}}}", restriction)
	program := must(Compile("policy.yaml", []byte(policy), w.catalog, nil))(t)
	loader := NewLoader(program.Needs())
	w.each(func(table, row string) {
		if oid, fields, kept := selected(program.Needs(), table, row); kept {
			check(t, loader.Add(oid, oid, fields))
		}
	})
	bare := must(program.Start(must(loader.Finish())(t)))(t)
	state := bare
	for state.Unfilled() {
		state = must(state.Fill(t.Context(), time.Second, 0, nil))(t)
	}
	used := state.parts.Usage()
	costs := map[string]float64{
		"the parts' work for each user": float64(used.Work) / float64(w.users), "their bytes for each user": float64(used.Bytes) / float64(w.users),
		"the count of tables whose parts do not fit": float64(len(state.PartsUsage().Starved)),
	}

	meter := work.NewMeter(context.Background(), work.Unlimited)
	side := bare.evaluating(meter).side(0, bare.cohorts.groupsOf(0).restricted)
	rows := 0
	for user := range uint32(20) {
		rows += 100 + int(side.Allowed(user, side.Rows).Held.GetCardinality())
	}
	costs["a set with no kept part, for each of its rows"] = float64(meter.Spent()) / float64(rows)

	// Each change must be absorbed, and told to a few followed users, within a fixed amount of work.
	const limit = 2 * work.Millisecond
	program.upkeepLimit = func(int) work.Units { return limit }
	for _, change := range [][2]string{
		{"docs", w.doc(w.docs)}, {"members", "3|7|1000"}, {"folder_shares", "5|9"},
		{"folders", fmt.Sprintf("%d|0", 5*w.groups+1)}, {"today", "1|1"}, {"lines", "8|1|3"},
	} {
		oid, fields, kept := selected(program.Needs(), change[0], change[1])
		if !kept {
			continue
		}
		edit := state.Tables().Edit()
		if edit.Update(oid, oid, nil, fields, nil) != nil {
			check(t, edit.Insert(oid, oid, fields))
		}
		next, delta, err := state.Step(t.Context(), edit.Commit(), nil)
		check(t, err)
		if before, after := state.PartsUsage().Count, next.PartsUsage().Count; after < before {
			t.Errorf("a change to %s gave up %d of %d parts", change[0], before-after, before)
		}
		u := delta.newUpdater(bare.users().Rows(), limit)
		u.among = u.among.Clone()
		u.among.RemoveRange(20, 1<<32)
		if err := u.meter.Run(u.run); err != nil {
			t.Errorf("telling 20 users of a change to %s: %v", change[0], err)
		}
		state = next
	}
	return costs
}

// With 4 times the users and 4 times the rows, a cost that follows users times rows is 4 times as high for each user.
// Work is counted and not timed, so the test is exact.
func TestCostFollowsWhatIsDistinct(t *testing.T) {
	const mine = "SELECT m.grp FROM members m WHERE m.usr = &CurrentUser"
	const control = "no index serves it"
	for name, restriction := range map[string]string{
		control:          "WHERE amount - &CurrentUser.ceiling = owner",
		"public or mine": "WHERE is_public OR owner = &CurrentUser",
		"a range":        "WHERE amount <= &CurrentUser.ceiling",
		"a list":         "WHERE &CurrentUser = ANY(readers)",
		"a function":     "WHERE CAST(meta ->> 'owner' AS INTEGER) = &CurrentUser",
		"a range first":  "d WHERE EXISTS (SELECT 1 FROM members m WHERE d.amount >= m.grp AND m.grp = d.grp AND m.usr = &CurrentUser)",
		"a date":         "WHERE grp IN (" + mine + " AND m.expires > &Today)",
		"folders":        "WHERE folder IN HIERARCHY (SELECT s.folder FROM folder_shares s WHERE s.grp IN (" + mine + "))",
		"all lines":      "d WHERE NOT EXISTS (SELECT 1 FROM lines l WHERE l.doc = d.id AND l.grp NOT IN (" + mine + "))",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			small, large := newWorld(t, 1).costs(t, restriction), newWorld(t, 4).costs(t, restriction)
			var growing []string
			for what, cost := range large {
				if cost > 1.5*small[what] {
					growing = append(growing, fmt.Sprintf("%s, from %.1f to %.1f", what, small[what], cost))
				}
			}
			if (growing != nil) != (name == control) {
				t.Errorf("these grow: %q", growing)
			}
		})
	}
}

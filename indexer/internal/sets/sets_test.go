package sets

import (
	"log/slog"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"go.uber.org/goleak"

	"github.com/allowset/allowset/indexer/internal/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func openStore(t *testing.T, path string) (*store.Store, *store.Checkpoint) {
	t.Helper()
	s, checkpoint, err := store.Open(path, store.Options{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s, checkpoint
}

func save(t *testing.T, s *store.Store, d *Directory) *Directory {
	t.Helper()
	writer := s.NewWriter()
	saved := must(d.Save(t.Context().Err, s, writer))
	if err := writer.Flush(); err != nil {
		t.Fatal(err)
	}
	return saved
}

type place struct {
	view int
	user uint32
}

// model is the naive twin of a Directory. Its bitmaps are never changed in place.
type model map[place]*roaring.Bitmap

var (
	testViews = []int{0, 3}
	testUsers = []uint32{0, 1, 2, pageUsers - 1, pageUsers, 5 * pageUsers}
)

func (m model) compare(t *testing.T, d *Directory, cache *Cache) {
	t.Helper()
	for place, want := range m {
		got := must(d.Get(cache, place.view, place.user))
		if got == nil {
			got = roaring.New()
		}
		if !got.Equals(want) {
			t.Fatalf("%+v differs by %v", place, roaring.Xor(got, want))
		}
	}
}

// randomRows are mostly tiny, and sometimes fill array, bitmap and run containers.
func randomRows(random *rand.Rand) *roaring.Bitmap {
	rows := roaring.New()
	count, span := random.IntN(3), uint32(40)
	switch random.IntN(120) {
	case 0:
		count, span = 9000, 70_000
	case 1:
		start := random.Uint64N(100_000)
		rows.AddRange(start, start+random.Uint64N(70_000))
	case 2, 3, 4, 5:
		count, span = 100, 200_000
	case 6:
		count, span = fewRows-1, 200_000
	}
	for range count {
		rows.Add(random.Uint32N(span))
	}
	return rows
}

func TestDirectoryMatchesItsModel(t *testing.T) {
	for seed := range uint64(2) {
		random := rand.New(rand.NewPCG(seed, 0))
		path := t.TempDir()
		s, _ := openStore(t, path)
		cache := NewCache(s, 64<<10, &Usage{})
		want, builder := model{}, NewBuilder(s)
		for _, view := range testViews {
			for _, user := range testUsers {
				want[place{view, user}] = randomRows(random)
				if err := builder.Put(view, []uint32{user}, want[place{view, user}]); err != nil {
					t.Fatal(err)
				}
			}
		}
		d := must(builder.Finish())
		older, olderWant := d, maps.Clone(want)
		var from, saved *Directory
		for step := range 250 {
			if step%7 == 0 {
				randomEdit(random, older, maps.Clone(olderWant)) // another line of versions must not write over this one's log
			}
			d = randomEdit(random, d, want)
			switch {
			case random.IntN(40) != 0:
			case from == nil:
				from, saved = d, save(t, s, d)
			case random.IntN(4) == 0:
				d, from = rebuilt(s, d), nil
			default:
				d, from = d.Rebase(from, saved), nil
			}
			if step%20 == 0 {
				want.compare(t, d, cache)
				olderWant.compare(t, older, cache)
				older, olderWant = d, maps.Clone(want)
			}
			if cache.Size() > cache.limit {
				t.Fatalf("the cache holds %d bytes", cache.Size())
			}
		}

		layout, blobs := save(t, s, d).Layout()
		if err := s.Commit(nil, blobs, 0); err != nil {
			t.Fatal(err)
		}
		s.Close()
		s, checkpoint := openStore(t, path)
		want.compare(t, must(Load(s, checkpoint, layout)), NewCache(s, 1<<20, &Usage{}))
	}
}

func randomEdit(random *rand.Rand, d *Directory, want model) *Directory {
	edit := d.Edit()
	for range random.IntN(8) * random.IntN(4) {
		view, users := testViews[random.IntN(len(testViews))], roaring.New()
		added, removed := randomRows(random), randomRows(random)
		removed.AndNot(added)
		for _, user := range testUsers {
			if random.IntN(2) == 0 {
				users.Add(user)
				want[place{view, user}] = roaring.Or(roaring.AndNot(want[place{view, user}], removed), added)
			}
		}
		edit.Change(view, users, added, removed)
	}
	return edit.Commit()
}

func rebuilt(s *store.Store, d *Directory) *Directory {
	builder := NewBuilder(s)
	for _, view := range testViews {
		builder.Reuse(view, roaring.BitmapOf(testUsers...), d, view)
	}
	return must(builder.Finish())
}

func evens(count uint32) *roaring.Bitmap {
	rows := roaring.New()
	for row := range count {
		rows.Add(2 * row)
	}
	return rows
}

func TestEqualSetsAreStoredOnceAndChangesReadNothing(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	builder := NewBuilder(s)
	for user := range uint32(2) {
		if err := builder.Put(0, []uint32{user}, evens(3000)); err != nil {
			t.Fatal(err)
		}
	}
	d := must(builder.Finish())
	if d.set(0, 0).base != d.set(0, 1).base {
		t.Error("equal sets have two bases")
	}
	s.Close()
	for row := range uint32(3 * shortestLog) {
		edit := d.Edit()
		edit.Change(0, roaring.BitmapOf(0), roaring.BitmapOf(2*row+1), nil)
		d = edit.Commit()
	}
	if p := d.views[0][0]; len(p.log) > shortestLog || len(p.set(0).patches()) > 2 {
		t.Errorf("the log has %d entries, and the chain %d patches", len(p.log), len(p.set(0).patches()))
	}
}

func TestSaveFoldsOnlyHeavyChainsAndRewritesOnlyChangedPages(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	builder := NewBuilder(s)
	if err := builder.Put(0, []uint32{0, 1, pageUsers}, evens(3000)); err != nil {
		t.Fatal(err)
	}
	before := save(t, s, must(builder.Finish()))
	edit := before.Edit()
	edit.Change(0, roaring.BitmapOf(0), roaring.BitmapOf(1), nil)
	for range maxLayers {
		edit.Change(0, roaring.BitmapOf(1), nil, evens(2000))
	}
	changed := edit.Commit()
	after := changed.Rebase(changed, save(t, s, changed))
	if !changed.Deep() || after.Deep() {
		t.Errorf("deep before the save: %v, and after it: %v", changed.Deep(), after.Deep())
	}
	if after.set(0, 0).base != before.set(0, 0).base {
		t.Error("one row cost a new base")
	}
	if set := after.set(0, 1); set.base == before.set(0, 1).base || set.patch != nil {
		t.Error("a heavy chain was not folded")
	}
	if after.views[0][1] != before.views[0][1] {
		t.Error("an untouched page was written again")
	}
}

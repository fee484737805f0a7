package indexer

import (
	"archive/zip"
	"flag"
	"log/slog"
	"os"
	"slices"
	"testing"

	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

var writeSample = flag.String("sample", "", "write a sample of the current format to this file")

// Each sample is an index in a released format. Later releases must read it, so add samples and never replace one.
func TestStoredFormatsStillOpen(t *testing.T) {
	if *writeSample != "" {
		makeSample(newRig(t, pgtest.New(t)), *writeSample)
	}
	for _, format := range []string{"format-1", "format-2"} {
		t.Run(format, func(t *testing.T) {
			ix, err := Open(Config{PolicyFile: "policy", DataDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
			check(err)
			defer ix.Close()
			sample, err := zip.OpenReader("testdata/" + format + ".zip")
			check(err)
			defer sample.Close()
			check(os.CopyFS(ix.dir.Index(), sample))
			// The second time, the index is as the first time's checkpoint left it.
			for range 2 {
				persister, v := restore(t.Context(), ix)
				set, err := v.State.Set(nil, access.Target{User: "1", Table: "docs"})
				if keys := slices.Collect(version.KeysOf(set).All()); err != nil || !slices.Equal(keys, []string{"1", "2", "4", "5"}) {
					t.Errorf("user 1 reads %v, error %v", keys, err)
				}
				check(persister.Flush(t.Context(), v))
				check(v.Storage.Close())
			}
		})
	}
}

// makeSample leaves rows 1 and 2 in a segment, row 4 in a part too, and row 5 in the journal.
func makeSample(r *rig, path string) {
	r.db.Exec(`INSERT INTO docs VALUES (4, 2); INSERT INTO shares VALUES (4, 1)`)
	r.write(sharedPolicy)
	r.start()
	r.expect(sharedTruth)
	r.ok(r.Close())
	persister, v := restore(r.ctx, r.Indexer)
	mark := v.Mark
	mark.Position++
	r.ok(persister.MakeDurable(withDocument(r, v, "5", "1", mark)))
	r.ok(v.Storage.Close())
	file, err := os.Create(path)
	r.ok(err)
	defer file.Close()
	archive := zip.NewWriter(file)
	r.ok(archive.AddFS(os.DirFS(r.dir.Index())))
	r.ok(archive.Close())
}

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
)

// formatSample is an index in format 1. Later releases must read it, so add samples and never replace one.
const formatSample = "testdata/format-1.zip"

var writeSample = flag.String("sample", "", "write a sample of the current format to this file")

func TestStoredFormatStillOpens(t *testing.T) {
	if *writeSample != "" {
		makeSample(readyRig(t), *writeSample)
	}
	ix, err := Open(Config{PolicyFile: "policy", DataDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
	check(err)
	defer ix.Close()
	sample, err := zip.OpenReader(formatSample)
	check(err)
	defer sample.Close()
	check(os.CopyFS(ix.dir.Index(), sample))
	_, v := restore(t.Context(), ix)
	defer v.Storage.Close()
	set, err := v.State.Set(v.Set, access.Target{User: "1", Table: "docs"})
	if keys := slices.Collect(version.KeysOf(set).All()); err != nil || !slices.Equal(keys, []string{"1", "2", "4", "5"}) {
		t.Fatalf("user 1 reads %v, error %v", keys, err)
	}
}

// makeSample leaves rows 1 and 2 in a base, row 4 in a saved patch and row 5 in the journal.
func makeSample(r *rig, path string) {
	r.db.Exec(`INSERT INTO docs VALUES (4, 1)`)
	r.expect(ownTruth)
	r.ok(r.Close())
	persister, v := restore(r.ctx, r.Indexer)
	edit, docs, mark := v.State.Tables().Edit(), v.Table("public.docs").OID, v.Mark
	r.ok(edit.Insert(docs, docs, [][]byte{[]byte("5"), []byte("1")}))
	mark.Position++
	v, _, err := v.Advance(r.ctx, edit.Commit(), mark)
	r.ok(err)
	_, err = persister.MakeDurable(r.ctx, v)
	r.ok(err)
	r.ok(v.Storage.Close())
	file, err := os.Create(path)
	r.ok(err)
	defer file.Close()
	archive := zip.NewWriter(file)
	r.ok(archive.AddFS(os.DirFS(r.dir.Index())))
	r.ok(archive.Close())
}

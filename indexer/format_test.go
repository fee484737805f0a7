package indexer

import (
	"archive/zip"
	"flag"
	"log/slog"
	"os"
	"slices"
	"testing"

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
	s, stored, err := ix.openStorage()
	check(err)
	defer s.close()
	found, err := s.restore(t.Context(), stored, "policy")
	check(err)
	set, err := found.version.state.Set(found.version.set, access.Target{User: "1", Table: "docs"})
	if keys := slices.Collect(keysOf(set).All()); err != nil || !slices.Equal(keys, []string{"1", "2", "4", "5"}) {
		t.Fatalf("user 1 reads %v, error %v", keys, err)
	}
}

// makeSample leaves rows 1 and 2 in a base, row 4 in a saved patch and row 5 in the journal.
func makeSample(r *rig, path string) {
	r.db.Exec(`INSERT INTO docs VALUES (4, 1)`)
	r.expect(ownTruth)
	r.ok(r.Close())
	s, stored, err := r.openStorage()
	r.ok(err)
	found, err := s.restore(r.ctx, stored, "policy")
	r.ok(err)
	tables, docs := found.version.state.Tables(), found.version.table("public.docs").OID
	edit := tables.Edit()
	r.ok(edit.Insert(docs, docs, [][]byte{[]byte("5"), []byte("1")}))
	rows, _ := edit.Commit().Journal(tables, journalRows)
	r.ok(s.journal(found.version.mark, rows))
	r.ok(s.close())
	file, err := os.Create(path)
	r.ok(err)
	defer file.Close()
	archive := zip.NewWriter(file)
	r.ok(archive.AddFS(os.DirFS(r.dir.Index())))
	r.ok(archive.Close())
}

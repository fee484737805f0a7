package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// When Badger fails half-way through opening damaged files, it leaves some of its goroutines behind.
	goleak.VerifyTestMain(m,
		goleak.IgnoreAnyFunction("github.com/dgraph-io/ristretto/v2/z.(*AllocatorPool).freeupAllocators"),
		goleak.IgnoreAnyFunction("github.com/dgraph-io/badger/v4.(*DB).monitorCache"))
}

var quiet = Options{Logger: slog.New(slog.DiscardHandler)}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func open(t *testing.T, path string, opts Options) (*Store, *Checkpoint) {
	t.Helper()
	s, checkpoint, err := Open(path, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s, checkpoint
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	must(rand.NewChaCha8([32]byte{seed}).Read(data))
	return data
}

func put(s *Store, data []byte) *Blob {
	writer := s.NewWriter()
	blob := must(writer.Put(data))
	check(writer.Flush())
	return blob
}

func journal(s *Store, after uint64) (string, error) {
	var text strings.Builder
	err := s.Replay(after, func(data []byte) error {
		fmt.Fprintf(&text, "[%s]", data)
		return nil
	})
	return text.String(), err
}

func countKeys(s *Store, prefix byte) (count int) {
	check(s.keys(prefix, func([]byte) bool { count++; return true }))
	return count
}

// tendUntil drives the garbage collector and Badger's compactions, which announce nothing.
func tendUntil(t *testing.T, s *Store, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		runtime.GC()
		check(s.Tend(t.Context()))
		if time.Now().After(deadline) {
			t.Fatal("the space did not come back")
		}
	}
}

func TestReopenGivesTheCheckpointAndTheJournalAfterIt(t *testing.T) {
	path := t.TempDir()
	s, checkpoint := open(t, path, quiet)
	if checkpoint != nil {
		t.Fatal("a new store has a checkpoint")
	}
	large := noise(1, 2*pieceSize+5)
	kept := put(s, large)
	put(s, []byte("never committed"))
	check(s.Append([]byte("before")))
	check(s.Commit([]byte("manifest"), []*Blob{kept, kept}, s.LastRecord()))
	check(s.Append([]byte("after")))
	check(s.Append(nil))
	check(s.Close())
	if _, err := s.Read(kept); !errors.Is(err, ErrClosed) {
		t.Errorf("reading a closed store: %v", err)
	}

	s, checkpoint = open(t, path, quiet)
	if string(checkpoint.Manifest) != "manifest" || !bytes.Equal(must(s.Read(must(checkpoint.Blob(kept.ID())))), large) {
		t.Error("the checkpoint changed")
	}
	if got := must(journal(s, checkpoint.Record)); got != "[after][]" {
		t.Errorf("journal: %q", got)
	}
	check(s.Tend(t.Context()))
	if blobs, records := countKeys(s, blobPrefix), countKeys(s, journalPrefix); blobs != 3+1 || records != 2 {
		t.Errorf("%d pieces and %d records are left, want the checkpoint's 4 and 2", blobs, records)
	}
}

func TestManySmallBlobsPassBadgersTransactionLimit(t *testing.T) {
	s, _ := open(t, t.TempDir(), quiet)
	writer := s.NewWriter()
	var blobs []*Blob
	for range 20_000 {
		blobs = append(blobs, must(writer.Put(make([]byte, inlineLimit-1))))
	}
	check(writer.Flush())
	if got := countKeys(s, blobPrefix); got != len(blobs) {
		t.Fatalf("%d blobs stored", got)
	}
	check(s.Append(make([]byte, MaxRecord)))
}

func TestEveryWriteIsSynced(t *testing.T) {
	// No kill can show a missing sync, since the kernel keeps the pages.
	if s, _ := open(t, t.TempDir(), quiet); !s.db.Opts().SyncWrites {
		t.Fatal("SyncWrites is off")
	}
}

func TestBlobLivesWhileHeldOrCheckpointed(t *testing.T) {
	s, _ := open(t, t.TempDir(), quiet)
	held := put(s, []byte("held by a reader"))
	check(s.Commit(nil, []*Blob{held, put(s, []byte("replaced"))}, 0))
	check(s.Commit(nil, []*Blob{put(s, []byte("only in the checkpoint"))}, 0))
	tendUntil(t, s, func() bool { return countKeys(s, blobPrefix) <= 3 })
	for _, blob := range append(s.rooted, held) {
		if _, err := s.Read(blob); err != nil {
			t.Error(err)
		}
	}
}

func TestQuietStoreGivesDeadSpaceBack(t *testing.T) {
	s, _ := open(t, t.TempDir(), quiet)
	data := noise(2, 4*valueLogFileSize)
	survivor := put(s, data[:pieceSize])
	put(s, data)
	tendUntil(t, s, func() bool { return s.DiskBytes() < 2*valueLogFileSize })
	if !bytes.Equal(must(s.Read(survivor)), data[:pieceSize]) {
		t.Fatal("the blob that was moved changed")
	}
}

func TestFullDiskRefusesWritesAndLosesNothing(t *testing.T) {
	var free atomic.Int64
	free.Store(1 << 40)
	opts := quiet
	opts.FreeSpace = free.Load
	s, _ := open(t, t.TempDir(), opts)
	check(s.Append([]byte("a")))
	free.Store(reserve)
	if err := s.Append([]byte("b")); !errors.Is(err, ErrFull) {
		t.Fatalf("append to a full disk: %v", err)
	}
	free.Store(1 << 40)
	check(s.Append([]byte("c")))
	if got := must(journal(s, 0)); got != "[a][c]" {
		t.Errorf("journal: %q", got)
	}
	free.Store(0)
	if _, _, err := Open(t.TempDir(), opts); !errors.Is(err, ErrFull) {
		t.Errorf("open on a full disk: %v", err)
	}
}

func TestGapInTheJournalIsDamage(t *testing.T) {
	s, _ := open(t, t.TempDir(), quiet)
	for range 3 {
		check(s.Append(nil))
	}
	check(s.delete([][]byte{numberedKey(journalPrefix, 2)}))
	if _, err := journal(s, 0); !errors.Is(err, ErrDamaged) {
		t.Fatalf("replay: %v", err)
	}
}

func TestNewerFormatIsRefusedAndKept(t *testing.T) {
	path := t.TempDir()
	s, _ := open(t, path, quiet)
	key := []byte{formatPrefix}
	check(s.write(entry{key, seal(key, binary.AppendUvarint(nil, Format+1))}))
	check(s.Close())
	if _, _, err := Open(path, quiet); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "newer allowset") {
		t.Fatalf("open: %v", err)
	}
}

func TestOpensThatKillTheProcessAreBlamedOnTheFiles(t *testing.T) {
	path := t.TempDir()
	check(os.WriteFile(filepath.Join(path, "OPENING"), bytes.Repeat([]byte("."), fatalOpens), 0o600))
	if _, _, err := Open(path, quiet); !errors.Is(err, ErrDamaged) {
		t.Fatalf("open: %v", err)
	}
}

func TestEmptyLogLeftByAKillIsNoDamage(t *testing.T) {
	path := t.TempDir()
	s, _ := open(t, path, quiet)
	check(s.Commit([]byte("manifest"), nil, 0))
	check(s.Close())
	check(os.WriteFile(filepath.Join(path, "00007.mem"), nil, 0o600))
	check(os.WriteFile(filepath.Join(path, "000007.vlog"), nil, 0o600))
	if _, checkpoint := open(t, path, quiet); string(checkpoint.Manifest) != "manifest" {
		t.Fatal("the checkpoint changed")
	}
}

// Whatever happens to a file, the store gives back what was written, nothing at all, or ErrDamaged.
func TestDamagedFilesNeverGiveOtherBytes(t *testing.T) {
	original, data := t.TempDir(), noise(3, 20_000)
	s, _ := open(t, original, quiet)
	blob := put(s, data)
	check(s.Commit([]byte("manifest"), []*Blob{blob}, 0))
	check(s.Append([]byte("record")))
	check(s.Close())

	damages := map[string]func([]byte) []byte{
		"flipped":     func(b []byte) []byte { b[len(b)/2] ^= 1; return b },
		"flipped end": func(b []byte) []byte { b[len(b)-1] ^= 0x40; return b },
		"cut":         func(b []byte) []byte { return b[:len(b)/2] },
		"overwritten": func(b []byte) []byte { return noise(4, len(b)) },
		"deleted":     func([]byte) []byte { return nil },
	}
	noticed := 0
	for _, file := range must(os.ReadDir(original)) {
		for name, damage := range damages {
			path := t.TempDir()
			check(os.CopyFS(path, os.DirFS(original)))
			target := filepath.Join(path, file.Name())
			if content := damage(must(os.ReadFile(target))); content == nil {
				check(os.Remove(target))
			} else {
				check(os.WriteFile(target, content, 0o600))
			}
			switch err := readBack(path, blob.ID(), data); {
			case errors.Is(err, ErrDamaged):
				noticed++
			case err != nil:
				t.Errorf("%s %s: %v", file.Name(), name, err)
			}
		}
	}
	if noticed < 10 {
		t.Errorf("only %d kinds of damage were noticed", noticed)
	}
}

func readBack(path string, id uint64, want []byte) error {
	s, checkpoint, err := Open(path, quiet)
	if err != nil {
		return err
	}
	defer s.Close()
	if checkpoint == nil {
		return nil
	}
	got, err := s.Read(must(checkpoint.Blob(id)))
	if err != nil {
		return err
	}
	records, err := journal(s, checkpoint.Record)
	if err == nil && (!bytes.Equal(got, want) || string(checkpoint.Manifest) != "manifest" || records != "[record]") {
		return errors.New("other bytes came back")
	}
	return err
}

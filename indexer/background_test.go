package indexer

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// rareBranchPolicy has more branches than the search for needed columns tries, and only the last reads shares.
func rareBranchPolicy() string {
	var text strings.Builder
	text.WriteString(`#If &Mode = 0 #Then WHERE owner = &CurrentUser`)
	for mode := 1; mode < 1000; mode++ {
		fmt.Fprintf(&text, ` #ElsIf &Mode = %d #Then WHERE id = %[1]d`, mode)
	}
	text.WriteString(` #Else WHERE id IN (SELECT s.doc FROM shares AS s WHERE s.user_id = &CurrentUser) #EndIf`)
	return strings.Replace(ownPolicy, "WHERE owner = &CurrentUser", "'"+text.String()+"'", 1) + "parameters: {Mode: SELECT m.mode FROM modes AS m}"
}

func TestATableThatOnlyARareBranchReadsIsCopiedOnceReached(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(`CREATE TABLE modes (id int PRIMARY KEY, mode int); INSERT INTO modes VALUES (1, 0)`)
	r.write(rareBranchPolicy())
	r.start()
	r.expect(ownTruth)
	r.db.Exec(`UPDATE modes SET mode = -1`)
	after := r.db.Position()
	r.ok(r.reads.Await(r.ctx, time.Now(), func(*readstate.State) bool {
		snapshot, err := r.Snapshot()
		if err != nil || snapshot.Stamp().Position < after {
			return false
		}
		if _, err = snapshot.Set(access.Target{User: "1", Table: "docs"}); err != nil && !strings.Contains(err.Error(), "being copied") {
			t.Errorf("meanwhile: %v", err)
		}
		return err == nil
	}))
	r.expect(`SELECT user_id || ':' || doc FROM shares`)
	r.expectCopies(2)
}

func TestASetThatFailsItsChecksumIsAnErrorAndThenRebuilt(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(`INSERT INTO docs SELECT 7 * i, 1 FROM generate_series(1, 1000) i`)
	r.config.CacheBytes = 1
	r.start()
	r.expect(ownTruth)
	logs, err := filepath.Glob(filepath.Join(r.dir.Index(), "*.vlog"))
	r.ok(err)
	file, err := os.OpenFile(logs[len(logs)-1], os.O_RDWR, 0)
	r.ok(err)
	defer file.Close()
	start := make([]byte, 1<<20)
	_, err = file.ReadAt(start, 0)
	r.ok(err)
	// The set is the last thing written that lists rows 2, 7 and 14. Row 3 is another user's.
	_, err = file.WriteAt([]byte{3}, int64(bytes.LastIndex(start, []byte{2, 0, 7, 0, 14, 0})))
	r.ok(err)

	snapshot, err := r.Snapshot()
	r.ok(err)
	if _, err := snapshot.Set(access.Target{User: "1", Table: "docs"}); access.CodeOf(err) != access.Unavailable || !strings.Contains(err.Error(), "checksum") {
		t.Fatalf("a damaged set gives %v", err)
	}
	r.ok(r.reads.Await(r.ctx, time.Now(), func(*readstate.State) bool { return r.Status().Counters.Copies == 2 }))
	r.expect(ownTruth)
}

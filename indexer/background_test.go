package indexer

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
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
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(*readstate.State) bool {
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

// manyShares makes user 1's own part a bitmap that can be found in the store's files.
const manyShares = `INSERT INTO docs SELECT 7 * i, 2 FROM generate_series(1, 1000) i; INSERT INTO shares SELECT 7 * i, 1 FROM generate_series(1, 1000) i`

func TestPartsAreStoredAndMadeForNewKeys(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(manyShares)
	r.write(sharedPolicy)
	r.start()
	r.expect(sharedTruth)
	r.db.Exec(`INSERT INTO users VALUES (3); INSERT INTO shares VALUES (7, 3)`)
	r.expect(sharedTruth)
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(s *readstate.State) bool { return s.Version.State.PartsUsage().Count == 3 }))
	r.ok(r.Close())

	_, v := restore(r.ctx, r.Indexer)
	defer v.Storage.Close()
	if kept := v.State.PartsUsage().Count; kept != 3 {
		t.Errorf("a restart finds %d parts, want one for each of 3 users", kept)
	}
}

func TestPartsThatDoNotFitAreEvaluatedAtEachFetch(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(manyShares + `; INSERT INTO users SELECT generate_series(3, 9)`)
	r.config.CacheBytes = 2
	r.write(sharedPolicy)
	r.start()
	r.expect(sharedTruth)
	status := r.Status()
	if status.Counters.CacheMisses == 0 || !slices.ContainsFunc(status.Warnings, func(w string) bool { return strings.HasSuffix(w, "slower: public.docs") }) {
		t.Errorf("%d parts were evaluated, and the warnings are %q", status.Counters.CacheMisses, status.Warnings)
	}
}

func TestAPartThatFailsItsChecksumIsRebuilt(t *testing.T) {
	r := newRig(t, pgtest.New(t))
	r.db.Exec(manyShares)
	r.write(sharedPolicy)
	r.start()
	r.expect(sharedTruth)
	r.ok(r.Close())
	logs, err := filepath.Glob(filepath.Join(r.dir.Index(), "*.vlog"))
	r.ok(err)
	data, err := os.ReadFile(logs[len(logs)-1])
	r.ok(err)
	// The part is the last thing written that lists rows 7, 14 and 21. Row 3 is another user's.
	data[bytes.LastIndex(data, []byte{7, 0, 14, 0, 21, 0})] = 3
	r.ok(os.WriteFile(logs[len(logs)-1], data, 0o600))

	r.start()
	r.expect(sharedTruth)
	r.expectCopies(1)
}

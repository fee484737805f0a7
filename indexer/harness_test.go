package indexer

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/allowset/allowset/indexer/internal/persist"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const (
	testSchema = `
		CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE docs (id int PRIMARY KEY, owner int);
		CREATE TABLE shares (doc int, user_id int, PRIMARY KEY (doc, user_id));
		INSERT INTO users VALUES (1), (2);
		INSERT INTO docs VALUES (1, 1), (2, 1), (3, 2);
		INSERT INTO shares VALUES (1, 2)`

	ownPolicy = "users: {table: users, roles: [Staff]}\nroles: {Staff: {tables: {docs: {read: WHERE owner = &CurrentUser}}}}\n"
	ownTruth  = `SELECT owner || ':' || id FROM docs`

	sharedPolicy = "users: {table: users, roles: [Staff]}\nroles: {Staff: {tables: {docs: {read: 'D WHERE D.owner = &CurrentUser " +
		"OR D.id IN (SELECT s.doc FROM shares AS s WHERE s.user_id = &CurrentUser)'}}}}\n"
	sharedTruth = ownTruth + ` UNION SELECT user_id || ':' || id FROM shares JOIN docs ON id = doc`

	// crashVariable makes the test binary a worker that kills itself.
	crashVariable = "INDEXER_TEST_CRASH"
)

func TestMain(m *testing.M) {
	if orders := os.Getenv(crashVariable); orders != "" {
		var c crash
		check(json.Unmarshal([]byte(orders), &c))
		c.run()
	}
	pgtest.Main(m)
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// rig is a database and a worker that can be stopped and started on it.
type rig struct {
	*testing.T
	*Indexer
	ctx    context.Context
	db     *pgtest.DB
	config Config
	ran    <-chan error
	// freeSpace, if set, stands in for the free space of the disk.
	freeSpace func() int64
	// failpoint, if set, hears of the points that the worker reaches.
	failpoint func(point string)
}

func newRig(t *testing.T, db *pgtest.DB) *rig {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	r := &rig{T: t, ctx: ctx, db: db, config: Config{
		Postgres: db.URL, Name: db.Name, PolicyFile: filepath.Join(t.TempDir(), "policy.yaml"), DataDir: t.TempDir(),
	}}
	db.Exec(testSchema)
	r.write(ownPolicy)
	return r
}

func readyRig(t *testing.T) *rig {
	t.Helper()
	r := newRig(t, pgtest.New(t))
	r.start()
	r.expect(ownTruth)
	return r
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) write(policy string) { r.ok(os.WriteFile(r.config.PolicyFile, []byte(policy), 0o600)) }

func (r *rig) start() {
	config := r.config
	config.Logger = slog.New(slog.NewTextHandler(r.Output(), nil))
	ix, err := open(config, r.freeSpace)
	r.ok(err)
	ix.meter.Failpoint = r.failpoint
	r.Cleanup(func() { ix.Close() })
	r.Indexer, r.ran = ix, work.Go(func() error { return ix.Run(r.ctx) })
}

// expect compares a fresh answer with the user:key pairs that a query gives.
func (r *rig) expect(truth string) {
	r.Helper()
	snapshot, err := r.Fresh(r.ctx)
	r.ok(err)
	r.expectOf(snapshot, "docs", truth)
}

func (r *rig) expectOf(snapshot *Snapshot, table, truth string) {
	r.Helper()
	var got []string
	for _, user := range snapshot.Users() {
		set, err := snapshot.Set(access.Target{User: user, Table: table})
		r.ok(err)
		for key := range version.KeysOf(set).All() {
			got = append(got, user+":"+key)
		}
	}
	want := r.db.Strings(truth)
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		r.Fatalf("the index allows %d pairs, %v, and PostgreSQL %d, %v", len(got), got[:min(9, len(got))], len(want), want[:min(9, len(want))])
	}
}

func (r *rig) expectCopies(want uint64) {
	r.Helper()
	if got := r.Status().Counters.Copies; got != want {
		r.Errorf("%d copies were taken, want %d", got, want)
	}
}

func (r *rig) awaitState(state access.State) string {
	r.Helper()
	var reason string
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(s *readstate.State) bool { reason = s.Reason; return s.Phase == state }))
	return reason
}

// restore opens the stored index of a worker that is not running. The caller closes the version's storage.
func restore(ctx context.Context, ix *Indexer) (*persist.Persister, *version.Version) {
	storage, stored, err := version.OpenStorage(ix.dir.Index(), version.StorageOptions{
		Files: store.Options{Logger: ix.config.Logger}, PartsBytes: 1 << 20, PartReads: &ix.partReads, TendEvery: time.Hour,
	})
	check(err)
	persister := persist.New(storage, &ix.meter)
	v, err := persister.Restore(ctx, stored, "policy")
	check(err)
	return persister, v
}

package query_test

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"
	"go.uber.org/goleak"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/pgserver"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) {
	// A NATS server that has shut down now and then leaves a file store open. One that was never shut down shows by its other goroutines.
	const natsServer = "github.com/nats-io/nats-server/v2/server"
	pgtest.Main(m, goleak.IgnoreTopFunction(natsServer+".(*fileStore).flushStreamStateLoop"), goleak.IgnoreTopFunction(natsServer+"/ats.Register.func1"))
}

const shopSchema = `
CREATE TABLE users (id int PRIMARY KEY, role text NOT NULL);
CREATE TABLE invoices (id bigint PRIMARY KEY, owner int, secret int);
CREATE TABLE files (id uuid PRIMARY KEY, owner int);
INSERT INTO users VALUES (1, 'Clerk'), (2, 'Clerk'), (3, 'Admin');
INSERT INTO invoices VALUES (1, 1, 0), (2, 1, 0), (3, 1, 0), (4, 2, 0)`

const shopPolicy = `
users:
  table: users
  roles: SELECT u.role FROM users AS u WHERE u.id = &CurrentUser
roles:
  Admin: {administration: true}
  Clerk:
    tables:
      files: {read: WHERE owner = &CurrentUser}
      invoices:
        read:
          - {fields: [id], where: true}
          - {fields: [secret], where: WHERE secret = 0}
          - where: WHERE owner = &CurrentUser
        insert: WHERE owner = &CurrentUser
        update: WHERE owner = &CurrentUser
        other: [Print]
`

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}

// startShop is for the Example, which has no testing.T.
func startShop() (url string, stop func()) {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "shop"))
	server := must(pgserver.Start(ctx, pgserver.Options{}))
	conn := must(pgx.Connect(ctx, server.URL("postgres")))
	must(conn.Exec(ctx, shopSchema))
	policy := filepath.Join(dir, "policy.yaml")
	must(0, errors.Join(conn.Close(ctx), os.WriteFile(policy, []byte(shopPolicy), 0o600)))
	w := must(worker.Start(worker.Config{Listen: worker.FreePort, Index: indexer.Config{
		Postgres: server.URL("postgres"), PolicyFile: policy, DataDir: filepath.Join(dir, "data"), Logger: slog.New(slog.DiscardHandler),
	}}))
	return w.NATSURL, func() { must(0, errors.Join(w.Close(), server.Stop(), os.RemoveAll(dir))) }
}

package pgquery

import (
	"context"
	"database/sql"
	"log"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	_ "github.com/jackc/pgx/v5/stdlib"
	_ "github.com/lib/pq"

	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

func TestMain(m *testing.M) {
	smallSet, keyCost = 16, time.Hour // so that small tables take every way to a page, however slow the machine
	pgtest.Main(m)
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}

// people read the rows whose share is below their level.
const people = `
CREATE TABLE users (id text PRIMARY KEY, role text NOT NULL, level int NOT NULL);
INSERT INTO users VALUES ('none', 'Clerk', 0), ('few', 'Clerk', 3), ('some', 'Clerk', 25), ('most', 'Clerk', 90), ('all', 'Admin', 100);`

type world struct {
	*pgtest.DB
	t      *testing.T
	client *query.Client
}

func newWorld(t *testing.T, schema string, tables ...string) world {
	t.Parallel()
	policy := `
users: {table: users, roles: SELECT u.role FROM users AS u WHERE u.id = &CurrentUser}
parameters: {Level: SELECT u.level FROM users AS u WHERE u.id = &CurrentUser}
roles:
  Admin: {full: true, administration: true}
  Clerk:
    tables:
`
	for _, table := range tables {
		policy += "      " + table + ": {read: WHERE share < &Level}\n"
	}
	db := pgtest.New(t)
	db.Exec(people + schema)
	return world{db, t, workertest.Client(t, workertest.Start(t, workertest.Config(t, db, policy)))}
}

func (w world) set(user, table string) *query.Set {
	return must(w.client.Set(query.After(w.t.Context(), w.Position()), query.Target{User: user, Table: table}))
}

type driver struct {
	name string
	DB
}

// drivers returns each way to PostgreSQL. One has settings that change how values print.
func (w world) drivers() []driver {
	open := func(name string) DB {
		db := must(sql.Open(name, w.URL))
		w.t.Cleanup(func() { db.Close() })
		return SQL(db)
	}
	config := must(pgx.ParseConfig(w.URL))
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	config.RuntimeParams = map[string]string{"DateStyle": "German", "TimeZone": "Asia/Kolkata", "bytea_output": "escape"}
	simple := must(pgx.ConnectConfig(w.t.Context(), config))
	w.t.Cleanup(func() { simple.Close(context.Background()) })
	return []driver{{"pgx", Pgx(w.Connect())}, {"pgx, simple and foreign", Pgx(simple)}, {"database/sql on pgx", open("pgx")}, {"database/sql on pq", open("postgres")}}
}

// spy records the statements that pass, and calls before, if it is set, ahead of each.
type spy struct {
	statements []string
	rows       int
	before     func()
}

func (s *spy) on(db DB) DB {
	each := db.each
	db.each = func(ctx context.Context, statement string, args []any, visit func(scanner) error) error {
		if s.statements = append(s.statements, statement); s.before != nil {
			s.before()
		}
		return each(ctx, statement, args, func(row scanner) error { s.rows++; return visit(row) })
	}
	return db
}

func intoInt(n *int) []any { return []any{n} }

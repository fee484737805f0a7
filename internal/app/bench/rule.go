package bench

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/internal/core/access"
)

// rule is how PostgreSQL is asked for one user's rows of one table.
type rule struct {
	// setup takes the user's role and settings, if the database's own policies are to decide.
	setup []string
	// keys gives each key as one text, and keyColumns as its columns. page is keyColumns for the lowest keys, and may give more.
	keys, keyColumns, page string
}

// ruleFor prefers the database's own policies, since those are what the application pays for today.
func (t *trial) ruleFor(ctx context.Context, table *Table, user string) (r rule, err error) {
	target := access.Target{User: user, Table: table.Name}
	native, err := t.index.NativeQuery(target)
	if err != nil {
		return r, err
	}
	if native != nil {
		r = rule{setup: native.Setup, keys: native.Keys, keyColumns: native.KeyColumns, page: native.KeyColumns}
		err = t.postgres.Use(ctx, r.setUp)
		refusal, refused := errors.AsType[*pgconn.PgError](err)
		if !refused {
			return r, err
		}
		table.note("PostgreSQL ran the policies spelled out as plain SQL, and not under the role of user %s: %s", user, refusal.Message)
	}
	keys, keysErr := t.index.SQL(target)
	keyColumns, columnsErr := t.index.KeyColumnsSQL(target, 0)
	page, pageErr := t.index.KeyColumnsSQL(target, pageSize)
	return rule{keys: keys, keyColumns: keyColumns, page: page}, errors.Join(keysErr, columnsErr, pageErr)
}

func (r rule) setUp(ctx context.Context, conn *pgx.Conn) error {
	for _, statement := range r.setup {
		if _, err := conn.Exec(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

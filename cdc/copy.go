package cdc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/cdc/internal/copytext"
	"github.com/allowset/allowset/internal/core/schema"
)

const (
	chunkSize   = 128 << 10
	chunksAhead = 8
)

// Copy calls add for every row of every part, table after table, while it reads ahead on another goroutine.
// A row has a field for each selected column, in PostgreSQL's text and nil for NULL, and is valid only during the call.
func (s *Snapshot) Copy(ctx context.Context, add func(table, member schema.OID, row [][]byte) error) error {
	members := map[schema.OID][]schema.OID{}
	for _, part := range s.parts {
		members[part.Table] = append(members[part.Table], part.Member)
	}
	return s.during(ctx, func(ctx context.Context) error {
		for place, locked := range slices.Backward(s.locked) {
			// The columns' positions must be those of the snapshot's own catalog.
			selection := s.selections[slices.IndexFunc(s.selections, func(s schema.Selection) bool { return s.Table.OID == locked.Table.OID })]
			err := s.copyTable(ctx, selection, members[selection.Table.OID], add)
			if err == nil {
				err = s.unlockFrom(ctx, place)
			}
			if err != nil {
				return fmt.Errorf("copying %s: %w", selection.Table, err)
			}
		}
		return nil
	})
}

// memberFilter is a WHERE clause for the rows of some members. The bounds of partitions let PostgreSQL skip the other ones.
func (s *Snapshot) memberFilter(ctx context.Context, members []schema.OID) (filter string, err error) {
	err = s.conn.QueryRow(ctx, `
		SELECT ' WHERE ' || string_agg(format('tableoid = %L AND %s', member, coalesce(pg_get_partition_constraintdef(member), 'true')), ' OR ')
		FROM unnest($1::oid[]) member`, members).Scan(&filter)
	return filter, err
}

func (s *Snapshot) copyTable(ctx context.Context, selection schema.Selection, members []schema.OID, add func(table, member schema.OID, row [][]byte) error) error {
	if len(members) == 0 {
		return nil
	}
	table := selection.Table
	var columns []string
	for _, column := range selection.Columns {
		columns = append(columns, pgx.Identifier{table.Columns[column].Name}.Sanitize())
	}
	// Reading through the root needs no privilege on its partitions and children.
	from := s.state.Relation(table.OID).SQL
	alone := slices.Equal(table.Members, []schema.OID{table.OID})
	if alone {
		from = "ONLY " + from
	} else {
		columns = append(columns, "tableoid")
	}
	if len(members) < len(table.Members) {
		filter, err := s.memberFilter(ctx, members)
		if err != nil {
			return err
		}
		from += filter
	}
	fields := make([][]byte, len(columns))
	row := fields[:len(selection.Columns)]
	member, memberText := table.OID, ""
	return s.copyLines(ctx, "COPY (SELECT "+strings.Join(columns, ", ")+" FROM "+from+") TO STDOUT", func(line []byte) error {
		if err := copytext.Split(line, fields); err != nil {
			return err
		}
		if !alone && string(fields[len(row)]) != memberText {
			memberText = string(fields[len(row)])
			oid, err := strconv.ParseUint(memberText, 10, 32)
			if member = schema.OID(oid); err != nil || !slices.Contains(members, member) {
				return tableChanged(table, "a partition or child of %s was added during the copy", table)
			}
		}
		return add(table.OID, member, row)
	})
}

func (s *Snapshot) copyLines(ctx context.Context, sql string, visit func(line []byte) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	w := &chunker{ctx: ctx, timeout: s.source.stepTimeout(), full: make(chan []byte, chunksAhead), free: make(chan []byte, chunksAhead+2)}
	w.silence = time.AfterFunc(w.timeout, func() { cancel(errors.New("PostgreSQL stopped sending")) })
	defer w.silence.Stop()
	go func() {
		defer close(w.full)
		_, err := s.conn.PgConn().CopyTo(ctx, w, sql)
		if err == nil {
			err = w.flush()
		}
		if err != nil {
			cancel(err)
		}
	}()
	for chunk := range w.full {
		for rest := chunk; len(rest) > 0 && ctx.Err() == nil; {
			var line []byte
			line, rest, _ = bytes.Cut(rest, []byte{'\n'})
			if err := visit(line); err != nil {
				cancel(err)
			}
		}
		w.free <- chunk[:0]
	}
	return context.Cause(ctx)
}

// chunker gathers the rows of a COPY, which arrive one to a Write, into reused buffers.
type chunker struct {
	ctx        context.Context
	chunk      []byte
	full, free chan []byte
	// silence runs only while we wait for the server.
	silence *time.Timer
	timeout time.Duration
}

func (w *chunker) Write(row []byte) (int, error) {
	if w.chunk = append(w.chunk, row...); len(w.chunk) < chunkSize || !bytes.HasSuffix(w.chunk, []byte{'\n'}) {
		return len(row), nil
	}
	err := w.flush()
	w.silence.Reset(w.timeout)
	return len(row), err
}

func (w *chunker) flush() error {
	w.silence.Stop()
	select {
	case w.full <- w.chunk:
	case <-w.ctx.Done():
		return w.ctx.Err()
	}
	select {
	case w.chunk = <-w.free:
	default:
		w.chunk = nil
	}
	return nil
}

// QueryError is PostgreSQL's objection to a statement. The snapshot stays usable.
type QueryError struct {
	// Code is the SQLSTATE.
	Code, Message string
	cause         error
}

func (e *QueryError) Error() string { return fmt.Sprintf("%s (SQLSTATE %s)", e.Message, e.Code) }

// Unwrap returns the driver's error.
func (e *QueryError) Unwrap() error { return e.cause }

// Use lends work the snapshot's read-only connection, under the role's own search path, which finds the operators of
// types such as citext. A statement that fails, and whatever work sets, are undone afterwards.
func (s *Snapshot) Use(ctx context.Context, work func(context.Context, *pgx.Conn) error) error {
	return s.during(ctx, func(ctx context.Context) error {
		if _, err := s.conn.Exec(ctx, "SAVEPOINT query; SET LOCAL search_path TO DEFAULT"); err != nil {
			return err
		}
		err := work(ctx, s.conn)
		_, lost := s.conn.Exec(ctx, "ROLLBACK TO query; RELEASE query")
		return errors.Join(err, lost)
	})
}

// Query runs one statement as Use does. Rows are as in Copy.
func (s *Snapshot) Query(ctx context.Context, sql string, visit func(row [][]byte) error) error {
	return s.QueryAfter(ctx, nil, sql, visit)
}

// QueryAfter is Query after some statements that set the session up. What they set is undone afterwards.
func (s *Snapshot) QueryAfter(ctx context.Context, setup []string, sql string, visit func(row [][]byte) error) error {
	return s.Use(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		for _, statement := range setup {
			if _, err := conn.PgConn().ExecParams(ctx, statement, nil, nil, nil, nil).Close(); err != nil {
				return fmt.Errorf("setting up the session: %w", err)
			}
		}
		result := conn.PgConn().ExecParams(ctx, sql, nil, nil, nil, nil)
		var visitErr error
		for visitErr == nil && result.NextRow() {
			visitErr = visit(result.Values())
		}
		_, err := result.Close()
		if server, ok := errors.AsType[*pgconn.PgError](err); ok && visitErr == nil {
			return &QueryError{server.Code, server.Message, server}
		}
		return errors.Join(visitErr, err)
	})
}

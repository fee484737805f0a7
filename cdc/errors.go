package cdc

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// ErrUnreachable is wrapped by the error for a server that accepts no connection. It is transient.
var ErrUnreachable = errors.New("cannot reach PostgreSQL")

// ErrGaveWay is wrapped by the error of a snapshot that ended so that the application's DDL could run. Take another.
var ErrGaveWay = errors.New("gave up a snapshot, because the application was waiting")

// Refusal is a problem that lasts until a person acts.
type Refusal struct {
	// Problems each name a cause and its cure.
	Problems []string
	cause    error
}

func (r *Refusal) Error() string { return strings.Join(r.Problems, "\n") }

// Unwrap returns the error that showed the problem, if one did.
func (r *Refusal) Unwrap() error { return r.cause }

func refuse(format string, args ...any) error { return refuseFor(nil, format, args...) }

func refuseFor(cause error, format string, args ...any) error {
	return &Refusal{[]string{fmt.Sprintf(format, args...)}, cause}
}

// refuseAll returns nil when there are no problems.
func refuseAll(problems []string) error {
	if len(problems) == 0 {
		return nil
	}
	return &Refusal{Problems: problems}
}

// SchemaChange says that selections no longer match the database, or that its data changed unseen.
// Read the catalog, publish and copy again.
type SchemaChange struct {
	What string
	// Table is the selected table that changed. Zero means that any or all of them may have.
	Table schema.OID
	cause error
}

func (c *SchemaChange) Error() string { return "the schema changed: " + c.What }

// Unwrap returns the error that showed the change, if one did.
func (c *SchemaChange) Unwrap() error { return c.cause }

func schemaChange(change catalog.Change) *SchemaChange {
	return &SchemaChange{What: change.What, Table: change.Table}
}

func tableChanged(table *schema.Table, format string, args ...any) error {
	return &SchemaChange{What: fmt.Sprintf(format, args...), Table: table.OID}
}

// Reason says why a stream cannot continue from a Mark.
type Reason string

// The reasons. A slot that was dropped and made again is always ahead.
const (
	SlotMissing Reason = "slot missing"
	SlotLost    Reason = "slot lost"
	SlotAhead   Reason = "slot ahead"
	OtherServer Reason = "other server"
	Restored    Reason = "server restored"
	Unreadable  Reason = "change unreadable"
)

// ResumeError says that the changes after a Mark cannot be had. Copy again, with a new slot.
type ResumeError struct {
	Reason Reason
	Detail string
	cause  error
}

func (e *ResumeError) Error() string {
	return fmt.Sprintf("cannot resume (%s): %s", e.Reason, e.Detail)
}

// Unwrap returns PostgreSQL's error, if there was one.
func (e *ResumeError) Unwrap() error { return e.cause }

func cannotResume(reason Reason, format string, args ...any) error {
	return &ResumeError{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// SQLSTATE codes that we act on.
const (
	codeInsufficientPrivilege = "42501"
	codeUndefinedObject       = "42704"
	codeUndefinedTable        = "42P01"
	codeUndefinedSchema       = "3F000"
	codeUndefinedDatabase     = "3D000"
	codeLockNotAvailable      = "55P03"
	codeLimitExceeded         = "53400"
	codeNotAuthorized         = "28000"
	codeWrongPassword         = "28P01"
	codeUndefinedFile         = "58P01"
	codeDataCorrupted         = "XX001"
	codeInvalidCharacter      = "22021"
	codeUntranslatable        = "22P05"
)

// sqlState is empty for an error that is not the server's.
func sqlState(err error) string {
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		return server.Code
	}
	return ""
}

package cdc

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrUnreachable is wrapped by the error for a server that accepts no connection. It is transient.
var ErrUnreachable = errors.New("cannot reach PostgreSQL")

// Refusal is a problem that lasts until a person acts.
type Refusal struct {
	// Problems each name a cause and its cure.
	Problems []string
}

func (r *Refusal) Error() string { return strings.Join(r.Problems, "\n") }

func refuse(format string, args ...any) error {
	return &Refusal{[]string{fmt.Sprintf(format, args...)}}
}

// refuseAll returns nil when there are no problems.
func refuseAll(problems []string) error {
	if len(problems) == 0 {
		return nil
	}
	return &Refusal{problems}
}

// SchemaChange says that selections no longer match the database, or that its data changed unseen.
// Read the catalog, publish and copy again.
type SchemaChange struct{ What string }

func (c *SchemaChange) Error() string { return "the schema changed: " + c.What }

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
}

func (e *ResumeError) Error() string {
	return fmt.Sprintf("cannot resume (%s): %s", e.Reason, e.Detail)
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
)

// sqlState is empty for an error that is not the server's.
func sqlState(err error) string {
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		return server.Code
	}
	return ""
}

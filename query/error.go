package query

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
)

// Code classes an error, so that callers need not read its message.
type Code = access.Code

// The classes of error.
const (
	Invalid      = access.Invalid      // the question is malformed, or NATS does not permit it
	UnknownUser  = access.UnknownUser  // no such row in the users table
	UnknownTable = access.UnknownTable // the policy protects no such table
	UnknownField = access.UnknownField // the table has no such field
	Denied       = access.Denied       // a *DeniedError, or privileged mode without administration
	Evaluation   = access.Evaluation   // this user's restriction has no value: an unset parameter, say
	Unavailable  = access.Unavailable  // the worker is building, stale or cut off; asking again may help
	Busy         = access.Busy         // the worker has too many requests in flight; asking again may help
	Internal     = access.Internal     // anything else
)

// CodeOf returns the class of an error that is not nil.
func CodeOf(err error) Code { return access.CodeOf(err) }

// Stage says which version of a written row was not allowed.
type Stage string

// The stages of a write.
const (
	BeforeWrite Stage = "before" // the stored row
	AfterWrite  Stage = "after"  // the proposed row
)

// DeniedError says that a user lacks a right on some rows.
type DeniedError struct {
	User, Table string
	Right       Right
	// Keys are those not allowed, in the order given. An insert has none.
	Keys []string
	// Stage is set by CheckInsert and CheckUpdate.
	Stage Stage
}

func (e *DeniedError) Error() string {
	const shown = 10
	var keys []string
	for _, key := range e.Keys[:min(len(e.Keys), shown)] {
		keys = append(keys, strconv.Quote(key))
	}
	message := fmt.Sprintf("user %q may not %s %s", e.User, e.Right, strings.TrimSpace(e.Table+" "+strings.Join(keys, ", ")))
	if len(e.Keys) > shown {
		message += fmt.Sprintf(" and %d more", len(e.Keys)-shown)
	}
	if e.Stage != "" {
		message += fmt.Sprintf(": the row is not allowed %s the write", e.Stage)
	}
	return message
}

// Unwrap gives the error its code, Denied.
func (e *DeniedError) Unwrap() error { return access.Errorf(Denied, "access denied") }

package access

import (
	"errors"
	"fmt"
)

// Code classes an error, so that callers need not read its message.
type Code string

// The classes of error.
const (
	Invalid      Code = "invalid"       // the question is malformed
	UnknownUser  Code = "unknown_user"  // no such row in the users table
	UnknownTable Code = "unknown_table" // the policy protects no such table
	UnknownField Code = "unknown_field" // the table has no such field
	Denied       Code = "denied"        // privileged mode without administration
	Evaluation   Code = "evaluation"    // this user's restriction has no value: an unset parameter, say
	BadPolicy    Code = "bad_policy"    // a policy was refused
	Unavailable  Code = "unavailable"   // building, stale or cut off; asking again may help
	Busy         Code = "busy"          // a limit on work in flight was reached
	Internal     Code = "internal"      // anything else
)

// Error is a failure with a class.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an Error of the given class.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// CodeOf returns the class of err, which is Internal unless it wraps an Error.
func CodeOf(err error) Code {
	if classed, ok := errors.AsType[*Error](err); ok {
		return classed.Code
	}
	return Internal
}

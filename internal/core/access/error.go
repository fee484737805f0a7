package access

import (
	"errors"
	"fmt"
	"strings"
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
	// cause is set by a %w in Errorf. It does not cross the network.
	cause error
}

func (e *Error) Error() string { return e.Message }

// Unwrap keeps the error's causes within reach of errors.Is and errors.As.
func (e *Error) Unwrap() error { return e.cause }

// Errorf returns an Error of the given class. As in fmt.Errorf, %w keeps an argument as a cause.
func Errorf(code Code, format string, args ...any) error {
	formatted := fmt.Errorf(format, args...)
	classed := &Error{Code: code, Message: formatted.Error()}
	if strings.Contains(format, "%w") {
		classed.cause = formatted
	}
	return classed
}

// CodeOf returns the class of err, which is Internal unless it wraps an Error.
func CodeOf(err error) Code {
	if classed, ok := errors.AsType[*Error](err); ok {
		return classed.Code
	}
	return Internal
}

package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// unauthorized is the one class of error that only HTTP has.
const unauthorized access.Code = "unauthorized"

var errTooLarge = invalid("the body is larger than the limit of %d bytes: send the keys in several requests", wire.MaxRequest)

var statuses = map[access.Code]int{
	access.Invalid:      http.StatusBadRequest,
	access.UnknownField: http.StatusBadRequest,
	access.Denied:       http.StatusForbidden,
	access.UnknownUser:  http.StatusNotFound,
	access.UnknownTable: http.StatusNotFound,
	access.Evaluation:   http.StatusUnprocessableEntity,
	access.Busy:         http.StatusTooManyRequests,
	access.Unavailable:  http.StatusServiceUnavailable,
}

// failure is the body of every error, and of a stream's last event.
type failure struct {
	Error access.Error `json:"error"`
}

func invalid(format string, args ...any) error { return access.Errorf(access.Invalid, format, args...) }

func failureOf(err error) failure {
	code := access.CodeOf(err)
	if code == access.Internal && (errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)) {
		code = access.Unavailable
	}
	return failure{access.Error{Code: code, Message: err.Error()}}
}

func fail(w http.ResponseWriter, err error) {
	f := failureOf(err)
	status, classed := statuses[f.Error.Code]
	switch {
	case errors.Is(err, errTooLarge):
		status = http.StatusRequestEntityTooLarge
	case f.Error.Code == access.Unavailable || f.Error.Code == access.Busy:
		w.Header().Set("Retry-After", "1")
	case !classed:
		status = http.StatusInternalServerError
	}
	f.send(w, status)
}

// Refuse is http.Error in the API's form, for a request that is turned away before its question is read.
func Refuse(w http.ResponseWriter, message string, status int) {
	code := access.Invalid
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		code = unauthorized
	}
	failure{access.Error{Code: code, Message: message}}.send(w, status)
}

func (f failure) send(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", jsonType)
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(f) // it fails only when the caller has gone
}

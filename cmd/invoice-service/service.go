package main

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allowset/allowset/query"
)

// positionHeader comes with the reply to a write. A request that repeats it sees that write, on any copy of the service.
const positionHeader = "Allowset-Position"

type service struct {
	pool   *pgxpool.Pool
	access *query.Client
}

func (s *service) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /invoices", handler(s.list))
	mux.Handle("POST /invoices", handler(s.create))
	mux.Handle("GET /invoices/changes", handler(s.changes))
	return http.NewCrossOriginProtection().Handler(mux)
}

// handler answers for a user. Its error becomes the reply.
type handler func(w http.ResponseWriter, r *http.Request, user string) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h.serve(w, r); err != nil && r.Context().Err() == nil {
		status, message := describe(err)
		reply(w, status, map[string]string{"error": message})
	}
}

func (h handler) serve(w http.ResponseWriter, r *http.Request) error {
	user, _, _ := r.BasicAuth() // A real service authenticates the user here.
	if user == "" {
		w.Header().Set("WWW-Authenticate", `Basic realm="invoices"`)
		return refusal{http.StatusUnauthorized, "name a user, as in: curl -u anna:"}
	}
	if text := r.Header.Get(positionHeader); text != "" {
		position, err := query.ParsePosition(text)
		if err != nil {
			return refusal{http.StatusBadRequest, err.Error()}
		}
		r = r.WithContext(query.After(r.Context(), position))
	}
	return h(w, r, user)
}

// refusal is an error that is the request's fault.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string { return r.message }

// describe keeps to the log whatever could tell a user about the policy or the servers.
func describe(err error) (status int, message string) {
	if refused, ok := errors.AsType[refusal](err); ok {
		return refused.status, refused.message
	}
	switch query.CodeOf(err) {
	case query.Invalid:
		return http.StatusBadRequest, err.Error()
	case query.Denied, query.UnknownUser:
		return http.StatusForbidden, "access denied"
	case query.Unavailable, query.Busy:
		slog.Warn("allowset gave no answer", "error", err)
		return http.StatusServiceUnavailable, "access cannot be checked now: try again"
	default:
		slog.Error("a request failed", "error", err)
		return http.StatusInternalServerError, "internal error"
	}
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // It fails only if the caller has gone.
}

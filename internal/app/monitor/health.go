package monitor

import (
	"fmt"
	"net/http"
	"net/http/pprof"

	"github.com/allowset/allowset/internal/core/access"
)

// Health says that the process runs. It does not depend on PostgreSQL: a restart would not mend that, and the worker reconnects by itself.
func Health(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

// Readiness is 200 while the index answers and 503 otherwise. Anyone may ask, so it gives the state and not the reason.
func Readiness(status func() access.Status) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		state := status().State
		if state != access.Ready {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprintln(w, state)
	}
}

// Profiles serves /debug/pprof/, less the command line, which may hold secrets.
func Profiles() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}

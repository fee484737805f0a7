package monitor

import (
	"fmt"
	"net/http"
	"net/http/pprof"
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query/service"
)

// Health says that the process runs. It does not depend on PostgreSQL: a restart would not mend that, and the worker reconnects by itself.
func Health(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

// Readiness is 200 while a reader would get answers, and 503 otherwise: the index is ready, the worker is on NATS,
// and it or another leads the shard. One stopped table does not make the worker unready, since a load balancer would
// then take the other tables away too. With ?table=SCHEMA.NAME it is about that table. Anyone may ask, so the
// body gives a state and never a reason.
func Readiness(sources Sources) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		status := sources.Status()
		if r.URL.Query().Has("table") {
			status.Tables = slices.DeleteFunc(status.Tables, func(table access.TableStatus) bool { return table.Name != r.URL.Query().Get("table") })
			status.Tables = append(status.Tables, access.TableStatus{}) // An unknown table does not answer.
		}
		state := readiness(status, sources.Health())
		if state != string(access.Ready) {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprintln(w, state)
	}
}

func readiness(status access.Status, health service.Health) string {
	switch {
	case status.State != access.Ready:
		return string(status.State)
	case !health.Connected:
		return "disconnected"
	case !health.Served:
		return "no_leader"
	case len(status.Tables) > 0 && !slices.ContainsFunc(status.Tables, func(table access.TableStatus) bool { return table.Answering }):
		return "no_table"
	default:
		return string(access.Ready)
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

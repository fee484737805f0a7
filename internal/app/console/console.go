// Package console is the admins' web page: static files, and the JSON calls that they make to one worker.
// The calls are private to those files, and may change with them.
package console

import (
	"embed"
	"encoding/json"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/httpguard"
	"github.com/allowset/allowset/internal/core/access"
)

//go:embed assets
var assets embed.FS

// contentPolicy lets the page load only its own files, and makes the browser refuse any string as markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

type console struct {
	index      *indexer.Indexer
	metrics    prometheus.Gatherer
	policyFile string
}

// New returns the console of an indexer. The page itself holds no data; every call that it makes needs the token.
func New(index *indexer.Indexer, metrics prometheus.Gatherer, policyFile, token string) http.Handler {
	c := &console{index: index, metrics: metrics, policyFile: policyFile}
	calls := http.NewServeMux()
	calls.Handle("GET /api/status", answer(c.status))
	calls.Handle("GET /api/search", answer(c.search))
	calls.Handle("GET /api/user", answer(c.user))
	calls.Handle("GET /api/row", answer(c.row))
	calls.Handle("GET /api/explain", answer(c.explain))
	calls.Handle("GET /api/policy", answer(c.policies))
	calls.Handle("POST /api/plan", answer(c.plan))
	calls.Handle("POST /api/reindex", answer(c.reindex))
	calls.HandleFunc("GET /api/feed", c.feed)

	mux := http.NewServeMux()
	mux.Handle("/api/", httpguard.Token("the admin token", []string{token}, http.Error, calls))
	mux.Handle("GET /assets/", http.FileServerFS(assets))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, assets, "assets/index.html") })
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Referrer-Policy", "same-origin")
		mux.ServeHTTP(w, r)
	})
}

type failure struct {
	Message  string    `json:"message"`
	Problems []problem `json:"problems,omitempty"`
}

func answer[Result any](call func(*http.Request) (Result, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		result, err := call(r)
		if err != nil {
			w.WriteHeader(statusOf(err))
			_ = json.NewEncoder(w).Encode(failure{Message: err.Error(), Problems: problemsOf(err)})
			return
		}
		_ = json.NewEncoder(w).Encode(result)
	}
}

func statusOf(err error) int {
	switch access.CodeOf(err) {
	case access.Unavailable, access.Busy:
		return http.StatusServiceUnavailable
	case access.Internal:
		return http.StatusInternalServerError
	default:
		return http.StatusUnprocessableEntity
	}
}

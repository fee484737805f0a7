package httpapi_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/httpapi"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

// FuzzAPI sends any query string and body to each question, with a real worker behind the handler.
// None may be an internal error, and every JSON response must be whole.
func FuzzAPI(f *testing.F) {
	seeds := []struct{ path, parameters, body string }{
		{"set", "user=ann&table=invoices&fields=id,secret&format=roaring64", ""},
		{"page", "user=ann&table=notes&from=a&limit=2&desc=true&after=0/1&timeout=1s", ""},
		{"filter", "user=b%2Fo+b%26&table=invoices", `{"keys": ["9007199254740992", "-5"]}`},
		{"check", "user=root&table=notes&privileged=true", `{"keys": ["\ufffd", ""]}`},
		{"check-row", "user=ann&table=invoices&right=update", `{"key": "1", "row": {"owner": "ann", "secret": 1}}`},
		{"holds", "user=ann&table=invoices&right=Print", ""},
		{"who", "table=invoices&key=1", ""},
		{"explain", "user=ann&table=offices&key=1", ""},
	}
	for i, seed := range seeds {
		f.Add(uint8(i), seed.parameters, seed.body)
	}
	db := pgtest.New(f)
	db.Exec(schema)
	config := workertest.Config(f, db, policy)
	config.Index.Logger = slog.New(slog.DiscardHandler) // A fuzz test may not log through f once its target runs.
	client := workertest.Client(f, workertest.Start(f, config))
	handler := httpapi.New(func() (*query.Client, error) { return client, nil })

	f.Fuzz(func(t *testing.T, question uint8, parameters, body string) {
		seed, method := seeds[int(question)%len(seeds)], http.MethodGet
		if seed.body != "" {
			method = http.MethodPost
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second) // for a position that never comes
		defer cancel()
		request, response := httptest.NewRequestWithContext(ctx, method, httpapi.Prefix+seed.path, strings.NewReader(body)), httptest.NewRecorder()
		request.URL.RawQuery = parameters
		handler.ServeHTTP(response, request)
		isJSON := strings.HasPrefix(response.Header().Get("Content-Type"), "application/json")
		if response.Code == http.StatusInternalServerError || isJSON && !json.Valid(response.Body.Bytes()) || !isJSON && response.Code != http.StatusOK {
			t.Errorf("%s: got %d %q", seed.path, response.Code, response.Body)
		}
	})
}

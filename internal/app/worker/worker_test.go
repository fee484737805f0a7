package worker_test

import (
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func newConfig(t *testing.T, restriction string) worker.Config {
	t.Helper()
	db := pgtest.New(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1)`)
	return workertest.Config(t, db, "users: {table: users, roles: [R]}\nroles: {R: {tables: {users: {read: "+restriction+"}}}}")
}

// TestHTTPOverTLS also reaches NATS over TLS as the admin, which is how Start learns that the worker answers.
func TestHTTPOverTLS(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its certificate, and a client that trusts it
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	config := newConfig(t, "true")
	config.AdminToken, config.Readers = "admin-token", []broker.Login{{User: "billing", Password: "reader-token"}}
	config.TLSCert = filepath.Join(t.TempDir(), "both.pem")
	config.TLSKey = config.TLSCert
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := os.WriteFile(config.TLSCert, both, 0o600); err != nil {
		t.Fatal(err)
	}
	w := workertest.Start(t, config)

	for _, c := range []struct {
		path, token, host, origin string
		status                    int
		body                      string
	}{
		{path: "/healthz", host: "probe.example", status: 200, body: "ok"},
		{path: "/readyz", status: 200, body: "ready"},
		{path: "/metrics", status: 200, body: "allowset_users 1"},
		{path: "/", status: 200, body: "<title>allowset"},
		{path: "/api/status", status: 401},
		{path: "/api/status", token: "reader-token", status: 401},
		{path: "/api/status", token: "admin-token", status: 200, body: `"state":"ready"`},
		{path: "/api/status", token: "admin-token", host: "other.example", status: 403},
		{path: "/api/status", token: "admin-token", origin: "https://other.example", status: 403},
		{path: "/api/reindex", token: "admin-token", status: 405},
		{path: "/debug/pprof/heap", token: "reader-token", status: 401},
		{path: "/debug/pprof/heap", token: "admin-token", status: 200},
	} {
		request, _ := http.NewRequest(http.MethodGet, w.HTTPURL+c.path, nil)
		request.Host = c.host
		request.Header.Set("Authorization", "Bearer "+c.token)
		request.Header.Set("Origin", c.origin)
		response, err := donor.Client().Do(request)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if response.StatusCode != c.status || !strings.Contains(string(body), c.body) {
			t.Errorf("%+v: got %d %.200s", c, response.StatusCode, body)
		}
	}
}

func TestNoPathAnswersAnotherSite(t *testing.T) {
	w := workertest.Start(t, newConfig(t, "true"))
	defer http.DefaultClient.CloseIdleConnections()
	for _, path := range []string{"/", "/healthz", "/readyz", "/metrics", "/api/status", "/debug/pprof/", "/v1/set?user=1&table=users"} {
		request, _ := http.NewRequest(http.MethodGet, w.HTTPURL+path, nil)
		request.Header.Set("Sec-Fetch-Site", "cross-site")
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != http.StatusForbidden {
			t.Errorf("%s: got %d", path, response.StatusCode)
		}
	}
}

func TestConsoleTokenIsPrivateAndOutlastsARestart(t *testing.T) {
	config := newConfig(t, "true")
	first := workertest.Start(t, config)
	_, token, _ := strings.Cut(first.ConsoleURL, "#token=")
	if info, err := os.Stat(filepath.Join(config.Index.DataDir, "console-token")); err != nil || info.Mode().Perm() != 0o600 || len(token) < 20 {
		t.Fatalf("the token %q is kept as %v, %v", token, info, err)
	}
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	if second := workertest.Start(t, config); !strings.HasSuffix(second.ConsoleURL, "#token="+token) {
		t.Errorf("after a restart the console is at %s, want the token %s", second.ConsoleURL, token)
	}
}

func TestARefusalStopsTheWorker(t *testing.T) {
	w, err := worker.Start(newConfig(t, "WHERE colour = 1"))
	if err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{w.AwaitReady(t.Context()), w.Close()} {
		if err == nil || !strings.Contains(err.Error(), "colour") {
			t.Errorf("got %v, want the policy's error", err)
		}
	}
}

func TestVerifyRunsOnItsSchedule(t *testing.T) {
	config := newConfig(t, "WHERE id = &CurrentUser")
	config.Index.VerifyEvery = 10 * time.Millisecond
	w := workertest.Start(t, config)
	for w.Index.Status().Counters.Verifies == 0 {
		if _, err := w.Index.Fresh(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	if status := w.Index.Status(); status.LastVerify.IsZero() || status.LastVerifyDifferences != 0 {
		t.Errorf("the last verify was at %v, with %d differences", status.LastVerify, status.LastVerifyDifferences)
	}
}

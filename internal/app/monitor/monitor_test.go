package monitor

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/internal/core/access"
)

func get(handler http.Handler, path string) (int, string) {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

func staleStatus() access.Status {
	return access.Status{
		State: access.Stale, Reason: "no answer from db.internal", LagSeconds: 12.5, RetainedWALBytes: 4096,
		Tables:     []access.TableStatus{{Name: "public.\"odd\nname\"", Rows: 7}},
		Counters:   access.Counters{Transactions: 3, Errors: 2},
		LastVerify: time.Unix(1000, 0), LastVerifyDifferences: 1,
	}
}

func TestMetricsFollowTheStatus(t *testing.T) {
	_, page := get(Metrics(staleStatus), "/metrics")
	for _, line := range []string{
		`allowset_state{state="stale"} 1`,
		`allowset_state{state="ready"} 0`,
		`allowset_lag_seconds 12.5`,
		`allowset_retained_wal_bytes 4096`,
		`allowset_table_rows{table="public.\"odd\nname\""} 7`,
		`allowset_transactions_total 3`,
		`allowset_errors_total 2`,
		`allowset_last_verify_differences 1`,
	} {
		if !strings.Contains(page, "\n"+line+"\n") {
			t.Errorf("the page lacks %s", line)
		}
	}
}

func TestAlertsUseMetricsThatExist(t *testing.T) {
	text, err := os.ReadFile("../../../configs/alerts.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal(text, &file); err != nil || len(file.Groups) == 0 || len(file.Groups[0].Rules) == 0 {
		t.Fatalf("no rules were read: %v", err)
	}
	_, page := get(Metrics(staleStatus), "/metrics")
	for _, rule := range file.Groups[0].Rules {
		for _, name := range regexp.MustCompile(`allowset_\w+`).FindAllString(rule.Expr, -1) {
			if !strings.Contains(page, "# TYPE "+name+" ") {
				t.Errorf("%s uses %s, which the worker does not export", rule.Alert, name)
			}
		}
	}
}

func TestReadinessKeepsTheReasonToItself(t *testing.T) {
	if code, body := get(Readiness(staleStatus), "/readyz"); code != 503 || body != "stale\n" {
		t.Errorf("stale: got %d %q", code, body)
	}
	ready := func() access.Status { return access.Status{State: access.Ready} }
	if code, body := get(Readiness(ready), "/readyz"); code != 200 || body != "ready\n" {
		t.Errorf("ready: got %d %q", code, body)
	}
}

func TestProfilesLeaveOutTheCommandLine(t *testing.T) {
	if code, _ := get(Profiles(), "/debug/pprof/heap"); code != 200 {
		t.Errorf("heap: got %d", code)
	}
	if code, _ := get(Profiles(), "/debug/pprof/cmdline"); code != 404 {
		t.Errorf("cmdline: got %d", code)
	}
}

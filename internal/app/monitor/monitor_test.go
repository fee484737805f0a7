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
	"github.com/allowset/allowset/query/service"
)

func get(handler http.Handler, path string) (int, string) {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

func staleStatus() access.Status {
	return access.Status{
		State: access.Stale, Reason: "no answer from db.internal", LagSeconds: 12.5, RetainedWALBytes: 4096,
		Tables:     []access.TableStatus{{Name: "public.\"odd\nname\"", Rows: 7, State: access.Failed}},
		Counters:   access.Counters{Transactions: 3, Errors: 2},
		LastVerify: time.Unix(1000, 0), LastVerifyDifferences: 1,
	}
}

var stale = Sources{staleStatus, func() service.Health { return service.Health{Shard: "main", Connected: true} }}

func TestMetricsFollowTheStatus(t *testing.T) {
	_, page := get(NewMetrics(stale).Handler(), "/metrics")
	for _, line := range []string{
		`allowset_state{state="stale"} 1`,
		`allowset_state{state="ready"} 0`,
		`allowset_lag_seconds 12.5`,
		`allowset_retained_wal_bytes 4096`,
		`allowset_table_rows{table="public.\"odd\nname\""} 7`,
		`allowset_table_state{state="failed",table="public.\"odd\nname\""} 1`,
		`allowset_answering 0`,
		`allowset_nats_connected 1`,
		`allowset_leader{shard="main"} 0`,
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
	_, page := get(NewMetrics(stale).Handler(), "/metrics")
	for _, rule := range file.Groups[0].Rules {
		for _, name := range regexp.MustCompile(`allowset_\w+`).FindAllString(rule.Expr, -1) {
			if !strings.Contains(page, "# TYPE "+name+" ") {
				t.Errorf("%s uses %s, which the worker does not export", rule.Alert, name)
			}
		}
	}
}

func TestReadinessFollowsWhatAReaderWouldGet(t *testing.T) {
	served := service.Health{Connected: true, Served: true}
	for _, c := range []struct {
		state      access.State
		health     service.Health
		path, want string
	}{
		{access.Ready, served, "/readyz", "ready"},
		{access.Stale, served, "/readyz", "stale"},
		{access.Ready, service.Health{}, "/readyz", "disconnected"},
		{access.Ready, service.Health{Connected: true}, "/readyz", "no_leader"},
		{access.Ready, served, "/readyz?table=public.memos", "ready"},
		{access.Ready, served, "/readyz?table=public.docs", "no_table"},
		{access.Ready, served, "/readyz?table=unknown", "no_table"},
	} {
		code, body := get(Readiness(Sources{
			Status: func() access.Status {
				tables := []access.TableStatus{{Name: "public.docs", Reason: "private"}, {Name: "public.memos", Answering: true}}
				return access.Status{State: c.state, Reason: "private", Tables: tables}
			},
			Health: func() service.Health { return c.health },
		}), c.path)
		if body != c.want+"\n" || (code == 200) != (c.want == "ready") {
			t.Errorf("%+v: got %d %q", c, code, body)
		}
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

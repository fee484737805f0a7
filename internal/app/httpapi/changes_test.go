package httpapi_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/httpapi"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/workertest"
)

func TestChanges(t *testing.T) {
	t.Parallel()
	db, config := newConfig(t)
	w := workertest.Start(t, config)
	c := callerOf(t, w)

	db.Exec(`DELETE FROM invoices WHERE id = -5`)
	invoices, notes := c.follow("user=ann&table=invoices&fresh=true"), c.follow("user=ann&table=notes")
	everything := c.follow("user=root&table=invoices&privileged=true")
	invoices.expect("set", `{"keys": ["1", "9007199254740993"]}`)
	notes.expect("set", `{"keys": ["", "a\n\nevent: \"x\"", "\ufffd"]}`)
	everything.expect("set", `{"count": 4, "unrestricted": true}`)

	db.Exec(`UPDATE invoices SET secret = 1 - secret WHERE id IN (2, 9007199254740993)`)
	invoices.expect("change", `{"granted": ["2"], "revoked": ["9007199254740993"], "count": 2}`)
	invoices.expect("alive", `{}`)
	db.Exec(`UPDATE users SET role = 'None' WHERE id = 'ann'`)
	invoices.expect("change", `{"granted": [], "revoked": ["1", "2"], "count": 0}`)
	notes.expect("change", `{"count": 0}`)

	db.Exec(`DELETE FROM users WHERE id = 'ann'`)
	invoices.expectEnd("unknown_user")
	notes.expectEnd("unknown_user")
	must(0, w.Close())
	everything.expectEnd("unavailable")
}

// TestAStandbyServesUntilItIsCutOff asks a standby, which reaches its leader through a link that then fails.
func TestAStandbyServesUntilItIsCutOff(t *testing.T) {
	t.Parallel()
	db, config := newConfig(t)
	link := faultproxy.New(t, must(url.Parse(workertest.Start(t, config).NATSURL)).Host)
	config = workertest.Config(t, db, policy)
	config.NATS, config.AdminToken = link.Address(), "token"
	config.Index.Slot, config.Index.MaxStaleness = db.Name+"_standby", 3*time.Second
	standby := must(worker.Start(config))
	t.Cleanup(func() { must(0, standby.Close()) })
	c := callerOf(t, standby).with("Authorization", "Bearer token")

	changes := c.follow("user=ann&table=invoices&fresh=true")
	changes.expect("set", `{"count": 3}`)
	link.SetDown(true)
	changes.expectEnd("unavailable")
	c.expectError("/v1/set"+ann, "", 503, "unavailable", "NATS")
}

func checkStreamsAreLimited(t *testing.T, c caller) {
	var last stream
	for range httpapi.MaxStreams {
		last = c.follow("user=ann&table=invoices")
	}
	c.expectError("/v1/changes"+ann, "", 429, "busy", "limit")
	last.body.Close()
	for status, deadline := 0, time.Now().Add(time.Minute); status != http.StatusOK; {
		response := c.open("/v1/changes"+ann, "")
		response.Body.Close()
		if status = response.StatusCode; time.Now().After(deadline) {
			t.Fatal("a closed stream keeps its place")
		}
	}
}

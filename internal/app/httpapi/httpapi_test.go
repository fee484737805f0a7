package httpapi_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/allowset/allowset/internal/app/httpapi"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/query"
)

const ann = "?user=ann&table=invoices"

func TestOpenAPIListsTheRoutes(t *testing.T) {
	specified := map[string][]string{}
	for path, item := range must(specification()).Paths.Map() {
		for method, operation := range item.Operations() {
			var names []string
			for _, parameter := range operation.Parameters {
				if parameter.Value.In == openapi3.ParameterInQuery {
					names = append(names, parameter.Value.Name)
				}
			}
			specified[method+" "+path] = names
		}
	}
	if diff := cmp.Diff(httpapi.Routes(), specified, cmpopts.SortSlices(strings.Compare)); diff != "" {
		t.Errorf("-served +specified:\n%s", diff)
	}
}

func TestQuestions(t *testing.T) {
	t.Parallel()
	db, config := newConfig(t)
	w := workertest.Start(t, config)

	t.Run("answers", func(t *testing.T) {
		c := callerOf(t, w)
		for _, q := range [][3]string{
			{"set" + ann, "", `{"keys": ["-5", "1", "9007199254740993"], "count": 3, "unrestricted": false}`},
			{"set" + ann + "&right=update&format=json", "", `{"keys": ["-5", "1", "2", "9007199254740993"]}`},
			{"set" + ann + "&fields=id", "", `{"count": 5, "unrestricted": true}`},
			{"set" + ann + "&fields=id,owner", "", `{"count": 4, "unrestricted": false}`},
			{"set?user=b%2Fo+b%26&table=invoices", "", `{"keys": ["9007199254740992"]}`},
			{"set?user=root&table=invoices", "", `{"keys": [], "count": 0}`},
			{"set?user=root&table=invoices&privileged=true", "", `{"count": 5, "unrestricted": true}`},
			{"set?user=ann&table=notes", "", `{"keys": ["", "a\n\nevent: \"x\"", "\ufffd"]}`},
			{"page" + ann + "&limit=2", "", `{"keys": ["-5", "1"], "next": "1", "count": 3}`},
			{"page" + ann + "&limit=1&from=1", "", `{"keys": ["9007199254740993"], "next": null}`},
			{"page" + ann + "&desc=true&from=2", "", `{"keys": ["1", "-5"], "next": null}`},
			{"page?user=ann&table=notes&limit=1", "", `{"keys": [""], "next": ""}`},
			{"filter" + ann, `{"keys": ["9007199254740993", "9007199254740992", "77", "01"]}`, `{"keys": ["9007199254740993", "01"]}`},
			{"filter" + ann, `{"keys": []}`, `{"keys": []}`},
			{"filter?user=ann&table=notes", `{"keys": ["\uFFFD", "\ud83d\ude00"]}`, `{"keys": ["\ufffd"]}`},
			{"check" + ann, `{"keys": ["1", "-5"]}`, `{"allowed": true, "denied": []}`},
			{"check" + ann, `{"keys": ["1", "2", "77"]}`, `{"allowed": false, "denied": ["2", "77"]}`},
			{"check-row" + ann + "&right=insert", `{"row": {"id": "9007199254740995", "owner": "ann"}}`, `{"allowed": true}`},
			{"check-row" + ann + "&right=update", `{"key": "1", "row": {"owner": "root"}}`, `{"allowed": false, "failed": "after"}`},
			{"check-row" + ann + "&right=update", `{"key": "9007199254740992", "row": {"owner": "ann"}}`, `{"allowed": false, "failed": "before"}`},
			{"holds" + ann + "&right=Print", "", `{"allowed": true}`},
			{"holds" + ann + "&right=delete", "", `{"allowed": false}`},
			{"who?table=invoices&key=9007199254740992", "", `{"users": ["b/o b&"]}`},
			{"who?table=invoices&key=2&fields=id", "", `{"users": ["ann", "b/o b&"]}`},
			{"who?table=invoices&key=77", "", `{"users": []}`},
			{"explain" + ann + "&key=2", "", `{"outcome": "false", "key": "2"}`},
			{"explain?user=ann&table=offices&key=1", "", `{"outcome": "true"}`},
			{"explain?user=guest&table=invoices&key=1", "", `{"outcome": "false", "roles": []}`},
		} {
			c.expect("/v1/"+q[0], q[1], q[2])
		}
		bitmap := roaring.New()
		must(bitmap.FromBuffer(c.ask("/v1/set?user=ann&table=offices&format=roaring32", "").body))
		if !slices.Equal(bitmap.ToArray(), []uint32{1}) {
			t.Errorf("the bitmap holds %v", bitmap)
		}
		if served := c.ask("/v1/openapi.yaml", ""); !bytes.Equal(served.body, must(os.ReadFile("openapi.yaml"))) {
			t.Errorf("the specification is served as %d %.100s", served.status, served.body)
		}
	})

	t.Run("errors", func(t *testing.T) {
		c := callerOf(t, w)
		for _, q := range [][3]string{
			{"set?table=invoices", "", "needs the parameter user"},
			{"set" + ann + "&frseh=true", "", `no parameter "frseh"`},
			{"set" + ann + "&user=root", "", "twice"},
			{"set" + ann + "&right=update;x", "", "malformed"},
			{"set" + ann + "&right=", "", "right is empty"},
			{"set" + ann + "&right=raed", "", "unknown right"},
			{"set" + ann + "&fields=", "", "empty name"},
			{"set" + ann + "&fresh", "", "fresh=true"},
			{"set" + ann + "&after=12", "", "not a position"},
			{"set" + ann + "&timeout=5", "", "like 500ms"},
			{"set" + ann + "&format=xml", "", "roaring32"},
			{"set" + ann + "&format=roaring32", "", "use roaring64"},
			{"set?user=ann&table=notes&format=roaring64", "", "not one integer"},
			{"set?user=%FF&table=notes", "", "UTF-8"},
			{"page" + ann + "&limit=0", "", "1 to 10000"},
			{"page" + ann + "&limit=10001", "", "1 to 10000"},
			{"page" + ann + "&from=1e3", "", "not an integer"},
			{"filter" + ann, `{"keys": [9007199254740993]}`, "not a string"},
			{"filter?user=ann&table=notes", `{"keys": [null]}`, "not a string"},
			{"filter?user=ann&table=notes", `{"keys": ["\ud83d"]}`, "surrogate"},
			{"filter?user=ann&table=notes", "{\"keys\": [\"\xff\"]}", "UTF-8"},
			{"filter" + ann, `{"keys": ["9223372036854775808"]}`, "64 bits"},
			{"filter" + ann, `{}`, "list of keys"},
			{"filter" + ann, `["1"]`, "JSON object"},
			{"filter" + ann, `{"keys": ["1"]} {}`, "not JSON"},
			{"check" + ann, `{"keys": ["2"], "keys": ["1"]}`, "twice"},
			{"check" + ann, `{"keys": ["1"], "right": "delete"}`, "query string"},
			{"check" + ann, `{"keys": []}`, "no key"},
			{"check-row" + ann, `{"row": {}}`, "right=insert"},
			{"check-row" + ann + "&right=insert", `{}`, "needs a row"},
			{"check-row" + ann + "&right=insert", `{"row": {}}`, "owner"},
			{"check-row" + ann + "&right=insert", `{"row": {"id": 9007199254740992, "owner": "ann"}}`, "rounded"},
			{"check-row" + ann + "&right=insert", `{"row": {"id": 1e+21, "owner": "ann"}}`, "rounded"},
			{"check-row" + ann + "&right=update", `{"key": 1, "row": {}}`, "not a string"},
		} {
			c.expectError("/v1/"+q[0], q[1], 400, "invalid", q[2])
		}
		c.expectError("/v1/set"+ann+"&fields=colour", "", 400, "unknown_field", "colour")
		c.expectError("/v1/check"+ann+"&privileged=true", `{"keys": ["1"]}`, 403, "denied", "")
		c.expectError("/v1/set?user=eve&table=invoices", "", 404, "unknown_user", "eve")
		c.expectError("/v1/changes?user=ann&table=bills", "", 404, "unknown_table", "bills")
		c.expectError("/v1/reindex", "{}", 404, "invalid", "no such path")
		c.expectError("/v1/filter"+ann, "", 405, "invalid", "POST")
		c.expectError("/v1/filter"+ann, `{"keys": ["`+strings.Repeat("1", 1<<20)+`"]}`, 413, "invalid", "limit")
		c.expectError("/v1/set?user=b%2Fo+b%26&table=offices", "", 422, "evaluation", "Office")
		c.expectError("/v1/set"+ann+"&after=FF/0&timeout=100ms", "", 503, "unavailable", "")
	})

	t.Run("tags and freshness", func(t *testing.T) {
		c := callerOf(t, w)
		tags := map[string]string{}
		for _, path := range []string{"/v1/set" + ann, "/v1/set" + ann + "&format=roaring64", "/v1/page" + ann, "/v1/who?table=invoices&key=1"} {
			tags[path] = c.ask(path, "").header.Get("ETag")
		}
		db.Exec(`INSERT INTO invoices VALUES (3, 'root', 0)`)
		committed := db.Position()
		for path, tag := range tags {
			got := c.with("If-None-Match", `"other", `+tag).ask(path+"&after="+committed.String(), "")
			if got.status != http.StatusNotModified {
				t.Errorf("%s after another user's change: got %d", path, got.status)
			} else if !strings.Contains(path, "who") && must(query.ParsePosition(got.header.Get("Allowset-Position"))) < committed {
				t.Errorf("%s is confirmed at %s, before %s", path, got.header.Get("Allowset-Position"), committed)
			}
		}
		db.Exec(`UPDATE invoices SET id = 4 WHERE id = 1`)
		for path, tag := range tags {
			if got := c.with("If-None-Match", tag).ask(path+"&fresh=true", ""); got.status != http.StatusOK || got.header.Get("ETag") == tag {
				t.Errorf("%s after a revocation: got %d with the tag %s", path, got.status, got.header.Get("ETag"))
			}
		}
	})

	t.Run("the limit on streams", func(t *testing.T) { checkStreamsAreLimited(t, callerOf(t, w)) })

	t.Run("a set of many buffers", func(t *testing.T) {
		db.Exec(`INSERT INTO invoices SELECT n, 'ann', 0 FROM generate_series(100, 10099) AS n`)
		want := db.Strings(`SELECT id FROM invoices WHERE owner = 'ann' AND secret = 0 ORDER BY id`)
		callerOf(t, w).expect("/v1/set"+ann+"&fresh=true", "", `{"count": `+strconv.Itoa(len(want))+`, "keys": `+string(must(json.Marshal(want)))+`}`)
	})
}

func TestTokens(t *testing.T) {
	t.Parallel()
	_, config := newConfig(t)
	config.AdminToken, config.Readers = "admin-token", []broker.Login{{User: "billing", Password: "reader-token"}}
	nobody := callerOf(t, workertest.Start(t, config))
	reader := nobody.with("Authorization", "Bearer reader-token")

	for route := range httpapi.Routes() {
		method, path, _ := strings.Cut(route, " ")
		body := map[string]string{http.MethodPost: "{}"}[method]
		nobody.expectError(path+ann, body, 401, "unauthorized", "Bearer")
		nobody.with("Authorization", "Bearer reader").expectError(path+ann, body, 401, "unauthorized", "Bearer")
	}
	reader.expect("/v1/set"+ann, "", `{"count": 3}`)
	nobody.with("Authorization", "Bearer admin-token").expect("/v1/set"+ann, "", `{"count": 3}`)
	reader.with("Origin", "https://other.example").expectError("/v1/set"+ann, "", 403, "unauthorized", "another site")
	for path, body := range map[string]string{"/api/status": "", "/api/reindex": "{}", "/debug/pprof/heap": "", "/v1/../api/status": ""} {
		if got := reader.ask(path, body); got.status != http.StatusUnauthorized {
			t.Errorf("%s with a reader's token: got %d", path, got.status)
		}
	}
}

func TestAnyWorkerAnswersForEveryShard(t *testing.T) {
	t.Parallel()
	db, config := newConfig(t)
	config.Index.Shard = []string{"invoices", "offices"}
	other := workertest.Config(t, db, policy)
	other.Index.Shard, other.Index.Slot = []string{"notes"}, db.Name+"_notes"
	first := must(worker.Start(config)) // workertest would wait for the other shard
	t.Cleanup(func() { must(0, first.Close()) })
	other.NATS = first.NATSURL
	second := workertest.Start(t, other)

	callerOf(t, first).expect("/v1/set?user=ann&table=notes&fresh=true", "", `{"count": 3}`)
	// The second worker has joined a NATS server, whose rules it cannot know, so it asks for a token.
	joined := callerOf(t, second)
	joined.expectError("/v1/set"+ann, "", 401, "unauthorized", "token")
	_, token, _ := strings.Cut(second.ConsoleURL, "#token=")
	joined.with("Authorization", "Bearer "+token).expect("/v1/set"+ann, "", `{"count": 3}`)
}

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/configs"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}

// browser is a user of one copy of the service. It repeats the last position that it was given.
type browser struct {
	t                   *testing.T
	url, user, position string
}

// serve runs the command until the test ends, and returns its URL.
func serve(t *testing.T, args ...string) string {
	printed, out := io.Pipe()
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() {
		err := run(ctx, append(args, "--listen", "127.0.0.1:0"), out)
		out.CloseWithError(err)
		ended <- err
	}()
	t.Cleanup(func() {
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return strings.TrimSpace(must(bufio.NewReader(printed).ReadString('\n')))
}

func (b *browser) send(method, path, body string) *http.Response {
	request := must(http.NewRequestWithContext(b.t.Context(), method, b.url+path, strings.NewReader(body)))
	request.SetBasicAuth(b.user, "")
	request.Header.Set(positionHeader, b.position)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		b.t.Fatal(err)
	}
	if position := response.Header.Get(positionHeader); position != "" {
		b.position = position
	}
	return response
}

// expect checks a reply's status and invoices, and returns them.
func (b *browser) expect(method, path, body string, status int, ids ...int64) (page invoicePage) {
	b.t.Helper()
	response := b.send(method, path, body)
	defer response.Body.Close()
	text := must(io.ReadAll(response.Body))
	must(0, json.Unmarshal(text, &page))
	if response.StatusCode != status || !slices.EqualFunc(page.Invoices, ids, func(i invoice, id int64) bool { return i.ID == id }) {
		b.t.Errorf("%s %s %s as %q: got %s %s, want %d with %v", method, path, body, b.user, response.Status, text, status, ids)
	}
	return page
}

func TestTheServiceOnTheTradingExample(t *testing.T) {
	db, trading := pgtest.New(t), must(configs.Load("trading"))
	db.Exec(trading.Schema)
	worker := workertest.Start(t, workertest.Config(t, db, string(trading.Policy)))
	args := []string{"--postgres", db.URL, "--nats", worker.NATSURL, "--name", db.Name}
	one, another := serve(t, args...), serve(t, args...)
	anna := &browser{t: t, url: one, user: "anna"}

	// Pages.
	first := anna.expect("GET", "/invoices?limit=3", "", 200, 124, 122, 118)
	second := anna.expect("GET", "/invoices?limit=3&cursor="+first.Next, "", 200, 116, 112, 110)
	anna.expect("GET", "/invoices?limit=3&cursor="+second.Previous, "", 200, 124, 122, 118)
	anna.expect("GET", "/invoices?sort=-amount&posted=false", "", 200, 118, 124, 116, 122)
	anna.expect("GET", "/invoices?sort=posted&limit=5", "", 200, 118, 124, 116, 122, 106)
	(&browser{t: t, url: one, user: "dmitri"}).expect("GET", "/invoices?sort=id&limit=2", "", 200, 101, 102)

	// Several tables: Clara manages only the fourth counterparty, and cannot change what is posted.
	got := (&browser{t: t, url: one, user: "clara"}).expect("GET", "/invoices?sort=id&limit=2", "", 200, 103, 104)
	want := []invoice{{ID: 103, Amount: "461.00", Posted: true, Counterparty: 4, CounterpartyName: "Willow Works"}, {ID: 104, Amount: "598.00", Posted: true, Counterparty: 1}}
	if diff := cmp.Diff(want, got.Invoices); diff != "" {
		t.Error(diff)
	}

	stream := anna.send("GET", "/invoices/changes", "")
	defer stream.Body.Close()
	events := bufio.NewReader(stream.Body)
	expectEvent := func(want string) {
		t.Helper()
		if got := must(events.ReadString('\n')) + must(events.ReadString('\n')); got != "data: "+want+"\n\n" {
			t.Errorf("got the event %q, want %s", got, want)
		}
	}
	expectEvent(`{"granted":["104","106","110","112","116","118","122","124"],"revoked":[]}`)

	// A write is seen at once, also by a copy that already holds the user's sets.
	elsewhere := &browser{t: t, url: another, user: "anna"}
	elsewhere.expect("GET", "/invoices?limit=1", "", 200, 124)
	const newInvoice = `{"id": 200, "organization": 1, "warehouse": 11, "counterparty": 1, "amount": 9.5}`
	created := anna.expect("POST", "/invoices", newInvoice, 201, 200)
	if diff := cmp.Diff([]invoice{{ID: 200, Amount: "9.50", Counterparty: 1, CounterpartyName: "Birch Builders", Editable: true}}, created.Invoices); diff != "" {
		t.Error(diff)
	}
	elsewhere.position = anna.position
	elsewhere.expect("GET", "/invoices?limit=1", "", 200, 200)
	expectEvent(`{"granted":["200"],"revoked":[]}`)

	// A revocation reaches the stream, and an old cursor still leads on, though its own row is gone.
	db.Exec("DELETE FROM warehouse_grants WHERE group_id = 1 AND warehouse = 11")
	expectEvent(`{"granted":[],"revoked":["106","112","118","124","200"]}`)
	anna.expect("GET", "/invoices?limit=3&cursor="+first.Next, "", 200, 116, 110, 104)

	// Refusals.
	anna.expect("POST", "/invoices", newInvoice, 403)
	anna.expect("POST", "/invoices", strings.Replace(newInvoice, "11", "12", 1), 422)
	anna.expect("POST", "/invoices", `{"id": 201, "posted": true}`, 400)
	for _, asked := range []string{"limit=0", "limit=x", "sort=i.id--", "posted=maybe", "cursor=x", "sort=amount&cursor=" + first.Next} {
		anna.expect("GET", "/invoices?"+asked, "", 400)
	}
	(&browser{t: t, url: one}).expect("GET", "/invoices", "", 401)
	(&browser{t: t, url: one, user: "nobody"}).expect("GET", "/invoices/changes", "", 403)
	(&browser{t: t, url: one, user: "anna", position: "soon"}).expect("GET", "/invoices", "", 400)

	// A stream ends once its user is gone.
	db.Exec("UPDATE counterparties SET manager = NULL; DELETE FROM memberships; DELETE FROM users WHERE id = 'anna'")
	if rest := string(must(io.ReadAll(events))); !strings.HasSuffix(rest, "event: error\ndata: \"access denied\"\n\n") {
		t.Errorf("the stream ends with %q", rest)
	}
}

func TestTheWrongDatabaseIsNamed(t *testing.T) {
	for want, args := range map[string][]string{"--postgres": nil, "trading example": {"--postgres", pgtest.New(t).URL}} {
		if err := run(t.Context(), args, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want an error with %q", args, err, want)
		}
	}
}

package httpapi_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// 9007199254740993 is 2^53 + 1, which JavaScript reads as its neighbour: a row of another user.
const schema = `
CREATE TABLE users (id text PRIMARY KEY, role text NOT NULL);
CREATE TABLE invoices (id bigint PRIMARY KEY, owner text, secret int);
CREATE TABLE notes (id text PRIMARY KEY, owner text);
CREATE TABLE offices (id int PRIMARY KEY, head text);
INSERT INTO users VALUES ('ann', 'Clerk'), ('b/o b&', 'Clerk'), ('root', 'Admin'), ('guest', 'None');
INSERT INTO invoices VALUES (-5, 'ann', 0), (1, 'ann', 0), (2, 'ann', 1), (9007199254740993, 'ann', 0), (9007199254740992, 'b/o b&', 0);
INSERT INTO notes VALUES ('', 'ann'), (E'a\n\nevent: "x"', 'ann'), (U&'\FFFD', 'ann');
INSERT INTO offices VALUES (1, 'ann')`

const policy = `
users:
  table: users
  roles: SELECT u.role FROM users AS u WHERE u.id = &CurrentUser
parameters:
  Office: SELECT o.id FROM offices AS o WHERE o.head = &CurrentUser
roles:
  Admin: {administration: true}
  Clerk:
    tables:
      notes: {read: WHERE owner = &CurrentUser}
      offices: {read: WHERE id = &Office}
      invoices:
        read:
          - {fields: [id], where: true}
          - {fields: [secret], where: WHERE secret = 0}
          - where: WHERE owner = &CurrentUser
        insert: WHERE owner = &CurrentUser
        update: WHERE owner = &CurrentUser
        other: [Print]
`

func newConfig(t *testing.T) (*pgtest.DB, worker.Config) {
	db := pgtest.New(t)
	db.Exec(schema)
	return db, workertest.Config(t, db, policy)
}

var specification = sync.OnceValues(func() (*openapi3.T, error) {
	document, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		return nil, err
	}
	return document, document.Validate(context.Background())
})

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// caller asks one worker, and holds each exchange against the OpenAPI file.
type caller struct {
	t      *testing.T
	url    string
	header http.Header
}

func callerOf(t *testing.T, w *worker.Worker) caller { return caller{t, w.HTTPURL, http.Header{}} }

func (c caller) with(name, value string) caller {
	c.header = c.header.Clone()
	c.header.Set(name, value)
	return c
}

// open posts a body, and gets without one.
func (c caller) open(path, body string) *http.Response {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	c.t.Cleanup(cancel)
	request := must(http.NewRequestWithContext(ctx, http.MethodGet, c.url+path, strings.NewReader(body)))
	if request.Header = c.header.Clone(); body != "" {
		request.Method = http.MethodPost
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		c.t.Fatal(err)
	}
	return response
}

type reply struct {
	status int
	header http.Header
	body   []byte
}

func (c caller) ask(path, body string) reply {
	c.t.Helper()
	response := c.open(path, body)
	defer response.Body.Close()
	got := reply{response.StatusCode, response.Header, must(io.ReadAll(response.Body))}
	request, document := response.Request, must(specification())
	item := document.Paths.Value(request.URL.Path)
	if item == nil || item.GetOperation(request.Method) == nil {
		return got
	}
	request.Body = io.NopCloser(strings.NewReader(body))
	input := &openapi3filter.RequestValidationInput{
		Request: request,
		Route:   &routers.Route{Spec: document, PathItem: item, Method: request.Method, Operation: item.GetOperation(request.Method)},
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true, SkipSettingDefaults: true},
	}
	if err := openapi3filter.ValidateRequest(c.t.Context(), input); err != nil && got.status == http.StatusOK {
		c.t.Errorf("%s is answered, and openapi.yaml forbids it: %v", path, err)
	}
	if err := openapi3filter.ValidateResponse(c.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: got.status, Header: got.header, Body: io.NopCloser(bytes.NewReader(got.body)), Options: input.Options,
	}); err != nil {
		c.t.Errorf("%s: the response breaks openapi.yaml: %v", path, err)
	}
	return got
}

// expect compares the members that want has.
func (c caller) expect(path, body, want string) {
	c.t.Helper()
	got := c.ask(path, body)
	if got.status != http.StatusOK {
		c.t.Errorf("%s: got %d %s", path, got.status, got.body)
	} else if diff := differences(want, got.body); diff != "" {
		c.t.Errorf("%s %s (-want +got):\n%s", path, body, diff)
	}
}

func (c caller) expectError(path, body string, status int, code, mention string) {
	c.t.Helper()
	got := c.ask(path, body)
	var failure struct {
		Error struct{ Code, Message string }
	}
	if err := json.Unmarshal(got.body, &failure); err != nil || got.status != status || failure.Error.Code != code || !strings.Contains(failure.Error.Message, mention) {
		c.t.Errorf("%s %.60s: got %d %s, want %d %s and %q", path, body, got.status, got.body, status, code, mention)
	}
}

func differences(want string, got []byte) string {
	wanted, found := decode([]byte(want)), decode(got)
	for name := range found {
		if _, compared := wanted[name]; !compared {
			delete(found, name)
		}
	}
	return cmp.Diff(wanted, found)
}

func decode(data []byte) (object map[string]any) {
	must(0, json.Unmarshal(data, &object))
	return object
}

type stream struct {
	t     *testing.T
	body  io.Closer
	lines *bufio.Scanner
}

func (c caller) follow(parameters string) stream {
	c.t.Helper()
	response := c.open("/v1/changes?"+parameters, "")
	c.t.Cleanup(func() { response.Body.Close() })
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != "text/event-stream" {
		c.t.Fatalf("got %d %s", response.StatusCode, must(io.ReadAll(response.Body)))
	}
	return stream{c.t, response.Body, bufio.NewScanner(response.Body)}
}

// next returns no name at the stream's end.
func (s stream) next() (name string, data []byte) {
	s.t.Helper()
	var lines []string
	for s.lines.Scan() && s.lines.Text() != "" {
		lines = append(lines, s.lines.Text())
	}
	if len(lines) == 0 && s.lines.Err() == nil {
		return "", nil
	} else if len(lines) != 2 {
		s.t.Fatalf("got the event %q, %v", lines, s.lines.Err())
	}
	name, data = strings.TrimPrefix(lines[0], "event: "), []byte(strings.TrimPrefix(lines[1], "data: "))
	document := must(specification())
	events := document.Paths.Value("/v1/changes").Get.Responses.Status(http.StatusOK).Value.Content["text/event-stream"].Extensions["x-events"]
	schema := document.Components.Schemas[events.(map[string]any)[name].(string)]
	if err := schema.Value.VisitJSON(decode(data)); err != nil {
		s.t.Errorf("the event %s breaks openapi.yaml: %v", name, err)
	}
	return name, data
}

// expect passes over heartbeats, unless it wants one. It returns the event's data.
func (s stream) expect(name, want string) string {
	s.t.Helper()
	got, data := s.next()
	for got == "alive" && name != "alive" {
		got, data = s.next()
	}
	if got != name {
		s.t.Fatalf("got the event %q %s, want %s", got, data, name)
	} else if diff := differences(want, data); diff != "" {
		s.t.Errorf("the event %s (-want +got):\n%s", name, diff)
	}
	return string(data)
}

func (s stream) expectEnd(code string) {
	s.t.Helper()
	if data := s.expect("error", "{}"); !strings.Contains(data, `"code":"`+code+`"`) {
		s.t.Errorf("the stream ends with %s, want %s", data, code)
	}
	if name, data := s.next(); name != "" {
		s.t.Errorf("after the error comes %s %s", name, data)
	}
}

// Package httpapi serves readers' questions as JSON over HTTP. It asks through the Go client, so any
// worker answers for every shard, and a standby for its leader. openapi.yaml specifies it.
//
// For example, GET /v1/page?user=7&table=invoices&limit=50 finds its route, has its parameters checked as a call,
// takes the user's set from the client's cache, and writes the first 50 keys with the set's position.
package httpapi

import (
	"context"
	_ "embed"
	"net/http"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/allowset/allowset/query"
)

// Prefix starts every path of the API.
const Prefix = "/v1/"

//go:embed openapi.yaml
var specification []byte

// route is one operation. It refuses any query parameter that it does not list.
type route struct {
	method, path string
	parameters   []string
	serve        func(*api, http.ResponseWriter, *call) error
}

var (
	aboutRows = []string{"table", "right", "fields", "fresh", "after", "timeout", "uuid"}
	aboutUser = slices.Concat(aboutRows, []string{"user", "anonymous", "privileged"})
)

var routes = []route{
	{http.MethodGet, "set", slices.Concat(aboutUser, []string{"format"}), answering(set)},
	{http.MethodGet, "page", slices.Concat(aboutUser, []string{"from", "limit", "desc"}), answering(page)},
	{http.MethodPost, "filter", aboutUser, answering(filter)},
	{http.MethodPost, "check", aboutUser, answering(check)},
	{http.MethodPost, "check-row", []string{"user", "anonymous", "table", "right", "privileged", "fresh", "after", "timeout", "uuid"}, answering(checkRow)},
	{http.MethodGet, "holds", []string{"user", "anonymous", "table", "right", "privileged", "fresh", "after", "timeout", "uuid"}, answering(holds)},
	{http.MethodGet, "who", slices.Concat(aboutRows, []string{"key"}), answering(who)},
	{http.MethodGet, "explain", slices.Concat(aboutUser, []string{"key"}), answering(explain)},
	{http.MethodGet, "changes", aboutUser, (*api).changes},
	{http.MethodGet, "openapi.yaml", nil, describe},
}

type api struct {
	client  func() (*query.Client, error)
	streams *semaphore.Weighted
}

// New returns the handler of the paths under Prefix. It checks no token. It calls client for each question.
func New(client func() (*query.Client, error)) http.Handler {
	return &api{client: client, streams: semaphore.NewWeighted(maxStreams)}
}

func (a *api) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	found := slices.IndexFunc(routes, func(route route) bool { return Prefix+route.path == r.URL.Path })
	if found < 0 {
		Refuse(w, "no such path: "+Prefix+"openapi.yaml lists them", http.StatusNotFound)
		return
	}
	route := routes[found]
	if r.Method != route.method {
		w.Header().Set("Allow", route.method)
		Refuse(w, r.URL.Path+" takes "+route.method, http.StatusMethodNotAllowed)
		return
	}
	c, err := newCall(w, r, route.parameters)
	if err == nil {
		err = route.serve(a, w, c)
	}
	if err != nil {
		fail(w, err)
	}
}

// answering serves a question that has one answer.
func answering(ask func(context.Context, *query.Client, *call) (answer, error)) func(*api, http.ResponseWriter, *call) error {
	return func(a *api, w http.ResponseWriter, c *call) error {
		client, err := a.client()
		if err != nil {
			return err
		}
		ctx, cancel := c.waiting()
		defer cancel()
		answer, err := ask(ctx, client, c)
		if err == nil {
			answer.send(w, c.request)
		}
		return err
	}
}

func describe(_ *api, w http.ResponseWriter, c *call) error {
	bytesAnswer("application/yaml", 0, specification).send(w, c.request)
	return nil
}

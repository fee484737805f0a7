package httpapi

import (
	"context"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/allowset/allowset/internal/core/onecref"
	"github.com/allowset/allowset/query"
)

const (
	defaultTimeout = 30 * time.Second
	longestTimeout = 5 * time.Minute
)

// call is a request, with the parameters that questions share already read.
type call struct {
	request *http.Request
	values  url.Values
	body    []byte

	target            query.Target
	privileged, fresh bool
	after             query.Position
	timeout           time.Duration
	spelling          onecref.Spelling
}

// newCall refuses a parameter that is unknown, repeated or malformed: passing over one would answer another question.
func newCall(w http.ResponseWriter, r *http.Request, parameters []string) (*call, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, invalid("the query string is malformed (%w): percent-encode each value", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch given := values[name]; {
		case !slices.Contains(parameters, name):
			return nil, invalid("%s has no parameter %q: it takes %q", r.URL.Path, name, parameters)
		case len(given) > 1:
			return nil, invalid("the parameter %s is given twice", name)
		case !utf8.ValidString(given[0]):
			return nil, invalid("the parameter %s is not UTF-8", name)
		}
	}
	c := &call{request: r, values: values, timeout: defaultTimeout}
	switch anonymous, err := c.flag("anonymous"); {
	case err != nil:
		return nil, err
	case anonymous && values.Has("user"):
		return nil, invalid("user and anonymous=true exclude each other: give only one")
	case anonymous:
		values.Set("user", query.Anonymous)
	}
	for _, name := range [...]string{"user", "table", "key"} {
		if slices.Contains(parameters, name) && !values.Has(name) {
			return nil, invalid("%s needs the parameter %s", r.URL.Path, name)
		}
	}
	if c.spelling.UUID, err = c.flag("uuid"); err != nil {
		return nil, err
	}
	for _, name := range [...]string{"user", "key", "from"} {
		if values.Has(name) {
			values.Set(name, c.spelling.Stored(values.Get(name)))
		}
	}
	if err := c.readTarget(); err != nil {
		return nil, err
	}
	if err := c.readWait(); err != nil {
		return nil, err
	}
	if r.Method == http.MethodPost {
		c.body, err = readBody(w, r)
	}
	return c, err
}

func (c *call) readTarget() (err error) {
	c.target = query.Target{User: c.values.Get("user"), Table: c.values.Get("table"), Right: query.Right(c.values.Get("right"))}
	if c.values.Has("right") && c.target.Right == "" {
		return invalid("right is empty: name one, or leave it out for read")
	}
	if c.values.Has("fields") {
		if c.target.Fields = strings.Split(c.values.Get("fields"), ","); slices.Contains(c.target.Fields, "") {
			return invalid("fields has an empty name: list them like a,b, or leave it out for all")
		}
	}
	c.privileged, err = c.flag("privileged")
	return err
}

// list spells keys as the caller asked.
func (c *call) list(name string, keys iter.Seq[string]) keyList {
	return keyList{name, c.spelling.AllShown(keys)}
}

func (c *call) readWait() (err error) {
	if c.values.Has("after") {
		if c.after, err = query.ParsePosition(c.values.Get("after")); err != nil {
			return invalid("after: %w", err)
		}
	}
	if c.values.Has("timeout") {
		if c.timeout, err = time.ParseDuration(c.values.Get("timeout")); err != nil || c.timeout <= 0 || c.timeout > longestTimeout {
			return invalid("timeout is %q: write it like 500ms or 10s, above zero and at most %v", c.values.Get("timeout"), longestTimeout)
		}
	}
	c.fresh, err = c.flag("fresh")
	return err
}

func (c *call) flag(name string) (bool, error) {
	value := c.values.Get(name)
	if c.values.Has(name) && value != "true" && value != "false" {
		return false, invalid("%s is %q: write %[1]s=true or %[1]s=false", name, value)
	}
	return value == "true", nil
}

// inMode returns the request's context, in the mode that it asks for.
func (c *call) inMode() context.Context {
	if c.privileged {
		return query.Privileged(c.request.Context())
	}
	return c.request.Context()
}

// waiting adds to inMode how recent the answer must be, and how long it may take.
func (c *call) waiting() (context.Context, context.CancelFunc) {
	ctx := query.After(c.inMode(), c.after)
	if c.fresh {
		ctx = query.Fresh(ctx)
	}
	return context.WithTimeout(ctx, c.timeout)
}

package httpguard

import (
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"testing"
)

func statusOf(guard func(http.Handler) http.Handler, host, header, value string) int {
	request := httptest.NewRequest(http.MethodGet, "/", nil)
	request.Host = host
	request.Header.Set(header, value)
	response := httptest.NewRecorder()
	guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(response, request)
	return response.Code
}

func TestSite(t *testing.T) {
	guard := func(next http.Handler) http.Handler { return Site([]string{"Access.example"}, http.Error, next) }
	for _, c := range []struct {
		host, origin string
		want         int
	}{
		{"127.0.0.1:8420", "", 200},
		{"[::1]:8420", "http://[::1]:8420", 200},
		{"localhost:8420", "http://localhost:8420", 200},
		{"access.example", "https://access.example", 200},
		{"other.example:8420", "", 403},
		{"localhost.other.example", "", 403},
		{"", "", 403},
		{"127.0.0.1:8420", "http://other.example", 403},
		{"127.0.0.1:8420", "http://127.0.0.1:3000", 403},
		{"127.0.0.1:8420", "null", 403},
	} {
		if got := statusOf(guard, c.host, "Origin", c.origin); got != c.want {
			t.Errorf("Host %q, Origin %q: got %d, want %d", c.host, c.origin, got, c.want)
		}
	}
}

func TestAGetFromAnotherSiteHasNoOrigin(t *testing.T) {
	guard := func(next http.Handler) http.Handler { return Site(nil, http.Error, next) }
	for _, c := range []struct {
		header, value string
		want          int
	}{
		{"Sec-Fetch-Site", "cross-site", 403},
		{"Sec-Fetch-Site", "same-site", 403}, // another port of this host
		{"Sec-Fetch-Site", "same-origin", 200},
		{"Sec-Fetch-Site", "none", 200},
		{"Referer", "http://other.example/page", 403},
		{"Referer", "http://127.0.0.1:3000/", 403},
		{"Referer", "http://127.0.0.1:8420/", 200},
	} {
		if got := statusOf(guard, "127.0.0.1:8420", c.header, c.value); got != c.want {
			t.Errorf("%s: %s: got %d, want %d", c.header, c.value, got, c.want)
		}
	}
}

func TestToken(t *testing.T) {
	guard := func(next http.Handler) http.Handler { return Token("a token", []string{"", "right"}, http.Error, next) }
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	for header, want := range map[string]int{
		"Bearer right":       200,
		"bearer right":       200,
		basic("admin:right"): 200,
		"":                   401,
		"Bearer ":            401,
		"Bearer righ":        401,
		"right":              401,
		basic("right:"):      401,
	} {
		if got := statusOf(guard, "localhost", "Authorization", header); got != want {
			t.Errorf("Authorization %q: got %d, want %d", header, got, want)
		}
	}
}

// Package httpguard decides who may reach the worker's HTTP handlers.
package httpguard

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// Refuse writes a refusal. It is http.Error, unless the guarded handler has a form of its own for errors.
type Refuse func(w http.ResponseWriter, message string, status int)

// Site refuses a request that a page of another site made a browser send. The Host must be an IP address,
// localhost or one of names, since any other name may have been pointed here by its owner. An Origin must be that Host.
func Site(names []string, refuse Refuse, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		host := (&url.URL{Host: r.Host}).Hostname()
		switch {
		case !known(host, names):
			refuse(w, fmt.Sprintf("the host name %q is not this worker's: add it to --http-hosts", host), http.StatusForbidden)
		case !sameOrigin(r):
			refuse(w, "requests from another site's pages are refused", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func known(host string, names []string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	isHost := func(name string) bool { return strings.EqualFold(name, host) }
	return isHost("localhost") || slices.ContainsFunc(names, isHost)
}

// sameOrigin ignores the scheme, which a proxy that ends TLS changes.
func sameOrigin(r *http.Request) bool {
	header := r.Header.Get("Origin")
	if header == "" {
		return true
	}
	origin, err := url.Parse(header)
	return err == nil && strings.EqualFold(origin.Host, r.Host)
}

// Token lets through the requests that carry one of tokens, as a bearer token or, for tools that
// take only a URL, as the password. An empty token matches nothing. The refusal asks for what, such as "the admin token".
func Token(what string, tokens []string, refuse Refuse, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Digests have one length, so the time taken tells nothing of the token's.
		offered := sha256.Sum256([]byte(offeredToken(r)))
		for _, token := range tokens {
			wanted := sha256.Sum256([]byte(token))
			if token != "" && subtle.ConstantTimeCompare(offered[:], wanted[:]) == 1 {
				next.ServeHTTP(w, r)
				return
			}
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="allowset"`)
		refuse(w, "this needs "+what+`, sent as "Authorization: Bearer TOKEN"`, http.StatusUnauthorized)
	})
}

func offeredToken(r *http.Request) string {
	if _, password, ok := r.BasicAuth(); ok {
		return password
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return ""
}

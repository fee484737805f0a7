// Package httpguard decides who may reach the worker's HTTP handlers.
//
// Site stops cross-site request forgery and DNS rebinding, and Token checks a bearer token. They nest:
//
//	httpguard.Site(hosts, http.Error, httpguard.Token("the admin token", []string{token}, http.Error, handler))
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

// Site is SameOrigin that also refuses an unknown Host. That must be an IP address, localhost or one of names,
// since any other name may have been pointed here by its owner, whose pages would then be of the same origin.
func Site(names []string, refuse Refuse, next http.Handler) http.Handler {
	return SameOrigin(refuse, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if host := (&url.URL{Host: r.Host}).Hostname(); !known(host, names) {
			refuse(w, fmt.Sprintf("the host name %q is not this worker's: add it to --http-hosts", host), http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	}))
}

// SameOrigin refuses a request that a page of another origin made a browser send, whatever its method.
// http.CrossOriginProtection would let a GET through.
func SameOrigin(refuse Refuse, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		// Over plain HTTP a page can have a GET sent with no sign of itself. The browser then withholds the response.
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		if !sameOrigin(r) {
			refuse(w, "requests from another site's pages are refused: if you followed a link, type the address instead", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func known(host string, names []string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	isHost := func(name string) bool { return strings.EqualFold(name, host) }
	return isHost("localhost") || slices.ContainsFunc(names, isHost)
}

// sameOrigin reads the three headers in which a browser names the sender. A GET for an image, a script or a link
// has no Origin. Browsers send Sec-Fetch-Site only over HTTPS and to loopback, so elsewhere the Referer must do.
func sameOrigin(r *http.Request) bool {
	// The scheme is ignored, since a proxy that ends TLS changes it.
	absentOrOurs := func(header string) bool {
		sender, err := url.Parse(r.Header.Get(header))
		return r.Header.Get(header) == "" || err == nil && strings.EqualFold(sender.Host, r.Host)
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none": // "none" is an address that the user typed, or a bookmark.
		return absentOrOurs("Origin")
	case "":
		return absentOrOurs("Origin") && absentOrOurs("Referer")
	default:
		return false
	}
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

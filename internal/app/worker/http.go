package worker

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/allowset/allowset/internal/app/console"
	"github.com/allowset/allowset/internal/app/httpapi"
	"github.com/allowset/allowset/internal/app/httpguard"
	"github.com/allowset/allowset/internal/app/monitor"
	"github.com/allowset/allowset/internal/transport/broker"
)

// DefaultHTTP is where the commands put the console unless told otherwise.
const DefaultHTTP = "127.0.0.1:8420"

func (c Config) checkHTTP() error {
	if c.HTTP == "" {
		return nil
	}
	if _, _, err := net.SplitHostPort(c.HTTP); err != nil {
		return fmt.Errorf("--http %q is neither a host and a port, like %s, nor off", c.HTTP, DefaultHTTP)
	}
	if !c.httpOnLoopback() && c.AdminToken == "" {
		return fmt.Errorf("refusing to serve HTTP on %s without credentials: give --admin-token-file, or keep --http on 127.0.0.1", c.HTTP)
	}
	return nil
}

func (c Config) httpOnLoopback() bool {
	host, _, _ := net.SplitHostPort(c.HTTP)
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

// routes is the whole of the worker's HTTP.
func (w *Worker) routes(adminToken string) http.Handler {
	metrics := w.metrics.Handler()
	if !w.config.httpOnLoopback() {
		metrics = w.forReaders(adminToken, http.Error, metrics)
	}
	site := http.NewServeMux()
	site.Handle("/metrics", metrics)
	site.Handle("/debug/pprof/", httpguard.Token("the admin token", []string{adminToken}, http.Error, monitor.Profiles()))
	site.Handle("/", console.New(w.Index, w.metrics.Gatherer(), w.config.Index.PolicyFile, adminToken))

	// Probes come under any host name, and learn only the state.
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", httpguard.SameOrigin(http.Error, http.HandlerFunc(monitor.Health)))
	mux.Handle("GET /readyz", httpguard.SameOrigin(http.Error, monitor.Readiness(w.sources())))
	mux.Handle("/", httpguard.Site(w.config.HTTPHosts, http.Error, site))
	api := w.forReaders(adminToken, httpapi.Refuse, httpapi.New(w.apiClient()))
	mux.Handle(httpapi.Prefix, httpguard.Site(w.config.HTTPHosts, httpapi.Refuse, api))
	return mux
}

// forReaders asks for a reader's or the admin's token, unless the embedded NATS asks for none either, which only
// loopback allows. A server that the worker has joined may ask for credentials, and HTTP must not be a way round them.
func (w *Worker) forReaders(adminToken string, refuse httpguard.Refuse, next http.Handler) http.Handler {
	if w.config.NATS == "" && w.config.AdminToken == "" && len(w.config.Readers) == 0 {
		return next
	}
	tokens := []string{adminToken}
	for _, reader := range w.config.Readers {
		tokens = append(tokens, string(reader.Password))
	}
	return httpguard.Token("a reader's token", tokens, refuse, next)
}

func (w *Worker) serveHTTP() error {
	token, tokenSource, err := w.consoleToken()
	if err != nil {
		return err
	}
	listener, scheme, err := w.listenHTTP()
	if err != nil {
		return err
	}
	w.HTTPURL = scheme + "://" + listener.Addr().String()
	w.ConsoleURL = w.HTTPURL + "/#token=" + url.PathEscape(string(token))
	w.logger.Info("the console is up", "url", w.HTTPURL, "token_from", tokenSource)

	server := &http.Server{
		Handler:           w.routes(string(token)),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(w.logger.Handler(), slog.LevelWarn),
		// Streams and long calls end with the worker.
		BaseContext: func(net.Listener) context.Context { return w.running },
	}
	w.tasks.Go(func() error {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return fmt.Errorf("serving HTTP: %w", err)
		}
		return nil
	})
	w.tasks.Go(func() error {
		<-w.running.Done()
		grace, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		if server.Shutdown(grace) != nil {
			return server.Close()
		}
		return nil
	})
	return nil
}

func (w *Worker) listenHTTP() (listener net.Listener, scheme string, err error) {
	var certificates []tls.Certificate
	if w.config.TLSCert != "" || w.config.TLSKey != "" {
		certificate, err := tls.LoadX509KeyPair(w.config.TLSCert, w.config.TLSKey)
		if err != nil {
			return nil, "", fmt.Errorf("loading --tls-cert and --tls-key for HTTP: %w", err)
		}
		certificates = append(certificates, certificate)
	}
	if listener, err = net.Listen("tcp", w.config.HTTP); err != nil {
		return nil, "", fmt.Errorf("cannot serve HTTP: %w; choose another --http address, or off", err)
	}
	if certificates != nil {
		return tls.NewListener(listener, &tls.Config{Certificates: certificates}), "https", nil
	}
	if !w.config.httpOnLoopback() {
		w.logger.Warn("HTTP listens beyond loopback without TLS, so tokens and keys cross the network in the clear")
	}
	return listener, "http", nil
}

// consoleToken returns the admin token, or else one that only the data directory's owner can read and that outlasts restarts.
func (w *Worker) consoleToken() (token broker.Secret, source string, err error) {
	if w.config.AdminToken != "" {
		return w.config.AdminToken, "--admin-token", nil
	}
	path := filepath.Join(w.config.Index.DataDir, "console-token")
	if token, err = broker.ReadSecret(path); err == nil {
		return token, path, nil
	}
	token = broker.Secret(rand.Text())
	if err := os.WriteFile(path, []byte(token+"\n"), 0o600); err != nil {
		return "", "", fmt.Errorf("saving the console's token: %w", err)
	}
	return token, path, nil
}

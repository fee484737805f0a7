package remote

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// Dial opens a NATS connection that never gives up. A server that is not there yet is no error,
// but one that refuses the credentials or the TLS handshake is. urls is separated by commas.
func Dial(urls string, options ...nats.Option) (*nats.Conn, error) {
	if urls == "" {
		urls = nats.DefaultURL
	}
	servers, err := parseURLs(urls)
	if err != nil {
		return nil, err
	}
	options = append([]nats.Option{
		nats.Name("allowset"),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(50 * time.Millisecond),
		nats.ReconnectJitter(100*time.Millisecond, time.Second),
		nats.ReconnectBufSize(-1), // a request or a heartbeat sent late is worse than none
		nats.PingInterval(2 * time.Second),
		nats.MaxPingsOutstanding(3),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // the default writes to standard error
	}, options...)
	conn, err := nats.Connect(urls, options...)
	if unreachable(err) {
		conn, err = nats.Connect(urls, append(options, nats.RetryOnFailedConnect(true))...)
	}
	if errors.Is(err, nats.ErrAuthorization) {
		return nil, fmt.Errorf("NATS at %s refused the credentials: give a user and its password, or a credentials file: %w", hosts(servers), err)
	} else if err != nil {
		return nil, fmt.Errorf("connecting to NATS at %s: %w", hosts(servers), err)
	}
	return conn, nil
}

func unreachable(err error) bool {
	failed, isNetwork := errors.AsType[*net.OpError](err)
	return errors.Is(err, nats.ErrNoServers) || isNetwork && (failed.Op == "dial" || failed.Timeout())
}

// parseURLs never quotes its input, which may hold a password.
func parseURLs(urls string) ([]*url.URL, error) {
	var servers []*url.URL
	for text := range strings.SplitSeq(urls, ",") {
		if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
			text = "nats://" + text
		}
		server, err := url.Parse(text)
		if err != nil || server.Hostname() == "" || strings.Contains(server.Path+server.RawQuery+server.Fragment, "@") {
			return nil, errors.New("the NATS URL is malformed: write it like nats://127.0.0.1:4222, and percent-encode any password in it")
		}
		servers = append(servers, server)
	}
	return servers, nil
}

func hosts(servers []*url.URL) string {
	names := make([]string, len(servers))
	for i, server := range servers {
		names[i] = server.Host
	}
	return strings.Join(names, ", ")
}

// userName returns the NATS user that a connection signs in as, or "" when it has none.
func userName(conn *nats.Conn, servers []*url.URL) string {
	// A name with no password is a token, and so a secret.
	if _, hasPassword := servers[0].User.Password(); hasPassword {
		return servers[0].User.Username()
	}
	return conn.Opts.User
}

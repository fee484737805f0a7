// Package broker embeds a NATS server, says who may do what on it, and turns credentials into connection options.
//
// Permissions go by the NATS user's name. A reader named billing may publish only under allowset.ask.billing, and
// subscribe only to _INBOX.billing and the feed. So it can neither ask as another reader nor see another's replies.
package broker

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// DefaultListen is where the embedded server listens unless told otherwise.
const DefaultListen = "127.0.0.1:4222"

// Config describes the embedded server.
type Config struct {
	// Name is the deployment's: "allowset" when empty.
	Name string
	// Listen is host:port, and DefaultListen when empty. Port 0 takes a free one.
	Listen string
	// StoreDir is the folder that JetStream asks for. The stream itself is in memory.
	StoreDir string
	// With no Readers and no Admins, anyone who can connect may do anything, and Listen must be on loopback.
	Readers, Admins []Login
	// TLSCert and TLSKey are PEM files. With them, the server takes only TLS.
	TLSCert, TLSKey string
	// Logger is slog.Default when nil.
	Logger *slog.Logger
}

// Server is a running embedded NATS server.
type Server struct {
	nats   *server.Server
	worker Login
}

// Start returns once the server takes connections.
func Start(config Config) (*Server, error) {
	config.Name, config.Listen = cmp.Or(config.Name, wire.DefaultName), cmp.Or(config.Listen, DefaultListen)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	s := &Server{}
	if len(config.Readers)+len(config.Admins) > 0 {
		s.worker = Login{User: "worker-" + rand.Text(), Password: Secret(rand.Text())}
	}
	options, err := config.options(s.worker)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(config.StoreDir, 0o700); err != nil {
		return nil, fmt.Errorf("making the NATS store: %w", err)
	}
	if s.nats, err = server.NewServer(options); err != nil {
		return nil, fmt.Errorf("configuring the embedded NATS: %w", err)
	}
	log := &serverLog{logger: config.Logger, fatal: make(chan string, 1)}
	s.nats.SetLogger(log, false, false)
	s.nats.Start()
	if err := s.awaitReady(log); err != nil {
		s.Close()
		return nil, fmt.Errorf("the embedded NATS cannot start on %s: %w; choose another --listen address, or join a running server with --nats", config.Listen, err)
	}
	if options.Users == nil {
		config.Logger.Warn("no NATS credentials are configured, so any program on this machine may read and administer", "listen", s.nats.Addr().String())
	} else if options.TLSConfig == nil && !onLoopback(options.Host) {
		config.Logger.Warn("NATS listens beyond loopback without TLS, so passwords and keys cross the network in the clear", "listen", s.nats.Addr().String())
	}
	return s, nil
}

func (s *Server) awaitReady(log *serverLog) error {
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		select {
		case cause := <-log.fatal:
			return errors.New(cause)
		default:
			if s.nats.ReadyForConnections(time.Millisecond) {
				return nil
			}
		}
	}
	return errors.New("it was not ready in 30 s")
}

func (c Config) options(worker Login) (*server.Options, error) {
	host, portText, err := net.SplitHostPort(c.Listen)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil {
		return nil, fmt.Errorf("the listen address %q is not a host and a port, like %s", c.Listen, DefaultListen)
	}
	if c.StoreDir == "" {
		return nil, errors.New("the embedded NATS needs a directory for its store")
	}
	options := &server.Options{
		ServerName: c.Name, Host: host, Port: cmp.Or(int(port), server.RANDOM_PORT),
		JetStream: true, StoreDir: c.StoreDir, NoSigs: true,
	}
	if options.Users, err = c.users(worker); err != nil {
		return nil, err
	}
	if options.Users == nil && !onLoopback(host) {
		return nil, fmt.Errorf("refusing to listen on %s without credentials: configure a reader and an admin, or listen on 127.0.0.1", c.Listen)
	}
	if c.TLSCert != "" || c.TLSKey != "" {
		options.TLSConfig, err = server.GenTLSConfig(&server.TLSConfigOpts{CertFile: c.TLSCert, KeyFile: c.TLSKey})
		if err != nil {
			return nil, fmt.Errorf("loading the certificate and key for NATS: %w", err)
		}
	}
	return options, nil
}

func onLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

// URL is where readers connect.
func (s *Server) URL() string { return s.nats.ClientURL() }

// Connect returns the worker's own connection, which stays within the process.
func (s *Server) Connect() (*nats.Conn, error) { return remote.Dial("", s.Options()...) }

// Options are those of Connect.
func (s *Server) Options() []nats.Option {
	return []nats.Option{nats.InProcessServer(s.nats), nats.UserInfo(s.worker.User, string(s.worker.Password))}
}

// Close stops the server.
func (s *Server) Close() {
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}

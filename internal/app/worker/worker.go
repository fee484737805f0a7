// Package worker wires one worker together: the indexer, its NATS service, an embedded NATS server and HTTP.
// The commands, the tests and the benchmarks all start theirs here:
//
//	w, err := worker.Start(worker.Config{Index: indexer.Config{Postgres: url, PolicyFile: "policy.yaml", DataDir: "index"}})
//	...
//	defer w.Close()
//	err = w.AwaitReady(ctx) // Readers can now connect to w.NATSURL.
package worker

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/monitor"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/transport/broker"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query/service"
)

// AdminUser is the embedded NATS server's user whose password is the admin token.
const AdminUser = "admin"

// FreePort is an address for Listen or HTTP that takes any free port on loopback.
const FreePort = "127.0.0.1:0"

// Config describes a worker.
type Config struct {
	Index indexer.Config
	// NATS lists the servers to join, with Credentials. When it is empty, a server is embedded at Listen.
	NATS        string
	Credentials broker.Credentials
	Listen      string
	// Replicas is the number that the stream should have. Zero chooses by what NATS can place.
	Replicas int
	// HTTP is the address of the readers' API, the console, the metrics and the health checks, or empty for none.
	HTTP string
	// HTTPHosts are the names, other than localhost, by which HTTP may be reached.
	HTTPHosts []string
	// AdminToken opens the console, and the embedded NATS to AdminUser. Without it the console's token is kept in the data directory.
	AdminToken broker.Secret
	// Readers sign in to the embedded NATS by name and password, and to HTTP with the password as a token.
	Readers []broker.Login
	// TLSCert and TLSKey are PEM files for the embedded NATS and for HTTP.
	TLSCert, TLSKey string
	Version         string
}

// Worker is a running worker.
type Worker struct {
	Index *indexer.Indexer
	// NATSURL is where readers connect.
	NATSURL string
	// HTTPURL has no path, and ConsoleURL carries the console's token. Both are empty without HTTP.
	HTTPURL, ConsoleURL string

	config  Config
	logger  *slog.Logger
	service *service.Service
	metrics *monitor.Metrics
	// signIn connects to NATS as the worker.
	signIn []nats.Option
	// running ends with the first task to fail, with a teardown, or with Close.
	running context.Context
	stop    context.CancelFunc
	tasks   *errgroup.Group
	// closers undo Start, last first.
	closers []func() error
	close   func() error
}

// Start returns once the worker listens. It builds or opens its index in the background.
func Start(config Config) (*Worker, error) {
	if err := config.checkHTTP(); err != nil {
		return nil, err
	}
	cores.KeepSpare()
	w := &Worker{config: config, logger: cmp.Or(config.Index.Logger, slog.Default())}
	ctx, stop := context.WithCancel(context.Background())
	w.tasks, w.running = errgroup.WithContext(ctx)
	w.stop, w.close = stop, sync.OnceValue(w.shutDown)
	if err := w.start(); err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

func (w *Worker) start() (err error) {
	// This locks the data directory, so it comes before all that writes there.
	if w.Index, err = indexer.Open(w.config.Index); err != nil {
		return err
	}
	w.closers = append(w.closers, w.Index.Close)
	conn, err := w.connect()
	if err != nil {
		return err
	}
	w.closers = append(w.closers, func() error { conn.Close(); return nil })
	w.metrics = monitor.NewMetrics(w.sources())
	w.service, err = service.New(conn, w.Index, w.config.Index, service.Options{
		Version: w.config.Version, Replicas: w.config.Replicas, OnReply: w.metrics.ObserveReply, OnPublish: w.metrics.ObservePublish,
	})
	if err != nil {
		return err
	}
	w.tasks.Go(func() error {
		defer w.stop()
		return w.service.Run(w.running)
	})
	if w.config.HTTP != "" {
		if err := w.serveHTTP(); err != nil {
			return err
		}
	}
	// A teardown ends this task first, with no error, and the service goes on until its reply is out.
	w.tasks.Go(func() error {
		if err := w.Index.Run(w.running); w.running.Err() == nil {
			return err
		}
		return nil
	})
	return nil
}

func (w *Worker) sources() monitor.Sources {
	return monitor.Sources{Status: w.Index.Status, Health: func() service.Health { return w.service.Health() }}
}

func (w *Worker) connect() (*nats.Conn, error) {
	if w.config.NATS != "" {
		return w.join()
	}
	config := broker.Config{
		Name: w.config.Index.Name, Listen: w.config.Listen, StoreDir: filepath.Join(w.config.Index.DataDir, "nats"),
		Readers: w.config.Readers, TLSCert: w.config.TLSCert, TLSKey: w.config.TLSKey, Logger: w.logger,
	}
	if w.config.AdminToken != "" {
		config.Admins = []broker.Login{{User: AdminUser, Password: w.config.AdminToken}}
	}
	server, err := broker.Start(config)
	if err != nil {
		return nil, err
	}
	w.closers = append(w.closers, func() error { server.Close(); return nil })
	w.NATSURL, w.signIn = server.URL(), server.Options()
	w.logger.Info("NATS is embedded", "url", w.NATSURL)
	return server.Connect()
}

func (w *Worker) join() (*nats.Conn, error) {
	options, err := w.config.Credentials.Options()
	if err != nil {
		return nil, err
	}
	conn, err := remote.Dial(w.config.NATS, options...)
	if err != nil {
		return nil, err
	}
	w.NATSURL, w.signIn = w.config.NATS, options
	if conn.IsConnected() {
		w.logger.Info("joined NATS", "address", conn.ConnectedAddr())
	} else {
		w.logger.Warn("NATS does not answer, and the worker keeps trying: start it, check --nats, or leave that out to embed a server")
	}
	return conn, nil
}

// Done is closed when the worker stops: by itself after a refusal or a teardown, or by Close.
func (w *Worker) Done() <-chan struct{} { return w.running.Done() }

// Close stops the worker, and returns the error that had stopped it already, if any. It may be called again.
func (w *Worker) Close() error { return w.close() }

func (w *Worker) shutDown() error {
	w.stop()
	failures := []error{w.tasks.Wait()}
	for _, undo := range slices.Backward(w.closers) {
		failures = append(failures, undo())
	}
	return errors.Join(failures...)
}

// Remote returns the settings of a connection to the worker, as an admin where it has one.
func (w *Worker) Remote() (remote.Config, error) {
	credentials := w.config.Credentials
	if w.config.NATS == "" {
		credentials.TLSCA = cmp.Or(credentials.TLSCA, w.config.TLSCert)
		if w.config.AdminToken != "" {
			credentials.Login = broker.Login{User: AdminUser, Password: w.config.AdminToken}
		}
	}
	options, err := credentials.Options()
	return remote.Config{URL: w.NATSURL, Name: w.config.Index.Name, NATS: options}, err
}

// AwaitReady waits until every table of the deployment answers over NATS. If the worker stops first, it says why.
func (w *Worker) AwaitReady(ctx context.Context) error {
	config, err := w.Remote()
	if err != nil {
		return err
	}
	conn, err := remote.Connect(config)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(w.running, cancel)()
	if _, err = conn.WaitReady(ctx); err != nil && w.running.Err() != nil {
		return cmp.Or(w.tasks.Wait(), errors.New("the worker has stopped"))
	}
	return err
}

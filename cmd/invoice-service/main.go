// Command invoice-service is a small read service over the trading example, to read and to copy from.
//
//	allowset demo
//	invoice-service --postgres URL      # the URL that the demo prints
//	curl -u anna: 'http://127.0.0.1:8430/invoices?sort=amount&limit=3'
//
// It signs nobody in: it believes the user name that a request gives. See docs/readers.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/pflag"

	"github.com/allowset/allowset/query"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	if stop(); err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "invoice-service:", err)
		os.Exit(2)
	}
}

// run prints the service's URL, and serves until ctx ends.
func run(ctx context.Context, args []string, out io.Writer) error {
	flags := pflag.NewFlagSet("invoice-service", pflag.ContinueOnError)
	postgres := flags.String("postgres", "", "the `URL` of the database with the trading example")
	nats := flags.String("nats", "nats://127.0.0.1:4222", "the `URL` of the worker's NATS")
	name := flags.String("name", "allowset", "the worker's `NAME`")
	listen := flags.String("listen", "127.0.0.1:8430", "the `ADDRESS` to serve; whoever reaches it can act as any user")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if *postgres == "" || flags.NArg() > 0 {
		return errors.New("give only flags, and among them --postgres, with the URL that `allowset demo` prints")
	}

	pool, err := pgxpool.New(ctx, *postgres)
	if err != nil {
		return err
	}
	defer pool.Close()
	if _, err := pool.Exec(ctx, "SELECT FROM invoices, counterparties LIMIT 0"); err != nil {
		return fmt.Errorf("looking for the trading example: %w", err)
	}
	client, err := query.Connect(*nats, query.Config{Name: *name, Timeout: 5 * time.Second})
	if err != nil {
		return err
	}
	defer client.Close()
	listener, err := net.Listen("tcp", *listen)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "http://%s\n", listener.Addr())

	server := &http.Server{
		Handler: (&service{pool: pool, access: client}).routes(), ReadHeaderTimeout: 10 * time.Second,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Package lastrun lets `status --wait` tell a worker that is still starting from one that has exited.
//
// A worker that embeds NATS locks a file in the user's cache directory, named after its port, and writes there why it
// exited. The kernel drops the lock however the worker dies. All of this is a hint: where it fails, status only waits longer.
package lastrun

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

const (
	lookEvery = 100 * time.Millisecond
	// graceLooks gives a worker that was started along with status a second to take over its predecessor's file.
	graceLooks = 10
	// memory is how long an exit counts. After that, whatever is awaited on the port is probably something else.
	memory = 5 * time.Minute
)

// ErrExited is the cause with which UntilExited ends its context.
var ErrExited = errors.New("the worker on this machine has exited")

// pathOf returns the file for a port, or nothing if the user has no home.
func pathOf(port string) string {
	home, homeErr := os.UserHomeDir()
	cache, cacheErr := os.UserCacheDir()
	if _, err := os.Stat(home); errors.Join(homeErr, cacheErr, err) != nil || strings.Trim(port, "0123456789") != "" || port == "" || port == "0" {
		return ""
	}
	return filepath.Join(cache, "allowset", "workers", port)
}

// Record runs a worker whose embedded NATS will listen on an address, and keeps its file meanwhile.
func Record(listen string, run func() error) error {
	_, port, _ := net.SplitHostPort(listen)
	path := pathOf(port)
	if path == "" || os.MkdirAll(filepath.Dir(path), 0o700) != nil {
		return run()
	}
	forgetOld(filepath.Dir(path))
	// A status may hold the lock for a moment. Another worker holds it for good, and then the file is about that one.
	ctx, cancel := context.WithTimeout(context.Background(), lookEvery)
	defer cancel()
	lock := flock.New(path)
	defer lock.Close()
	if locked, _ := lock.TryLockContext(ctx, time.Millisecond); !locked {
		return run()
	}
	_ = os.WriteFile(path, nil, 0o600)
	err := run()
	_ = os.WriteFile(path, []byte(cmp.Or(err, errors.New("it was stopped")).Error()), 0o600)
	return err
}

func forgetOld(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); !recent(path) && !running(path) {
			_ = os.Remove(path)
		}
	}
}

func recent(path string) bool {
	info, err := os.Stat(path)
	return err == nil && time.Since(info.ModTime()) < memory
}

func running(path string) bool {
	lock := flock.New(path, flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}

// UntilExited returns a context that ends with ErrExited and the reason, once the worker that listened at a NATS URL
// is known to be gone. That is never known for another machine's, or while anything listens there.
func UntilExited(ctx context.Context, natsURL string) (context.Context, context.CancelFunc) {
	ctx, end := context.WithCancelCause(ctx)
	if !strings.Contains(natsURL, "://") {
		natsURL = "nats://" + natsURL
	}
	if server, err := url.Parse(natsURL); err == nil && !strings.Contains(natsURL, ",") && isLoopback(server.Hostname()) {
		port := cmp.Or(server.Port(), "4222")
		go func() { end(awaitExit(ctx, pathOf(port), net.JoinHostPort(server.Hostname(), port))) }()
	}
	return ctx, func() { end(nil) }
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

func awaitExit(ctx context.Context, path, address string) error {
	seenRunning := false
	for gone := 0; gone < graceLooks; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(lookEvery):
		}
		if running(path) {
			seenRunning, gone = true, 0
		} else if (seenRunning || recent(path)) && !listens(address) {
			gone++
		}
	}
	reason, _ := os.ReadFile(path)
	return fmt.Errorf("%w: %s", ErrExited, cmp.Or(string(reason), "it was killed, or crashed; see its log"))
}

func listens(address string) bool {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	return err == nil && conn.Close() == nil
}

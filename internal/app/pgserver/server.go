// Package pgserver runs a throwaway PostgreSQL on loopback, with logical WAL, for the demo, tests and benchmarks.
package pgserver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Options adjust a server. The zero value suits tests.
type Options struct {
	// Settings override the defaults in postgresql.conf. Among those, fsync is off.
	Settings map[string]string
}

// Server is a running PostgreSQL whose superuser, postgres, needs no password.
// On Unix it is stopped and removed even if this process is killed.
type Server struct {
	bin     string
	home    string
	port    int
	account account
	dismiss func()
}

// Start makes a new cluster in a temporary directory and returns once it accepts connections.
// It uses the binaries in $PGBIN, else installed ones, else downloaded ones.
func Start(ctx context.Context, options Options) (*Server, error) {
	bin, err := findBinaries()
	if err != nil {
		return nil, err
	}
	owner, err := serverAccount()
	if err != nil {
		return nil, err
	}
	home, err := os.MkdirTemp("", "allowset-postgres-")
	if err != nil {
		return nil, err
	}
	s := &Server{bin: bin, home: home, account: owner, dismiss: func() {}}
	if err := s.create(ctx, options); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

func (s *Server) create(ctx context.Context, options Options) error {
	if err := s.account.own(s.home); err != nil {
		return err
	}
	dismiss, err := s.watch()
	if err != nil {
		return err
	}
	s.dismiss = dismiss
	if err := s.run(ctx, "initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale="+locale(), "--no-sync"); err != nil {
		return err
	}
	if err := s.configure(options.Settings); err != nil {
		return err
	}
	// Another process can take the port between our look and the server's bind.
	for attempt := 1; ; attempt++ {
		if s.port, err = freePort(); err != nil {
			return err
		}
		if err = s.Resume(); err == nil || attempt == 3 || !strings.Contains(err.Error(), "could not bind") {
			return err
		}
	}
}

func (s *Server) configure(overrides map[string]string) error {
	settings := map[string]string{
		"listen_addresses":        "127.0.0.1",
		"unix_socket_directories": "",
		"wal_level":               "logical",
		"max_replication_slots":   "40",
		"max_wal_senders":         "40",
		"max_connections":         "200",
		"max_slot_wal_keep_size":  "32GB",
		"fsync":                   "off",
		"timezone":                "UTC",
	}
	maps.Copy(settings, overrides)
	file, err := os.OpenFile(filepath.Join(s.DataDir(), "postgresql.conf"), os.O_APPEND|os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	var lines strings.Builder
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`)
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		fmt.Fprintf(&lines, "%s = '%s'\n", name, quote.Replace(settings[name]))
	}
	_, err = file.WriteString(lines.String())
	return errors.Join(err, file.Close())
}

// freePort looks below the ephemeral range, so that no outgoing connection takes the port during a restart.
func freePort() (port int, err error) {
	for range 100 {
		port = 12000 + rand.IntN(20000)
		var listener net.Listener
		if listener, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, fmt.Errorf("no free port on loopback: %w", err)
}

// Address is the server's host and port.
func (s *Server) Address() string { return "127.0.0.1:" + strconv.Itoa(s.port) }

// URL connects to a database as the superuser. The database "postgres" always exists.
func (s *Server) URL(database string) string {
	return "postgres://postgres@" + s.Address() + "/" + database + "?sslmode=disable"
}

// Bin is the directory of the server's binaries. It need not hold client programs such as psql.
func (s *Server) Bin() string { return s.bin }

// DataDir is the cluster's directory.
func (s *Server) DataDir() string { return filepath.Join(s.home, "data") }

// Log returns the end of the server's log.
func (s *Server) Log() string {
	const tail = 4000
	log, _ := os.ReadFile(filepath.Join(s.home, "log"))
	return string(log[max(0, len(log)-tail):])
}

// Shutdown stops the server cleanly and keeps its data, for Resume.
func (s *Server) Shutdown() error { return s.control("stop", "-m", "fast") }

// Kill stops the server with no checkpoint and keeps its data, so that Resume goes through crash recovery.
func (s *Server) Kill() error { return s.control("stop", "-m", "immediate") }

// Resume starts the server on the same port after Shutdown or Kill.
func (s *Server) Resume() error {
	if err := s.control("start", "-l", filepath.Join(s.home, "log"), "-o", "-p "+strconv.Itoa(s.port)); err != nil {
		return fmt.Errorf("%w\n%s", err, s.Log())
	}
	return nil
}

// Restart is Shutdown, then Resume.
func (s *Server) Restart() error {
	if err := s.Shutdown(); err != nil {
		return err
	}
	return s.Resume()
}

// Crash is Kill, then Resume.
func (s *Server) Crash() error {
	if err := s.Kill(); err != nil {
		return err
	}
	return s.Resume()
}

// Stop ends the server and deletes its data. It may be called again.
func (s *Server) Stop() error {
	var err error
	if _, missing := os.Stat(filepath.Join(s.DataDir(), "postmaster.pid")); missing == nil {
		err = s.Kill()
	}
	s.dismiss()
	return errors.Join(err, os.RemoveAll(s.home))
}

func (s *Server) control(args ...string) error {
	return s.run(context.Background(), "pg_ctl", append(args, "-w", "-t", "120")...)
}

func (s *Server) run(ctx context.Context, program string, args ...string) error {
	// A file, not a pipe: on Windows the server would inherit a pipe and keep us waiting for its end.
	output, err := os.CreateTemp(s.home, "output-")
	if err != nil {
		return err
	}
	defer os.Remove(output.Name())
	defer output.Close()
	command := exec.CommandContext(ctx, filepath.Join(s.bin, program), append([]string{"-D", s.DataDir()}, args...)...)
	command.Dir, command.Stdout, command.Stderr = s.home, output, output
	s.account.apply(command)
	if err := command.Run(); err != nil {
		said, _ := os.ReadFile(output.Name())
		return fmt.Errorf("%s failed%s: %w\n%s", command.Path, s.account.describe(), err, said)
	}
	return nil
}

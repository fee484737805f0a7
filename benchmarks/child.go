package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/worker"
)

// The worker is this program run again, so that it has a process, and a resident size, of its own. So is the bare
// responder. The variable holds the child's settings.
const childVariable = "ALLOWSET_BENCHMARK_CHILD"

type childSettings struct {
	// Responder asks for a bare NATS responder in place of a worker.
	Responder                 bool
	Postgres, NATS, Name, Dir string
	CacheBytes                int64
	// Profile starts the names of the profiles, or is empty.
	Profile string
}

// child is a process that prints its NATS URL, and then runs until its input ends.
type child struct {
	command *exec.Cmd
	input   io.Closer
	natsURL string
}

func startChild(settings childSettings, log io.Writer) (*child, error) {
	self, selfErr := os.Executable()
	encoded, err := json.Marshal(settings)
	if err := errors.Join(selfErr, err); err != nil {
		return nil, err
	}
	command := exec.Command(self)
	command.Env, command.Stderr = append(os.Environ(), childVariable+"="+string(encoded)), log
	input, inputErr := command.StdinPipe()
	output, outputErr := command.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, command.Start()); err != nil {
		return nil, err
	}
	c := &child{command: command, input: input}
	if _, err := fmt.Fscanln(output, &c.natsURL); err != nil {
		return nil, errors.Join(fmt.Errorf("a child process did not start: %w", err), c.stop())
	}
	return c, nil
}

func (c *child) stop() error { return errors.Join(c.input.Close(), c.command.Wait()) }

// serveIfAsked does not return in a child.
func serveIfAsked() {
	encoded := os.Getenv(childVariable)
	if encoded == "" {
		return
	}
	dismissed := make(chan struct{})
	go func() {
		defer close(dismissed)
		_, _ = io.Copy(io.Discard, os.Stdin) // An error ends the input too.
	}()
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})))
	var s childSettings
	err := json.Unmarshal([]byte(encoded), &s)
	if err == nil && s.Responder {
		err = respond(s, dismissed)
	} else if err == nil {
		err = serve(s, dismissed)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "child:", err)
		os.Exit(2)
	}
	os.Exit(0)
}

func serve(s childSettings, dismissed <-chan struct{}) error {
	if s.Profile != "" {
		file, err := os.Create(s.Profile + ".cpu.pprof")
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	w, err := worker.Start(worker.Config{NATS: s.NATS, Listen: worker.FreePort, Index: indexer.Config{
		Postgres: s.Postgres, Name: s.Name, PolicyFile: filepath.Join(s.Dir, "policy.yaml"), DataDir: filepath.Join(s.Dir, "data"),
		CacheBytes: s.CacheBytes,
	}})
	if err != nil {
		return err
	}
	fmt.Println(w.NATSURL)
	select {
	case <-dismissed:
	case <-w.Done():
	}
	if s.Profile != "" {
		err = writeHeapProfile(s.Profile + ".heap.pprof")
	}
	return errors.Join(err, w.Close())
}

func writeHeapProfile(name string) error {
	file, err := os.Create(name)
	if err != nil {
		return err
	}
	return errors.Join(pprof.WriteHeapProfile(file), file.Close())
}

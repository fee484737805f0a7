package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// The worker is this program run again, so that it has a process, and a resident size, of its own.
const workerVariable = "ALLOWSET_BENCHMARK_WORKER"

// patience bounds the wait for one answer, which may take a whole build.
const patience = 10 * time.Minute

type workerSettings struct {
	Postgres, NATS, Name, Dir string
	CacheBytes                int64
	// Profile starts the names of the profiles, or is empty.
	Profile string
}

// serveIfAsked turns this process into the worker, which prints its NATS URL and runs until its input ends.
func serveIfAsked() {
	if os.Getenv(workerVariable) == "" {
		return
	}
	if err := serve(); err != nil {
		fmt.Fprintln(os.Stderr, "worker:", err)
		os.Exit(2)
	}
	os.Exit(0)
}

func serve() (err error) {
	var s workerSettings
	if err := json.NewDecoder(os.Stdin).Decode(&s); err != nil {
		return err
	}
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
		CacheBytes: s.CacheBytes, Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
	}})
	if err != nil {
		return err
	}
	fmt.Println(w.NATSURL)
	ended := make(chan error, 1)
	go func() {
		_, err := io.Copy(io.Discard, os.Stdin)
		ended <- err
	}()
	select {
	case err = <-ended:
	case <-w.Done():
	}
	if s.Profile != "" {
		err = errors.Join(err, writeHeapProfile(s.Profile+".heap.pprof"))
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

// process is a running worker, and a client of it.
type process struct {
	command *exec.Cmd
	input   io.Closer
	natsURL string
	client  *query.Client
	admin   *remote.Conn
}

// ensureWorker starts the worker unless it runs, and returns once it gives a fresh answer.
func (b *bench) ensureWorker(ctx context.Context) error {
	if b.worker == nil {
		if err := b.launch(); err != nil {
			return err
		}
	}
	_, err := b.worker.client.Set(query.Fresh(ctx), invoicesOf(1))
	return err
}

func (b *bench) launch() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.Command(self)
	command.Env, command.Stderr = append(os.Environ(), workerVariable+"=1"), b.progress
	input, inputErr := command.StdinPipe()
	output, outputErr := command.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, command.Start()); err != nil {
		return err
	}
	p := &process{command: command, input: input}
	b.worker = p
	settings := workerSettings{Postgres: b.url, NATS: b.nats, Name: b.name, Dir: b.dir, CacheBytes: b.cacheMiB << 20}
	if b.profile {
		b.launches[b.scenario]++
		settings.Profile = filepath.Join(b.out, fmt.Sprintf("%s-%s-%d", b.workload.name, b.scenario, b.launches[b.scenario]))
	}
	if err := json.NewEncoder(input).Encode(settings); err != nil {
		return err
	}
	if _, err := fmt.Fscanln(bufio.NewReader(output), &p.natsURL); err != nil {
		return fmt.Errorf("the worker did not start: %w", err)
	}
	if p.client, err = b.newClient(); err != nil {
		return err
	}
	p.admin, err = remote.Connect(remote.Config{URL: p.natsURL, Name: b.name})
	return err
}

func (b *bench) newClient() (*query.Client, error) {
	return query.Connect(b.worker.natsURL, query.Config{Name: b.name, Timeout: patience})
}

func (b *bench) stopWorker() error {
	p := b.worker
	if p == nil {
		return nil
	}
	b.worker, b.peakBytes = nil, max(b.peakBytes, p.memory("VmHWM"))
	if p.client != nil {
		p.client.Close()
	}
	if p.admin != nil {
		p.admin.Close()
	}
	return errors.Join(p.input.Close(), p.command.Wait())
}

// discardIndex stops the worker and removes all that it made, so that its next start is a cold one.
func (b *bench) discardIndex(ctx context.Context) error {
	data := filepath.Join(b.dir, "data")
	if _, err := os.Stat(data); err != nil {
		return b.stopWorker()
	}
	if b.worker == nil {
		if err := b.launch(); err != nil {
			return errors.Join(err, b.stopWorker())
		}
	}
	_, err := b.worker.admin.WaitReady(ctx)
	return errors.Join(err, b.worker.admin.Teardown(ctx), b.stopWorker(), os.RemoveAll(data))
}

// memory reads a size from the process's status. It is zero on systems other than Linux.
func (p *process) memory(field string) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid))
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		return 0
	}
	kilobytes, _ := strconv.ParseInt(string(match[1]), 10, 64)
	return kilobytes << 10
}

func (p *process) sizes(ctx context.Context) (access.Sizes, error) {
	workers, err := p.admin.Status(ctx)
	if err != nil {
		return access.Sizes{}, err
	}
	return workers[0].Sizes, nil
}

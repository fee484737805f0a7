//go:build unix

package torture

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/query"
)

// recovery is how long the worker may take to answer again after a fault.
const recovery = 90 * time.Second

var policyWarning = regexp.MustCompile(`(?m)^.*level=WARN msg="\S*policy\.yaml:.*\n`)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// build makes the binary, with the race detector if the tests have it. The build cache makes all but the first call cheap.
func build(t *testing.T, flags ...string) string {
	t.Helper()
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		flags = append(flags, "-race")
	}
	binary := filepath.Join(t.TempDir(), "allowset")
	command := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-ldflags=-w", "-o", binary}, flags, []string{"../../../cmd/allowset"})...)
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return binary
}

// rig is a worker process with a PostgreSQL and a NATS server of its own. Its links to PostgreSQL, and the readers' to NATS, go through proxies.
type rig struct {
	t            *testing.T
	binary, home string
	flags        []string
	db           *pgtest.DB
	nats         *server.Server
	natsPort     int

	postgresLink, readerLink *faultproxy.Proxy

	worker *exec.Cmd
	exited chan struct{}
}

func newRig(t *testing.T, binary string, settings map[string]string, flags ...string) *rig {
	r := &rig{t: t, binary: binary, home: t.TempDir(), flags: flags, db: pgtest.Private(t, settings), natsPort: steadyPort(t)}
	must(t, r.startNATS())
	t.Cleanup(r.stopNATS)
	r.postgresLink = faultproxy.New(t, r.db.Server.Address())
	r.readerLink = faultproxy.New(t, r.natsAddress())
	t.Cleanup(func() {
		r.signal(syscall.SIGKILL)
		log := r.log()
		if race := strings.Index(log, "WARNING: DATA RACE"); race >= 0 {
			t.Errorf("%.6000s", log[race:])
		} else if t.Failed() {
			// The random policies' warnings would crowd the rest out.
			log = policyWarning.ReplaceAllString(log, "")
			t.Log("the worker's log ends:\n" + log[max(0, len(log)-6000):])
		}
	})
	return r
}

// steadyPort is below the ephemeral range, so that no outgoing connection takes it during a restart.
func steadyPort(t *testing.T) int {
	for range 100 {
		port := 12000 + rand.IntN(20000)
		if listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			listener.Close()
			return port
		}
	}
	t.Fatal("no free port")
	return 0
}

func (r *rig) path(name string) string { return filepath.Join(r.home, name) }
func (r *rig) natsAddress() string     { return "127.0.0.1:" + strconv.Itoa(r.natsPort) }

func (r *rig) log() string {
	log, _ := os.ReadFile(r.path("log"))
	return string(log)
}

func (r *rig) writePolicy(text string) error {
	return os.WriteFile(r.path("policy.yaml"), []byte(text), 0o600)
}

func (r *rig) startNATS() (err error) {
	r.nats, err = server.NewServer(&server.Options{Host: "127.0.0.1", Port: r.natsPort, JetStream: true, StoreDir: r.path("nats"), NoSigs: true, NoLog: true})
	if err != nil {
		return err
	}
	r.nats.Start()
	if !r.nats.ReadyForConnections(recovery) {
		return errors.New("NATS did not start")
	}
	return nil
}

func (r *rig) stopNATS() {
	r.nats.Shutdown()
	r.nats.WaitForShutdown()
}

func (r *rig) start() error {
	log, err := os.OpenFile(r.path("log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	url := strings.Replace(r.db.URL, r.db.Server.Address(), r.postgresLink.Address(), 1)
	worker := exec.Command(r.binary, append([]string{"serve", "--postgres", url, "--policy", r.path("policy.yaml"), "--data", r.path("data"),
		"--nats", "nats://" + r.natsAddress(), "--http", "off"}, r.flags...)...)
	worker.Stdout, worker.Stderr = log, log
	if err := worker.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	r.worker, r.exited = worker, exited
	go func() {
		_ = worker.Wait()
		close(exited)
	}()
	return nil
}

// signal returns once the worker has exited.
func (r *rig) signal(signal syscall.Signal) {
	if r.worker != nil {
		_ = r.worker.Process.Signal(signal) // It may have gone already.
		<-r.exited
	}
}

func (r *rig) running() bool {
	select {
	case <-r.exited:
		return false
	default:
		return true
	}
}

// command runs the binary against the worker, and returns its standard output.
func (r *rig) command(args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*recovery)
	defer cancel()
	var complaints bytes.Buffer
	command := exec.CommandContext(ctx, r.binary, append(args, "--nats", "nats://"+r.natsAddress())...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		err = fmt.Errorf("allowset %s: %w: %s", strings.Join(args, " "), err, &complaints)
	}
	return output, err
}

// ready waits until the worker answers, and returns its status.
func (r *rig) ready() (access.Status, error) {
	output, err := r.command("status", "--json", "--wait", recovery.String())
	if err != nil {
		return access.Status{}, err
	}
	var result struct{ Workers []access.Status }
	if err := json.Unmarshal(output, &result); err != nil || len(result.Workers) != 1 || result.Workers[0].State != access.Ready {
		return access.Status{}, errors.Join(err, fmt.Errorf("status printed %s", output))
	}
	return result.Workers[0], nil
}

func (r *rig) connect(config query.Config) *query.Client {
	client, err := query.Connect("nats://"+r.readerLink.Address(), config)
	must(r.t, err)
	r.t.Cleanup(client.Close)
	return client
}

// eventually repeats an attempt until it reports success, for states that nothing announces.
func eventually(attempt func() bool) bool {
	for deadline := time.Now().Add(recovery); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if attempt() {
			return true
		}
	}
	return false
}

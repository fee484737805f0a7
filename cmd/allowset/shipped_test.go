//go:build unix

package main

import (
	"flag"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const repository = "../.."

func natsServer() {
	options, err := server.ConfigureOptions(flag.NewFlagSet("nats-server", flag.ExitOnError), os.Args[1:], nil, nil, nil)
	if err != nil {
		server.PrintAndDie(err.Error())
	}
	s, err := server.NewServer(options)
	if err != nil {
		server.PrintAndDie(err.Error())
	}
	s.Start()
	s.WaitForShutdown()
}

func readShipped(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// TestComposeSettings runs the compose file's services as processes, with only their addresses and paths changed.
func TestComposeSettings(t *testing.T) {
	var compose struct {
		Services map[string]struct {
			Command     []string
			Environment map[string]string
		}
	}
	if err := yaml.Unmarshal([]byte(readShipped(t, "docker-compose.yml")), &compose); err != nil {
		t.Fatal(err)
	}
	settings := map[string]string{}
	for _, word := range compose.Services["postgres"].Command {
		if name, value, ok := strings.Cut(word, "="); ok {
			settings[name] = value
		}
	}
	db := pgtest.Private(t, settings)
	db.Exec(readShipped(t, "configs/trading/schema.sql"))

	bin, natsAddress := linkPrograms(t), freeAddress(t)
	_, natsPort, _ := net.SplitHostPort(natsAddress)
	consoles := map[string]string{"worker": freeAddress(t), "standby": freeAddress(t)}
	within := func(service, program string, args ...string) *exec.Cmd {
		local := strings.NewReplacer("postgres://postgres@postgres:5432/trading", db.URL, "nats:4222", natsAddress,
			"4222", natsPort, "8222", "-1", "0.0.0.0:8420", consoles[service], "/data", filepath.Join(bin, "stream"),
			"/etc/allowset", repository+"/configs/trading", "/var/lib/allowset", filepath.Join(bin, service))
		cmd := exec.Command(filepath.Join(bin, program))
		for _, arg := range args {
			cmd.Args = append(cmd.Args, local.Replace(arg))
		}
		cmd.Env, cmd.Stderr = []string{"GORACE=atexit_sleep_ms=0"}, t.Output()
		for name, value := range compose.Services[service].Environment {
			cmd.Env = append(cmd.Env, name+"="+local.Replace(value))
		}
		return cmd
	}
	expect := func(want string, args ...string) {
		t.Helper()
		if got, err := within("worker", "allowset", args...).Output(); err != nil || !strings.Contains(string(got), want) {
			t.Fatalf("%s: got %q, %v; want %q", args, got, err, want)
		}
	}

	startProcess(t, within("nats", "nats-server", append(compose.Services["nats"].Command, "--addr", "127.0.0.1")...))
	leader := startProcess(t, within("worker", "allowset", "serve"))
	expect("the leader", "status", "--wait", "60s")
	response, err := http.Get("http://" + consoles["worker"] + "/readyz")
	if err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("the health check: got %v, %v", response, err)
	}
	expect("104\n106\n", "ids", "anna", "invoices")

	startProcess(t, within("standby", "allowset", "serve"))
	if err := leader.Process.Signal(os.Interrupt); err != nil || leader.Wait() != nil {
		t.Fatalf("stopping the leader: %v, %v", err, leader.ProcessState)
	}
	db.Exec("DELETE FROM warehouse_grants WHERE group_id = 1 AND warehouse = 11")
	expect("104\n110\n", "ids", "anna", "invoices", "--fresh", "--timeout", "60s")
	expect("allowset_standby, the leader", "status", "--wait", "60s")
}

func TestSampleConfigIsRightWithEveryLineOn(t *testing.T) {
	dir := t.TempDir()
	text := regexp.MustCompile(`(?m)^#([a-z])`).ReplaceAllString(readShipped(t, "configs/allowset.yaml"), "$1")
	for name, content := range map[string]string{"allowset.yaml": text, "postgres-url": "postgres://db/shop", "admin-token": "a", "nats-password": "b"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	root := rootCommand()
	serve, _, _ := root.Find([]string{"serve"})
	serve.RunE = func(*cobra.Command, []string) error { return nil }
	root.SetArgs([]string{"serve", "--config", filepath.Join(dir, "allowset.yaml")})
	if err := root.Execute(); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"name", "cache", "max-staleness", "verify-every", "listen", "http", "log-format", "log-level"} {
		if flag := serve.Flag(name); !flag.Changed || flag.Value.String() != flag.DefValue {
			t.Errorf("the sample shows %s as %s, and the default is %s", name, flag.Value, flag.DefValue)
		}
	}
}

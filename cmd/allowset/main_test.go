//go:build unix

package main

import (
	"errors"
	"flag"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/allowset/allowset/internal/testkit/pgtest"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the files that the scenarios compare output with")

// programs are what the test binary becomes when it is run through a link of their name.
var programs = map[string]func(){"allowset": main, "nats-server": natsServer}

func TestMain(m *testing.M) {
	if program := programs[filepath.Base(os.Args[0])]; program != nil {
		program()
		return
	}
	pgtest.Main(m)
}

// linkPrograms returns a directory that holds the programs.
func linkPrograms(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for name := range programs {
		self, err := os.Executable()
		if err == nil {
			err = os.Symlink(self, filepath.Join(dir, name))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func freeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// TestScenarios plays testdata/*.txtar. Each has a database of its own at $PG, and a free address $LISTEN that
// the commands ask. Beside testscript's own commands there are:
//
//	exits STATUS ARGS...    run allowset, and expect this status
//	sql TEXT | sql < FILE   run SQL, print its rows, and set $LSN
//	spawn NAME ARGS...      start allowset, with its output in NAME.out and NAME.err
//	serve ARGS...           spawn a worker named serve on policy.yaml, and wait until it answers
//	signal NAME SIGNAL      send HUP, TERM or KILL to a spawned process
//	reap NAME STATUS        wait for it to exit with this status
//	await FILE REGEXP       wait until a file matches
//	unpack ARCHIVE          extract a txtar archive, named from the repository's root
func TestScenarios(t *testing.T) {
	bin := linkPrograms(t)
	testscript.Run(t, testscript.Params{
		Dir:           "testdata",
		UpdateScripts: *rewrite,
		Setup: func(env *testscript.Env) error {
			t := env.T().(testing.TB)
			s := &scenario{bin: bin, db: pgtest.New(t), processes: map[string]*exec.Cmd{}}
			listen := freeAddress(t)
			env.Values[scenarioKey{}] = s
			env.Vars = append(env.Vars, "PATH="+bin+":"+os.Getenv("PATH"), "PGBIN="+os.Getenv("PGBIN"), "GORACE=atexit_sleep_ms=0",
				"HOME="+env.WorkDir, "PG="+s.db.URL, "LISTEN="+listen, "ALLOWSET_NATS=nats://"+listen, "ALLOWSET_NAME="+s.db.Name)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": step((*scenario).exits), "sql": step((*scenario).sql), "spawn": step((*scenario).spawn), "serve": step((*scenario).serve),
			"signal": step((*scenario).signal), "reap": step((*scenario).reap), "await": step((*scenario).await),
			"unpack": step((*scenario).unpack),
		},
	})
}

type scenarioKey struct{}

type scenario struct {
	bin       string
	db        *pgtest.DB
	processes map[string]*exec.Cmd
}

func step(do func(*scenario, *testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot be negated")
		}
		do(ts.Value(scenarioKey{}).(*scenario), ts, args)
	}
}

func expectStatus(ts *testscript.TestScript, err error, want string) {
	got := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != want {
		ts.Fatalf("the exit status is %d, want %s", got, want)
	}
}

func (*scenario) exits(ts *testscript.TestScript, args []string) {
	expectStatus(ts, ts.Exec("allowset", args[1:]...), args[0])
}

func (s *scenario) sql(ts *testscript.TestScript, args []string) {
	text := args[0]
	if text == "<" {
		text = ts.ReadFile(args[1])
	}
	rows, err := s.db.Query(text)
	ts.Check(err)
	out := ts.Stdout()
	for _, row := range rows {
		_, err := out.Write([]byte(row[0] + "\n"))
		ts.Check(err)
	}
	ts.Setenv("LSN", s.db.Position().String())
}

func (s *scenario) spawn(ts *testscript.TestScript, args []string) {
	name := args[0]
	cmd := exec.Command(filepath.Join(s.bin, "allowset"), args[1:]...)
	cmd.Dir = ts.MkAbs(".")
	for _, variable := range []string{"PATH", "HOME", "PGBIN", "GORACE", "ALLOWSET_NATS", "ALLOWSET_NAME"} {
		cmd.Env = append(cmd.Env, variable+"="+ts.Getenv(variable))
	}
	create := func(path string) *os.File {
		file, err := os.Create(ts.MkAbs(path))
		ts.Check(err)
		ts.Defer(func() { file.Close() })
		return file
	}
	cmd.Stdout, cmd.Stderr = create(name+".out"), create(name+".err")
	ts.Check(cmd.Start())
	s.processes[name] = cmd
	ts.Defer(func() {
		if cmd.ProcessState == nil {
			_ = cmd.Process.Kill()
			_ = cmd.Wait()
		}
	})
}

func (s *scenario) serve(ts *testscript.TestScript, args []string) {
	s.spawn(ts, append([]string{"serve", "serve", "--postgres", s.db.URL, "--policy", "policy.yaml", "--data", "data",
		"--nats", "", "--listen", ts.Getenv("LISTEN"), "--http", "off"}, args...))
	s.await(ts, []string{"serve.err", "NATS is embedded"})
	if err := ts.Exec("allowset", "status", "--wait", "60s"); err != nil {
		ts.Fatalf("the worker does not answer: %v\n%s", err, ts.ReadFile("serve.err"))
	}
}

func (s *scenario) signal(ts *testscript.TestScript, args []string) {
	ts.Check(s.processes[args[0]].Process.Signal(map[string]syscall.Signal{"HUP": syscall.SIGHUP, "TERM": syscall.SIGTERM, "KILL": syscall.SIGKILL}[args[1]]))
}

func (s *scenario) reap(ts *testscript.TestScript, args []string) {
	process := s.processes[args[0]]
	defer time.AfterFunc(time.Minute, func() { _ = process.Process.Kill() }).Stop()
	err := process.Wait()
	ts.Logf("%s", ts.ReadFile(args[0]+".err"))
	expectStatus(ts, err, args[1])
}

func (*scenario) unpack(ts *testscript.TestScript, args []string) {
	archive, err := txtar.ParseFile(filepath.Join(repository, args[0]))
	ts.Check(err)
	ts.Check(txtar.Write(archive, ts.MkAbs(".")))
}

func (*scenario) await(ts *testscript.TestScript, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[1])
	for deadline := time.Now().Add(time.Minute); !pattern.MatchString(ts.ReadFile(args[0])); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			ts.Fatalf("%s never matched %s:\n%s", args[0], args[1], ts.ReadFile(args[0]))
		}
	}
}

//go:build unix

package pgserver_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/app/pgserver"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestDataAndSettingsSurviveRestartAndCrash(t *testing.T) {
	db := pgtest.Private(t, map[string]string{"cluster_name": "it's mine"})
	db.Exec(`CREATE TABLE kept AS SELECT 7 AS n; CREATE UNLOGGED TABLE lost AS SELECT 7 AS n`)
	const state = `SELECT concat_ws('|', (TABLE kept), (TABLE lost), current_setting('cluster_name'), current_setting('wal_level'))`
	for _, step := range []struct {
		fault func() error
		want  string
	}{{db.Server.Restart, "7|7|it's mine|logical"}, {db.Server.Crash, "7|it's mine|logical"}} {
		if err := step.fault(); err != nil {
			t.Fatal(err)
		}
		if got := db.Value(state); got != step.want {
			t.Errorf("got %q, want %q", got, step.want)
		}
	}
}

func TestSlotsGoWithTheirTest(t *testing.T) {
	t.Run("owner", func(t *testing.T) {
		db := pgtest.New(t)
		db.Exec(`SELECT pg_create_logical_replication_slot($1, 'pgoutput')`, db.Name)
	})
	if left := pgtest.New(t).Strings(`SELECT slot_name FROM pg_replication_slots`); len(left) > 0 {
		t.Errorf("slots left: %v", left)
	}
}

func TestWrongPGBINSaysWhatToInstall(t *testing.T) {
	t.Setenv("PGBIN", t.TempDir())
	if _, err := pgserver.Start(t.Context(), pgserver.Options{}); err == nil || !strings.Contains(err.Error(), "apt install postgresql") {
		t.Errorf("got %v", err)
	}
}

func TestKilledOwnerLeavesNoServer(t *testing.T) {
	if os.Getenv("PGSERVER_OWNER") != "" {
		server := pgtest.Private(t, nil).Server
		fmt.Println(server.Address(), server.DataDir())
		_, _ = io.ReadAll(os.Stdin)
		return
	}
	owner := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	owner.Env = append(os.Environ(), "PGSERVER_OWNER=1")
	stdin, _ := owner.StdinPipe()
	defer stdin.Close()
	stdout, _ := owner.StdoutPipe()
	if err := owner.Start(); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	address, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
	if _, err := os.Stat(dir); err != nil {
		t.Errorf("the owner printed %q: %v", line, err)
	}
	_ = owner.Process.Kill()
	_ = owner.Wait()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(dir); err != nil {
			break
		}
		if time.Now().After(deadline) {
			t.Fatal("the data directory stays")
		}
	}
	if conn, err := net.Dial("tcp", address); err == nil {
		conn.Close()
		t.Error("the server still listens")
	}
}

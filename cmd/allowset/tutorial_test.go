//go:build unix && extras

package main

import (
	"bufio"
	"errors"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// transcriptStep is a command of a page, and the output that the page shows for it.
type transcriptStep struct{ command, output string }

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	hereDocument = regexp.MustCompile(`<<'(\w+)'`)
)

// readTranscript returns the steps of a page's console blocks. A command starts with "$ ", and includes its here-document.
func readTranscript(page string) (steps []transcriptStep) {
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		delimiter := ""
		for line := range strings.Lines(block[1]) {
			command, isCommand := strings.CutPrefix(line, "$ ")
			switch {
			case delimiter != "":
				if steps[len(steps)-1].command += line; line == delimiter {
					delimiter = ""
				}
			case isCommand:
				steps = append(steps, transcriptStep{command: command})
				if match := hereDocument.FindStringSubmatch(command); match != nil {
					delimiter = match[1] + "\n"
				}
			default:
				steps[len(steps)-1].output += line
			}
		}
	}
	return steps
}

// matches ignores the amount of white space. "..." stands for any text, and on a line of its own for any lines.
func (s transcriptStep) matches(got string) bool {
	pattern := `\A\s*`
	for line := range strings.Lines(s.output) {
		if words := strings.Fields(regexp.QuoteMeta(line)); strings.TrimSpace(line) == "..." {
			pattern += `(?s:.*)`
		} else {
			pattern += strings.ReplaceAll(strings.Join(words, ` +`), `\.\.\.`, `.*`) + `\s*`
		}
	}
	return regexp.MustCompile(pattern + `\z`).MatchString(got)
}

// TestPagesRunAsWritten types each page's commands into one shell, with psql and a server of its own.
// Only the worker's ports differ from a reader's.
func TestPagesRunAsWritten(t *testing.T) {
	for _, page := range []string{"README.md", "docs/tutorial.md"} {
		t.Run(page, func(t *testing.T) {
			const separator = "-- end of step --"
			steps := readTranscript(readShipped(t, page))
			script := `allowset() {
				if [ "$1" = serve ]; then command allowset "$@" --listen "$LISTEN" --http 127.0.0.1:0; else ALLOWSET_NATS=nats://$LISTEN command allowset "$@"; fi
			}` + "\n"
			for _, step := range steps {
				script += step.command + "echo '" + separator + "'\n"
			}
			host, port, _ := net.SplitHostPort(pgtest.Private(t, nil).Server.Address())
			shell := exec.CommandContext(t.Context(), "bash", "-c", script)
			shell.Dir, shell.SysProcAttr = t.TempDir(), &syscall.SysProcAttr{Setpgid: true}
			shell.Env = []string{
				"PATH=" + linkPrograms(t) + ":" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "GORACE=atexit_sleep_ms=0", "LISTEN=" + freeAddress(t),
				"PGHOST=" + host, "PGPORT=" + port, "PGUSER=postgres",
			}
			// A failed step may leave the worker running, and the shell waiting for it.
			shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
			pipe, err := shell.StdoutPipe()
			shell.Stderr = shell.Stdout
			if err := errors.Join(err, shell.Start()); err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = shell.Wait() })
			lines := bufio.NewScanner(pipe)
			for _, step := range steps {
				got := ""
				for lines.Scan() && lines.Text() != separator {
					got += lines.Text() + "\n"
				}
				if lines.Text() != separator || !step.matches(got) {
					t.Fatalf("$ %sprinted:\n%s\nand the page shows:\n%s", step.command, got, step.output)
				}
			}
			if len(steps) == 0 {
				t.Error("the page has no commands")
			}
		})
	}
}

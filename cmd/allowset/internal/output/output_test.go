package output

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
)

const steering = "a\x1b[2J\u009b\u202eb"

func written(terminal bool, write func(*Printer) error) (string, error) {
	var text strings.Builder
	printer := New(&text, false)
	printer.terminal = terminal
	err := write(printer)
	return text.String(), err
}

func TestKeys(t *testing.T) {
	for _, c := range []struct {
		terminal bool
		keys     []string
		want     string
		refused  bool
	}{
		{keys: []string{steering, " Иван *", `\x8a01`}, want: steering + "\n Иван *\n\\x8a01\n"},
		{keys: []string{"1", "2\n3"}, refused: true},
		{terminal: true, keys: []string{steering, "2\n3", `\x8a01`}, want: `"a\x1b[2J\u009b\u202eb"` + "\n" + `"2\n3"` + "\n\\x8a01\n"},
	} {
		got, err := written(c.terminal, func(p *Printer) error { return p.Keys(slices.Values(c.keys)) })
		if got != c.want || (err != nil) != c.refused {
			t.Errorf("%q on terminal=%t: got %q, %v; want %q", c.keys, c.terminal, got, err, c.want)
		}
	}
}

func TestJSONIsInertAndExact(t *testing.T) {
	text, err := written(false, func(p *Printer) error { return p.JSON(steering) })
	if want := `"a\u001b[2J\u009b\u202eb"` + "\n"; err != nil || text != want {
		t.Fatalf("got %q, %v; want %q", text, err, want)
	}
	var back string
	if err := json.Unmarshal([]byte(text), &back); err != nil || back != steering {
		t.Errorf("read back as %q, %v", back, err)
	}
}

func TestBinaryStaysOffTerminals(t *testing.T) {
	if text, err := written(true, func(p *Printer) error { return p.Binary([]byte{0x1b}) }); err == nil || text != "" {
		t.Errorf("got %q, %v", text, err)
	}
}

func TestProgress(t *testing.T) {
	var text strings.Builder
	progress := NewProgress(&text)
	report := access.Progress{Task: "build", Phase: access.Copying, Done: 1000, Total: 4000}
	progress.Report(report)
	progress.shown = progress.shown.Add(-quietSpell)
	progress.Report(report)
	progress.Report(report)
	if want := "build: copying 1,000 of 4,000\n"; text.String() != want {
		t.Errorf("in a log: got %q, want %q", text.String(), want)
	}

	text.Reset()
	progress.terminal = true
	progress.Report(report)
	progress.Close()
	if !strings.Contains(text.String(), "25%") || !strings.HasSuffix(text.String(), "\r") {
		t.Errorf("on a terminal: got %q, want a bar at 25%% that is then cleared", text.String())
	}
}

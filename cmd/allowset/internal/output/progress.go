package output

import (
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"

	"github.com/allowset/allowset/internal/core/access"
)

// quietSpell is how long a log goes without a line of progress. Shorter work leaves none.
const quietSpell = 2 * time.Second

// Progress shows long work: as a bar on a terminal, and as an occasional line anywhere else.
// As an io.Writer it puts other lines, such as the log's, above the bar.
type Progress struct {
	w        io.Writer
	terminal bool
	// line shows a report where there is no bar.
	line func(access.Progress)

	mu sync.Mutex
	// last is the latest report, and has no Task between pieces of work.
	last  access.Progress
	shown time.Time
	bar   *progressbar.ProgressBar
}

// NewProgress returns a Progress on w.
func NewProgress(w io.Writer) *Progress {
	return &Progress{w: w, terminal: IsTerminal(w), line: func(report access.Progress) { fmt.Fprintln(w, Describe(report)) }}
}

// Logger returns a structured log that shares the screen with the bar, and takes over the occasional lines.
func (p *Progress) Logger(format, level string) (*slog.Logger, error) {
	var least slog.Level
	if least.UnmarshalText([]byte(level)) != nil {
		return nil, fmt.Errorf("--log-level takes debug, info, warn or error, not %q", level)
	}
	var logger *slog.Logger
	switch options := (&slog.HandlerOptions{Level: least}); format {
	case "text":
		logger = slog.New(slog.NewTextHandler(p, options))
	case "json":
		logger = slog.New(slog.NewJSONHandler(p, options))
	default:
		return nil, fmt.Errorf("--log-format takes text or json, not %q", format)
	}
	p.line = func(report access.Progress) {
		logger.Info("progress", "task", report.Task, "phase", report.Phase, "done", report.Done, "total", report.Total)
	}
	return logger, nil
}

// Describe puts a report in a few words.
func Describe(report access.Progress) string {
	words := fmt.Sprintf("%s: %s", report.Task, report.Phase)
	if report.Table != "" {
		words += " " + report.Table + ","
	}
	if report.Done > 0 || report.Total > 0 {
		words += " " + humanize.Comma(report.Done)
	}
	if report.Total > 0 {
		words += " of " + humanize.Comma(report.Total)
	}
	return words
}

// Report shows how far the work has come.
func (p *Progress) Report(report access.Progress) {
	if p.advance(report) {
		p.line(report)
	}
}

// advance moves the bar, or reports whether a line is due.
func (p *Progress) advance(report access.Progress) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last.Task == "" {
		p.shown = time.Now()
	}
	if report.Phase != p.last.Phase || (report.Total == 0) != (p.last.Total == 0) {
		p.removeBar()
	}
	p.last = report
	switch {
	case report.Phase == access.Finished:
		p.last = access.Progress{}
	case p.terminal:
		p.draw(report)
	case time.Since(p.shown) >= quietSpell:
		p.shown = time.Now()
		return true
	}
	return false
}

// Close takes the bar off the screen.
func (p *Progress) Close() { p.Report(access.Progress{Phase: access.Finished}) }

func (p *Progress) Write(line []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.removeBar()
	return p.w.Write(line)
}

func (p *Progress) draw(report access.Progress) {
	// A full bar would end itself, though a total that is an estimate may still grow.
	total := max(report.Total, report.Done+1)
	if report.Total == 0 {
		total = -1
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.w),
			progressbar.OptionSetDescription(fmt.Sprintf("%s: %s", report.Task, report.Phase)),
			progressbar.OptionSetWidth(24),
			progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionSetSpinnerChangeInterval(0),
		)
	} else if total != p.bar.GetMax64() && total > 0 {
		p.bar.ChangeMax64(total)
	}
	_ = p.bar.Set64(report.Done)
}

func (p *Progress) removeBar() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}

//go:build extras

package console_test

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/allowset/allowset/configs"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/query"
)

var screenshots = flag.String("screenshots", "", "save a picture of each page in this directory")

func TestMain(m *testing.M) { pgtest.Main(m) }

// A tab is a page of headless Chromium, which must be on PATH.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WindowSize(1280, 900),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(time.Minute))
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return tab{t, ctx}
}

func do[Result any](b tab, action chromedp.Action[Result]) Result {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, action)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func (b tab) visit(address string) {
	b.t.Helper()
	do(b, chromedp.Evaluate[string]("location.href = "+strconv.Quote(address)))
}

func (b tab) text(selector string) string {
	b.t.Helper()
	return do(b, chromedp.Evaluate[string]("document.querySelector("+strconv.Quote(selector)+")?.innerText ?? ''"))
}

func (b tab) shows(selector, text string) bool {
	b.t.Helper()
	return strings.Contains(b.text(selector), text)
}

// search types into the search box, which it reaches by its key, and waits for a match.
func (b tab) search(text, match string) {
	b.t.Helper()
	// chromedp types the slash even though the page has taken that key.
	do(b, chromedp.KeyEvent("/"+kb.Backspace+text))
	b.see("#matches", match)
}

// fitsAPhone checks that a narrow screen need not scroll sideways.
func (b tab) fitsAPhone(name string) {
	b.t.Helper()
	const width = 360
	do(b, chromedp.EmulateViewport(width, 800))
	if got := do(b, chromedp.Evaluate[int]("document.documentElement.scrollWidth")); got > width {
		b.t.Errorf("the page %s is %d pixels wide on a screen of %d", name, got, width)
	}
	b.picture(name + "-narrow")
	do(b, chromedp.EmulateViewport(1280, 800))
}

// see waits until an element shows a text.
func (b tab) see(selector, text string) {
	b.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if b.shows(selector, text) {
			return
		}
	}
	b.t.Fatalf("%s never showed %q, only:\n%s", selector, text, b.text(selector))
}

// enter uses the keyboard: the test never uses the mouse.
func (b tab) enter(selector, text string) {
	b.t.Helper()
	do(b, chromedp.Steps(chromedp.Focus(chromedp.CSS(selector)), chromedp.KeyEvent(text+kb.Enter)))
}

func (b tab) setCandidate(text string) {
	b.t.Helper()
	do(b, chromedp.Evaluate[bool](`{
		const area = document.querySelector('[aria-label="Candidate policy"]');
		area.value = `+strconv.Quote(text)+`;
		area.dispatchEvent(new Event('input'));
	}`))
}

func (b tab) picture(name string) {
	b.t.Helper()
	if *screenshots == "" {
		return
	}
	png := do(b, chromedp.FullScreenshot(100))
	if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o644); err != nil {
		b.t.Fatal(err)
	}
}

func TestConsole(t *testing.T) {
	example, err := configs.Load("trading")
	if err != nil {
		t.Fatal(err)
	}
	policy := string(example.Policy)
	db := pgtest.New(t)
	db.Exec(example.Schema)
	config := workertest.Config(t, db, policy)
	w := workertest.Start(t, config)
	b := openTab(t)

	do(b, chromedp.Navigate(w.HTTPURL))
	b.enter("#token", "wrong")
	b.see("main", "refused that token")
	b.visit(w.ConsoleURL)
	b.see("#state", "ready")
	b.see("#tables", "\t24\tcaught up")
	b.see("#lag", "caught up")
	if address := do(b, chromedp.Location()); strings.Contains(address, "token") {
		t.Errorf("the token stays in the address %s", address)
	}

	b.enter(`nav a[href="#feed"]`, "")
	b.see("#events", "Nothing has changed")
	db.Exec("DELETE FROM warehouse_grants WHERE group_id = 1 AND warehouse = 12")
	b.see("#events", "revoked")
	const markup = `<img src=x onerror=alert(1)>`
	db.Exec("INSERT INTO users VALUES ($1, 'Manager')", markup)
	db.Exec("UPDATE counterparties SET manager = $1 WHERE id = 4", markup)
	b.see("#events", markup)
	b.picture("feed")

	b.enter(`nav a[href="#lookup"]`, "")
	b.see("#result", "Give a user")
	b.enter(`[name=user]`, "nobody")
	b.see("#result [role=alert]", "nobody")
	b.visit("#lookup?table=invoices&key=106")
	b.see("#result", "clara")
	b.enter(`#result a[href*="user=anna"]`, "")
	b.see("#result", "allowed")
	b.enter(`#result a[href="#lookup?user=anna"]`, "")
	b.see("#result", "Rights")
	b.picture("user")
	b.enter(`[name=table]`, "invoices"+kb.Tab+"104")
	b.see("#result h2", "denied")
	b.see(".tree", "warehouse_grants")
	b.see(".path", "memberships")
	b.see(".path .broken", "12 is not among")
	b.picture("explanation")

	b.search("LAR", "clara")
	do(b, chromedp.KeyEvent(kb.ArrowDown+kb.Enter))
	b.see("#result h2", "clara")
	b.search("onerror", markup)
	do(b, chromedp.KeyEvent(kb.Escape))
	b.search("invoice 106", "106")
	do(b, chromedp.KeyEvent(kb.Enter))
	b.see("#result h2", "Row 106")
	b.enter(`#result a[href*="user=clara"]`, "")
	b.see(".path", "warehouse_grants")
	b.picture("path")
	b.fitsAPhone("path")

	b.enter(`nav a[href="#policy"]`, "")
	b.see("#plan", "Preview the candidate")
	b.setCandidate(strings.Replace(policy, "m.user_id", "m.user", 1))
	b.enter("#preview", "")
	b.see("#plan", "Line 10:")
	b.see(".mark", "user")
	b.picture("errors")
	wider := strings.Replace(policy, "WHERE manager = &CurrentUser", "WHERE manager = &CurrentUser OR id = 2", 1)
	b.setCandidate(wider)
	b.enter("#preview", "")
	b.see("#plan", "public.counterparties · read: 3 gained and 0 lost")
	if err := os.WriteFile(config.Index.PolicyFile, []byte(wider), 0o600); err != nil {
		t.Fatal(err)
	}
	b.enter("#reindex", "")
	b.see("#reindexed", "is in force")
	b.picture("policy")
	b.enter("#preview", "")
	b.see("#plan", "Nobody’s access changes")

	b.enter(`nav a[href="#overview"]`, "")
	// The plots need a few polls with requests and commits in between.
	for n := 0; !b.shows("#requests strong", "ms") || !b.shows("#lag strong", "ms") || *screenshots != "" && n < 150; n++ {
		db.Exec("UPDATE invoices SET warehouse = 11 + $1 % 3 WHERE id > 124 - $1 % 20", n)
		reader, _ := query.Connect(w.NATSURL, query.Config{Name: db.Name})
		_, err := reader.Set(t.Context(), query.Target{User: []string{"anna", "boris"}[n%2], Table: []string{"invoices", "counterparties"}[n/2%2]})
		if reader.Close(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(100 * time.Millisecond)
	}
	b.see("#rules", "invoices · read")
	b.see("#changes", "of invoices")
	b.picture("overview")
	b.fitsAPhone("overview")
	db.Exec("ALTER TABLE counterparties DROP COLUMN manager")
	b.see("#tables", "failed")
	b.see("#tables tbody tr", "manager")
	b.see("#state", "1 table not ready")
	b.picture("failed-table")
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	b.see("main [role=alert]", "The worker does not answer")
}

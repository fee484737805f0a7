package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) {
	serveIfAsked()
	pgtest.Main(m)
}

// tiny runs the command so briefly that its times mean nothing. They are not looked at.
func tiny(t *testing.T, postgres, out, args string) error {
	o, err := parseOptions(append(strings.Fields("--sizes 0.004 --samples 3 --repeats 1 --rate 100 --backlog 100 --followers 3 "+
		"--load 200ms --churn 0s --budget 20ms --patience 2m "+args), "--postgres", postgres, "--out", out))
	if err != nil {
		t.Fatal(err)
	}
	return execute(t.Context(), o, t.Output())
}

func saved(t *testing.T, out string) *results {
	r, err := openResults(out)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// The suite checks every answer as it goes, so a tiny run tests allowset against each shape's peers, changes and spellings.
func TestEveryShape(t *testing.T) {
	for _, name := range shapeNames() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenarios := []string{"reads", "changes", "latency", "spellings"}
			if name == "erp" {
				scenarios = scenarioNames(true)
			}
			out := t.TempDir()
			if err := tiny(t, pgtest.New(t).URL, out, "--shapes "+name+" --scenarios "+strings.Join(scenarios, ",")); err != nil {
				t.Fatal(err)
			}
			for _, scenario := range scenarios {
				measured := slices.ContainsFunc(saved(t, out).Results, func(r result) bool { return r.Scenario == scenario })
				if !measured && (scenario != "spellings" || name == "erp") {
					t.Errorf("no result for %s", scenario)
				}
			}
		})
	}
}

// An edited shape is a file like any other. Here its policy disagrees with its peers.
func TestAWrongAnswerFailsTheRunAndReplacesEarlierFigures(t *testing.T) {
	t.Parallel()
	postgres, out := pgtest.New(t).URL, t.TempDir()
	text, _ := shapeFiles.ReadFile("shapes/feed.txtar")
	wrong := filepath.Join(out, "feed.txtar")
	if err := os.WriteFile(wrong, []byte(strings.Replace(string(text), "WHERE is_public OR", "WHERE NOT is_public OR", 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(tiny(t, postgres, out, "prepare --shapes feed"), tiny(t, postgres, out, "--shapes feed --scenarios build,pairs")); err != nil {
		t.Fatal(err)
	}
	if err := tiny(t, postgres, out, "--scenarios build --shapes "+wrong); !errors.Is(err, measure.ErrWrongAnswer) {
		t.Fatalf("got %v", err)
	}
	all := saved(t, out).Results
	if len(inTable(all, buildTable)) > 0 || len(inTable(all, pairsTable)) == 0 || !strings.Contains(failures(all), "`build` **failed** on feed") {
		t.Errorf("the results are %+v", all)
	}
}

func samples(values ...float64) measure.Series {
	return measure.Series{Name: "tuned", Unit: measure.Milliseconds, Samples: values}
}

func TestFigures(t *testing.T) {
	ours, peer := samples(1, 2, 4), samples(10, 10, 10)
	for name, test := range map[string]struct {
		got  figure
		want string
	}{
		"faster":          {timesFaster(5)(ours, peer), "2 ms, 5× as fast"},
		"not fast":        {timesFaster(6)(ours, peer), "**2 ms, 5× as fast**"},
		"near the floor":  {timesFasterOrNear(6, 2, samples(1))(ours, peer), "2 ms, 5× as fast"},
		"far from it":     {timesFasterOrNear(6, 2, samples(0.9))(ours, peer), "**2 ms, 5× as fast**"},
		"too much":        {timesAsMuch(4)(peer, ours), "**10 ms, 5×**"},
		"within slack":    {timesAsMuchAnd(4, 2)(peer, ours), "10 ms, 5×"},
		"tail":            {above(0.99, 6)(peer, ours), "10 ms, +6 ms"},
		"median":          {above(0.5, 6)(peer, ours), "**10 ms, +8 ms**"},
		"still growing":   {levelsOff(ours, ours), "**4 ms, 2.00×**"},
		"above its limit": {atMost(1)(ours, ours), "**2 ms**"},
	} {
		if got := test.got.marked(); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestThePageShowsTheWorstAndIsRewrittenInPlace(t *testing.T) {
	r := &results{}
	add := func(shape, size string, c cell, j judge, ours, other float64) {
		series := []measure.Series{samples(ours), samples(other)}
		r.Results = append(r.Results, result{Shape: shape, Size: size, cell: c, figure: j(series[0], series[1]), Series: series})
	}
	add("a", "1", cell{changesTable, "cheap", "Visible"}, timesAsMuch(1), 1, 10)
	add("a", "1", cell{changesTable, "dear", "Visible"}, timesAsMuch(1), 20, 10)
	add("b", "1", cell{changesTable, "only", "Visible"}, timesAsMuch(1), 5, 10)
	add("a", "0.25", cell{buildTable, "", coldBuild}, timesAsMuch(15), 10, 1)
	add("a", "1", cell{buildTable, "", coldBuild}, timesAsMuch(15), 70, 5)
	add("a", "1", cell{readsTable, "", "A page"}, timesFaster(0), 1, 3)
	add("a", "1", cell{writesTable, "", visibleAtP99}, above(0.99, 10), 4, 3)
	page, _ := os.ReadFile("../docs/performance.md")
	path := filepath.Join(t.TempDir(), "performance.md")
	if err := errors.Join(os.WriteFile(path, page, 0o600), r.writePage(path), r.writePage(path)); err != nil {
		t.Fatal(err)
	}
	page, _ = os.ReadFile(path)
	for _, want := range []string{
		"| a | dear | **20 ms, 2×** |\n| b | only | 5 ms, 0.5× |\n",
		"| Changes: visible | at most 1× | 5 ms, 0.5× (b) | **20 ms, 2×** (a) | a |\n",
		"| a | 0.25 to 1 | **70 ms, 7×** |\n",
		"| a | 1 ms, 3× as fast as tuned |\n",
		"(ratios.svg)", "(latency.svg)",
	} {
		if strings.Count(string(page), want) != 1 {
			t.Errorf("the page does not have, once: %s", want)
		}
	}
}

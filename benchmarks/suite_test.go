package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	serveIfAsked()
	os.Exit(m.Run())
}

// The suite checks every answer as it goes, so a tiny run tests allowset against each peer. Times are not looked at.
func TestSuiteAtATinySize(t *testing.T) {
	for workloads, scenarios := range map[string]string{"erp": "all", "erp-upp,uuid,skew,lines,folders,personal": "sets,catchup"} {
		t.Run(workloads, func(t *testing.T) {
			t.Parallel()
			out := t.TempDir()
			o, err := parseOptions(strings.Fields("--rows 4000 --users 200 --samples 5 --repeats 1 --rate 100 --backlog 200 --followers 3 " +
				"--load 100ms --churn 300ms --workloads " + workloads + " --scenarios " + scenarios + " --out " + out))
			if err != nil {
				t.Fatal(err)
			}
			var printed bytes.Buffer
			measured, err := run(t.Context(), o, &printed, t.Output())
			if err != nil {
				t.Fatal(err)
			}
			var saved report
			encoded, err := os.ReadFile(filepath.Join(out, "results.json"))
			if err != nil || json.Unmarshal(encoded, &saved) != nil || len(saved.Results) != len(measured.Results) {
				t.Errorf("results.json has %d of %d results: %v", len(saved.Results), len(measured.Results), err)
			}
			for _, workload := range o.workloads {
				if !slices.ContainsFunc(saved.Results, func(r result) bool { return r.Workload == workload }) {
					t.Errorf("no result for %s in:\n%s", workload, &printed)
				}
				if plot, err := os.ReadFile(filepath.Join(out, workload+"-ratios.svg")); !bytes.Contains(plot, []byte("<svg")) {
					t.Errorf("no plot for %s: %v", workload, err)
				}
			}
		})
	}
}

func TestFigures(t *testing.T) {
	ours, peer := series{Samples: []float64{1, 2, 4}}, series{Samples: []float64{10, 10, 10}}
	for name, test := range map[string]struct {
		got   figure
		value float64
		met   bool
	}{
		"faster":         {timesFaster(5)(ours, peer), 5, true},
		"not fast":       {timesFaster(6)(ours, peer), 5, false},
		"too much":       {timesAsMuch(4)(peer, ours), 5, false},
		"tail":           {tailWithin(6)(peer, ours), 6, true},
		"still growing":  {levelsOff(ours, ours), 2, false},
		"level":          {levelsOff(peer, peer), 1, true},
		"above its most": {atMost(3, "MB")(ours, ours), 4, false},
	} {
		if test.got.Value != test.value || test.got.Met != test.met {
			t.Errorf("%s: got %v, met %t; want %v, met %t", name, test.got.Value, test.got.Met, test.value, test.met)
		}
	}
}

func TestADifferentAnswerFailsTheRun(t *testing.T) {
	if sameKeys(1, "tuned", []int64{1, 2}, []int64{2, 1}) != nil || sameKeys(1, "tuned", []int64{1, 2}, []int64{1, 3}) == nil {
		t.Error("sameKeys must ignore order and nothing else")
	}
}

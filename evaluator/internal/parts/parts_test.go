package parts_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/parts"
	"github.com/allowset/allowset/evaluator/internal/work"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// The command `parts` prints the kept parts at each stage of a change. limit is the work that their upkeep may take.
func TestGolden(t *testing.T) {
	var rows string
	golden.Run(t, func(c golden.Case) string {
		if c.Cmd == "rows" {
			rows = c.Input
			return ""
		}
		var out strings.Builder
		e := c.Engine(rows)
		show := func(stage string, set *parts.Set) *parts.Set {
			kept := set.Parts(e.Rule.Families[0])
			out.WriteString(stage + ":")
			for number := range roaring.Values(kept.Keys.Rows()) {
				fmt.Fprintf(&out, " %d=%s", kept.Keys.Tuple(number)[0].N, golden.Rows(kept.Rows(number)))
			}
			out.WriteString("\n")
			return set
		}
		filled := func(set *parts.Set, snapshot *exec.Snapshot) *parts.Set {
			for set.Unfilled(snapshot) {
				set = must(set.Fill(t.Context(), snapshot, work.Millisecond))
			}
			return set
		}
		before, after := e.Transition.Before, e.Transition.After
		empty := (&parts.Set{}).Keeping(e.Rule.Families, before, before)
		stored := filled(empty, before).Families()[0].Encode()
		set := show("filled, stored and restored", must(empty.Restore(func(string) ([]byte, error) { return stored, nil })))
		if _, err := empty.Restore(func(string) ([]byte, error) { return stored[:len(stored)-1], nil }); err == nil {
			c.T.Error("a family that is cut short is restored")
		}
		limit := work.Units(must(strconv.Atoi(c.Argument("limit", "1000000"))))
		set = show("after the change", must(set.Advance(t.Context(), e.Transition, limit)))
		show("filled again", filled(set, after))
		return out.String()
	})
}

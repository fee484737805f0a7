package copytext

import (
	"strings"
	"testing"
)

var escaper = strings.NewReplacer(`\`, `\\`, "\b", `\b`, "\f", `\f`, "\n", `\n`, "\r", `\r`, "\t", `\t`, "\v", `\v`)

func FuzzSplitUndoesCopy(f *testing.F) {
	f.Add("plain", "")
	f.Add(`\N`, "a\tb\\\n")
	f.Fuzz(func(t *testing.T, a, b string) {
		fields := make([][]byte, 3)
		err := Split([]byte(escaper.Replace(a)+"\t\\N\t"+escaper.Replace(b)), fields)
		if err != nil || fields[0] == nil || string(fields[0]) != a || fields[1] != nil || fields[2] == nil || string(fields[2]) != b {
			t.Errorf("got %q, %v", fields, err)
		}
		if Split([]byte(a), fields) == nil && strings.Count(a, "\t") != 2 {
			t.Errorf("found three fields in %q", a)
		}
	})
}

func TestMalformedLines(t *testing.T) {
	for _, line := range []string{"a", "a\tb\tc", "a\tb\\", "a\t\\q"} {
		if Split([]byte(line), make([][]byte, 2)) == nil {
			t.Errorf("took %q", line)
		}
	}
}

func TestSplitAllocatesNothing(t *testing.T) {
	const text = "1\t\\N\ta\\tb"
	line, fields := make([]byte, len(text)), make([][]byte, 3)
	if n := testing.AllocsPerRun(10, func() { copy(line, text); _ = Split(line, fields) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

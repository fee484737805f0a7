package measure

import (
	"errors"
	"strings"
	"testing"
)

func TestSameKeysIgnoresOrderAndNothingElse(t *testing.T) {
	if err := SameKeys([]string{"1", "2"}, []string{"2", "1"}); err != nil {
		t.Error(err)
	}
	for _, test := range []struct{ ours, theirs, want string }{
		{"1 2", "1 3", `only allowset has "2"`},
		{"1 3", "1 2", `only PostgreSQL has "2"`},
		{"1 2", "1", `only allowset has "2"`},
		{"", "1", `only PostgreSQL has "1"`},
	} {
		err := SameKeys(strings.Fields(test.ours), strings.Fields(test.theirs))
		if !errors.Is(err, ErrWrongAnswer) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q against %q: got %v, want %s", test.ours, test.theirs, err, test.want)
		}
	}
}

func TestRatiosArePaired(t *testing.T) {
	ratios := Ratios(Series{Samples: []float64{10, 40, 90, 1}}, Series{Samples: []float64{10, 2, 30}})
	if low, median, high := ratios.Quantile(0), ratios.Median(), ratios.Quantile(1); low != 1 || median != 3 || high != 20 {
		t.Errorf("got %v, %v and %v", low, median, high)
	}
}

func TestFormat(t *testing.T) {
	for want, got := range map[string]string{
		"21 µs": Milliseconds.Format(0.0212), "0.33 ms": Milliseconds.Format(0.334), "183 ms": Milliseconds.Format(183.4),
		"2.3 s": Milliseconds.Format(2340), "-1.5 ms": Milliseconds.Format(-1.5),
		"12 kB": Bytes.Format(12_300), "1.2 GB": Bytes.Format(1.2e9), "11,400": Count.Format(11_400),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
